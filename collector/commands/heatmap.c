#include "collector/commands/command.h"
#include "collector/report/answers.h"

typedef struct {
    int64_t top;
} settings;

static const option_spec options[] = {
    {"top", OPTION_INTEGER, offsetof(settings, top), "N", NULL,
     "How many classes to show, the largest by bytes first. By default 20.", 1, 1000},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    heatmap h = {0};
    bool ok = heatmap_query(&call->subject, &h, report_provenance(out), err);
    if (ok)
        heatmap_report(&h, (size_t)s->top, out);
    heatmap_clear(&h);
    return ok;
}

const command heatmap_command = {
    .name = "heatmap",
    .operands = "SOURCE...",
    .summary =
        "Show each class's descriptor: how soon, and after how many bytes, it reuses objects.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
