#include <string.h>

#include "collector/commands/command.h"
#include "collector/report/answers.h"
#include "core/base/notice.h"

typedef struct {
    const char *output, *title;
} settings;

static const option_spec options[] = {
    {"output", OPTION_TEXT, offsetof(settings, output), "FILE", "report.html",
     "The page to write, or - for standard output.", .letter = 'o', .local = true},
    {"title", OPTION_TEXT, offsetof(settings, title), "TEXT", NULL,
     "The page's heading. By default the first source's name."},
    {NULL},
};

/* People share the page, so the title has no directory, and no URL, which may hold a password. */
static const char *default_title(const char *source)
{
    const char *slash = strrchr(source, '/'), *name = slash ? slash + 1 : source;
    return strstr(source, "://") || strcmp(name, "-") == 0 || !*name ? "Cache report" : name;
}

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    file_draft page;
    if (!command_open_output(call, s->output, FILE_OUTPUT, &page, err))
        return false;
    overview_answer a = {0};
    bool ok = overview_query(&call->subject, &a, report_provenance(out), err);
    overview_redact(report_printed_warnings(out), &call->subject.operands);
    if (ok)
        overview_write(&a, s->title ? s->title : default_title(call->subject.operands.items[0]),
                       out, page.file);
    overview_answer_clear(&a);
    ok = file_draft_close(&page, ok, err);
    if (ok && strcmp(s->output, "-") != 0)
        notice_info("wrote %s. It opens in any browser, and needs no network", s->output);
    return ok;
}

const command report_command = {
    .name = "report",
    .operands = "SOURCE... -o report.html",
    .summary = "Write one self-contained page: advice, curves, classes, reuse, traffic and drift.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS,
    .options = options,
    .settings_bytes = sizeof(settings),
    .also_obeys = "cache-size",
    .answer = answer,
};
