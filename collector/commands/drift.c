#include "collector/commands/command.h"
#include "collector/report/answers.h"

static const option_spec options[] = {
    {"size", OPTION_SIZE, offsetof(drift_settings, cache_bytes), "SIZE", NULL,
     "The size of each server's cache. By default the size that its snapshots give.", 1, 0x1p60},
    DRIFT_OPTIONS,
    {NULL},
};

static bool lacks_logs(const command_call *call)
{
    return !subject_has_logs(&call->subject);
}

static const unused_options unused[] = {
    {"cache-size", "snapshots have their own sizes. To replace them, give --size", true,
     lacks_logs},
    {"cache-size", "--size gives the size", true, .with = "size"},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    drift_answer a = {0};
    bool ok = drift_query(&call->subject, call->settings, &a, report_provenance(out), err);
    if (ok)
        drift_report(&a, out);
    json_decref(a.alerts);
    return ok;
}

const command drift_command = {
    .name = "drift",
    .operands = "SOURCE... --size SIZE",
    .summary = "Find when a hit rate fell below what is usual for the hour, and why.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(drift_settings),
    .unused = unused,
    .also_obeys = "cache-size",
    .answer = answer,
};
