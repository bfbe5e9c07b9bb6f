#include "collector/commands/command.h"
#include "collector/report/answers.h"

static const option_spec options[] = {
    {"by", OPTION_CHOICE, 0, "server|pop|class", "server",
     "What to compare. A source with no such name goes by its path."},
    {NULL},
};

static const unused_options unused[] = {
    {"idle-expiry", "the objects that are asked for do not depend on the cache", true},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    overlap_answer a = {0};
    bool ok = overlap_query(&call->subject, *(const overlap_unit *)call->settings, &a, err);
    if (ok)
        overlap_report(&a, out);
    overlap_answer_clear(&a);
    return ok;
}

const command overlap_command = {
    .name = "overlap",
    .operands = "SOURCE...",
    .summary = "Show how far servers' catalogues are the same objects.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(overlap_unit),
    .unused = unused,
    .answer = answer,
};
