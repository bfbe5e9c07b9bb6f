/* Any bytes as the lines of a log whose format is to be recognised, under several sets of rules. */
#include "tests/fuzz/scanning.h"

static const log_settings settings[] = {
    {.directives = LOG_DIRECTIVES_NO_CACHE},
    {.class_by = "path", .server_model = LOG_SERVER_NGINX},
    {.class_by = "upstream",
     .class_rules = {(char *[]){"$1-$2=url~^/(.)(x)?", "bots=user_agent~bot"}, 2},
     .drop_params = {(char *[]){"v,utm_*"}, 1},
     .cost_field = "request_time"},
    {.class_by = "host",
     .directives = LOG_DIRECTIVES_TTL,
     .ttls = {(char *[]){"*=1h"}, 1},
     .slice_bytes = 1 << 30,
     .time_format = "%m/%d/%Y %T"},
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static log_rules *rules[COUNT_OF(settings)];
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (!rules[i])
            rules[i] = rules_new(&settings[i], &(error){0});
        assert(rules[i]);
        if (!i || i == size % COUNT_OF(settings))
            check_scanners(rules[i], data, size);
    }
    return 0;
}
