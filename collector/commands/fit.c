#include "collector/report/fit/fit.h"
#include "collector/commands/command.h"
#include "collector/report/fit/fitted.h"
#include "collector/source/open.h"

static const unused_options unused[] = {
    {"window memory horizon exact popularity popularity-every sample-size shard pop",
     "`fit` makes no snapshots"},
    {"idle-expiry", "`fit` finds it in the log. To set another, edit what --json writes"},
    {NULL},
};

static bool answer_from_snapshots(const subject *s, report *out, error *err)
{
    subject selected = *s;
    selected.which.server = s->scan.profile.server;
    fitted_answer a = {0};
    bool ok = fitted_query(&selected, &a, report_provenance(out), err);
    if (ok)
        fitted_report(&a, out);
    fitted_answer_clear(&a);
    return ok;
}

static bool answer(const command_call *call, report *out, error *err)
{
    const text_list *logs = &call->subject.operands;
    if (!logs->count)
        return error_usage(err, "fit needs a log: cacheprint fit access.log");
    if (!subject_has_logs(&call->subject))
        return answer_from_snapshots(&call->subject, out, err);
    for (size_t i = 0; i < logs->count; i++)
        if (!operand_is_log(logs->items[i]))
            return error_set(err,
                             "%s: not a log. `fit` needs each request's cache status, so name "
                             "the access log",
                             logs->items[i]);
    fit_answer a = {0};
    bool ok = fit_query(&call->subject, &a, report_provenance(out), err);
    if (ok)
        fit_report(&a, out);
    fit_answer_clear(&a);
    return ok;
}

const command fit_command = {
    .name = "fit",
    .operands = "LOG...",
    .summary = "Learn a cache's policy, size and settings from the hits and misses in its log.",
    .traits = COMMAND_LOGS | COMMAND_REPORT,
    .unused = unused,
    .answer = answer,
};
