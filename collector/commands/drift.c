#include "collector/report/drift.h"
#include "collector/commands/command.h"

static const option_spec options[] = {
    {"size", OPTION_SIZE, offsetof(drift_settings, cache_bytes), "SIZE", NULL,
     "The size of each server's cache. By default the size that its snapshots give.", 1, 0x1p60},
    DRIFT_OPTIONS,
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
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(drift_settings),
    .answer = answer,
};
