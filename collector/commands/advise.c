#include "collector/report/advice/advise.h"
#include "collector/commands/command.h"

typedef struct {
    advise_question question;
    bool shows_details;
} advise_settings;

#define QUOTED(number) #number
#define TEXT_OF(number) QUOTED(number)
#define AT(field) offsetof(advise_settings, field)

static const option_spec options[] = {
    {"miss-cost", OPTION_NUMBER, AT(question.prices.miss_usd_per_gb), "USD_PER_GB",
     TEXT_OF(ADVICE_MISS_USD_PER_GB), "The price of bytes from the origin.", 0, 1e9},
    {"storage-cost", OPTION_NUMBER, AT(question.prices.storage_usd_per_gb_month),
     "USD_PER_GB_MONTH", TEXT_OF(ADVICE_STORAGE_USD_PER_GB_MONTH),
     "The price of cache space, which more room must pay for. If it is given, the size that is "
     "advised is the cheapest.",
     0, 1e9},
    {"compare-with", OPTION_TIME, AT(question.compare_with_s), "TIME", NULL,
     "Say whether a change paid: compare the time from --since on with as long from this time, and "
     "take out what the change in traffic did.",
     -1e10, 1e12},
    {"byte-hit-rate", OPTION_NUMBER, AT(question.byte_target), "RATE", NULL,
     "The target for the outlook: with two weeks of history, the date on which each POP falls "
     "below it. By default the next multiple of 5 points below today's.",
     0.001, 0.999},
    {"request-hit-rate", OPTION_NUMBER, AT(question.request_target), "RATE", NULL,
     "The same, by requests.", 0.001, 0.999},
    {"details", OPTION_FLAG, AT(shows_details), NULL, NULL,
     "Also prints who misses, and the hit rates at each value that was tried."},
    {NULL},
};

static bool replays(const command_call *call)
{
    return advise_replays(&call->subject, call->settings);
}

static bool reads_snapshots(const command_call *call)
{
    return !replays(call);
}

static bool has_logs(const command_call *call)
{
    return subject_has_logs(&call->subject);
}

static bool lacks_logs(const command_call *call)
{
    return !has_logs(call);
}

static const unused_options unused[] = {
    {"mix align pooled behind users", "`advise` is about the caches and the traffic as they are"},
    {"popularity popularity-every sample-size shard", "`advise` saves no snapshots",
     .when = has_logs},
    {"window memory horizon exact", "`advise` replays a whole log's own requests", .when = replays},
    {"ttl override-ttl", "a TTL is tried on a whole log. --details lists those that snapshots have",
     true, reads_snapshots},
    {"model", "snapshots have their causes by the model of their agent or scan",
     .when = lacks_logs},
    {"request-hit-rate", "--byte-hit-rate gives the target", .with = "byte-hit-rate"},
    {NULL},
};

/* Periods are compared window by window, so a log's are short. */
static void add_options(command_call *call)
{
    options_default(call->options, "window", "10m");
}

static bool answer(const command_call *call, report *out, error *err)
{
    const advise_settings *settings = call->settings;
    const subject *s = &call->subject;
    if (!s->operands.count && !s->store)
        return error_usage(err, "advise needs a log, snapshots or a collector's URL: cacheprint "
                                "advise access.log");
    advise_question question = settings->question;
    if (question.compare_with_s &&
        (!s->which.since_s || s->which.since_s == question.compare_with_s))
        return error_usage(err, "--compare-with needs --since, the later time at which the change "
                                "was made: --since 2026-01-08 --compare-with 2026-01-01");
    question.prices.are_given = options_given(call->options, "storage-cost");
    advise_answer a = {0};
    bool ok = advise_query(s, &question, &a, report_provenance(out), err);
    if (ok)
        advise_report(&a, &question, settings->shows_details, out);
    advise_answer_clear(&a);
    return ok;
}

const command advise_command = {
    .name = "advise",
    .operands = "SOURCE...",
    .summary = "Say why requests miss, what to change, and what each change is worth.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(advise_settings),
    .add_options = add_options,
    .unused = unused,
    .also_obeys = "ttl cache-size server-model",
    .answer = answer,
};
