/* manual OPENAPI_FILE DIR: writes all that is made from the option tables into DIR. The build runs
 * it, and it is not installed. */
#include <stdlib.h>

#include "core/base/file.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "tools/manual/pages.h"

enum { OPENAPI_MAX_BYTES = 4 << 20 };

/* Empties `text`. */
static bool save(buffer *text, const char *directory, const char *name, const char *suffix,
                 error *err)
{
    AUTO_FREE char *path = mem_printf("%s/%s%s", directory, name, suffix);
    bool ok = file_write(path, FILE_OUTPUT, text->data, text->length, err);
    buffer_free(text);
    return ok;
}

static bool save_man_pages(const catalogue *c, const char *directory, error *err)
{
    buffer text = {0};
    man_overview(c, &text);
    bool ok = save(&text, directory, "cacheprint", ".1", err);
    for (const topic *t = c->topics; ok && t <= c->agent; t++) {
        man_topic(t, &text);
        ok = save(&text, directory, t->page, ".1", err);
    }
    return ok;
}

static bool save_completion(const char *program, const topic *topics, size_t count,
                            const char *directory, error *err)
{
    buffer text = {0};
    completion_bash(topics, count, &text);
    if (!save(&text, directory, program, ".bash", err))
        return false;
    completion_zsh(topics, count, &text);
    return save(&text, directory, program, ".zsh", err);
}

static bool save_documents(const catalogue *c, const char *openapi_path, const char *directory,
                           error *err)
{
    buffer text = {0};
    AUTO(buffer) present = {0};
    reference_page(c, &text);
    return save(&text, directory, "reference", ".md", err) &&
           buffer_read_file(&present, openapi_path, OPENAPI_MAX_BYTES, err) &&
           (openapi_refresh(c, present.data, &text, err) || error_at(err, "%s", openapi_path)) &&
           save(&text, directory, "openapi", ".yaml", err);
}

int main(int argc, char **argv)
{
    notice_name_program("manual");
    error err = {0};
    catalogue c = catalogue_read();
    bool ok = (argc == 3 || error_usage(&err, "usage: manual OPENAPI_FILE DIR")) &&
              save_man_pages(&c, argv[2], &err) &&
              save_completion("cacheprint", c.topics, c.command_count, argv[2], &err) &&
              save_completion(c.agent->name, c.agent, 1, argv[2], &err) &&
              save_documents(&c, argv[1], argv[2], &err);
    catalogue_clear(&c);
    return ok ? EXIT_SUCCESS : notice_failure(&err);
}
