/* Any bytes as --format, and what follows the first NUL or blank line as a log in that format. */
#include "tests/fuzz/scanning.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *format = mem_printf("%.*s", (int)size, (const char *)data);
    char *blank = strstr(format, "\n\n");
    if (blank)
        *blank = '\0';
    size_t length = strlen(format);
    log_settings settings = {.format = format};
    error err = {0};
    log_rules *rules = rules_new(&settings, &err);
    assert(rules || (err.kind == ERROR_USAGE && strstr(err.text, "--format")));
    if (rules && rules->only != LAYOUT_BINARY)
        check_scanners(rules, data + length, size - length);
    rules_free(rules);
    free(format);
    return 0;
}
