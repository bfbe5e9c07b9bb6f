#include "collector/report/advise.h"
#include "collector/commands/command.h"
#include "collector/source/open.h"

typedef struct {
    advise_question question;
    bool shows_details;
} advise_settings;

#define AT(field) offsetof(advise_settings, field)

static const option_spec options[] = {
    {"miss-cost", OPTION_NUMBER, AT(question.prices.miss_usd_per_gb), "USD_PER_GB", "0.02",
     "The price of bytes from the origin.", 0, 1e9},
    {"storage-cost", OPTION_NUMBER, AT(question.prices.storage_usd_per_gb_month),
     "USD_PER_GB_MONTH", "0.02",
     "The price of cache space. With it, the size that is advised is the cheapest.", 0, 1e9},
    {"model", OPTION_TEXT, AT(question.model), "auto|ideal|FILE", "auto",
     "The cache to advise on: the one that the logged hits show, an ideal LRU cache, or the one in "
     "a "
     "file that `fit --json` wrote."},
    {"details", OPTION_FLAG, AT(shows_details), NULL, NULL,
     "Also prints who misses, and the hit rates at each value that was tried."},
    {NULL},
};

static const unused_options unused[] = {
    {"window memory horizon exact popularity popularity-every sample-size shard pop",
     "`advise` makes no snapshots"},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const advise_settings *settings = call->settings;
    const text_list *logs = &call->subject.operands;
    if (!logs->count)
        return error_usage(err, "advise needs a log: cacheprint advise access.log");
    for (size_t i = 0; i < logs->count; i++)
        if (!operand_is_log(logs->items[i]))
            return error_set(
                err, "%s: not a log. `advise` needs each request's URL, so name the access log",
                logs->items[i]);
    advise_question question = settings->question;
    question.prices.are_given = options_given(call->options, "storage-cost");
    advise_answer a = {0};
    bool ok = advise_query(&call->subject, &question, &a, report_provenance(out), err);
    if (ok)
        advise_report(&a, &question.prices, settings->shows_details, out);
    advise_answer_clear(&a);
    return ok;
}

const command advise_command = {
    .name = "advise",
    .operands = "LOG...",
    .summary = "Say why requests miss, what to change, and what each change is worth.",
    .traits = COMMAND_LOGS | COMMAND_REPORT,
    .options = options,
    .settings_bytes = sizeof(advise_settings),
    .unused = unused,
    .also_obeys = "ttl",
    .answer = answer,
};
