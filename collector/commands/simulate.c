#include "collector/commands/command.h"
#include "collector/report/answers.h"
#include "collector/source/open.h"

#define AT(field) offsetof(simulate_question, field)

static const option_spec options[] = {
    {"policy", OPTION_LIST, AT(policies), "NAME,...", NULL,
     "lru (the default, unless --model has another), fifo, random, slru, s4lru, plru, lfu, lrfu, "
     "gdsf, arc, 2q, s3-fifo, "
     "sieve, "
     "or all. Admission rules follow a name, as in lru+nth-hit=2. Several are ranked."},
    {"admit", OPTION_LIST, AT(rules), "RULE", NULL,
     "An admission rule for every policy: nth-hit=2, size=8MB, probability=500kB or adaptsize."},
    {"sizes", OPTION_SIZES, AT(sizes), "SIZE,...", NULL, "The cache sizes.", 1, 0x1p60},
    {"warm-up", OPTION_DURATION, AT(warm_up_s), "DURATION", NULL,
     "Leave the start of the log, while the caches fill, out of the results.", 0, 1e10},
    {"every", OPTION_DURATION, AT(step_s), "DURATION", NULL,
     "Also show the hit rates in each step of this length. They are then what --csv prints.", 1,
     1e10},
    {"rank-by", OPTION_CHOICE, AT(by_requests), "bytes|requests", "bytes",
     "The hit rate that ranks the policies."},
    {"plan", OPTION_TEXT, AT(plan_path), "FILE", NULL,
     "Replay a provisioning plan, with columns class,site,share, in place of --sizes.",
     .local = true},
    {"sites", OPTION_TEXT, AT(sites_path), "FILE", NULL, "The plan's sites, as for `provision`.",
     .local = true},
    {"split", OPTION_CHOICE, AT(split), "hash|users", "hash",
     "Whether a plan's share is of a class's URLs, or of its requests."},
    {"bypass-oversize", OPTION_FLAG, AT(bypass_oversize), NULL, NULL,
     "LRU passes over an object larger than the cache, as the other policies do. Otherwise such an "
     "object empties it, as in `curve`."},
    {"seed", OPTION_INTEGER, AT(seed), "N", "1", "For what is random, and for a plan's hash."},
    {NULL},
};

static const unused_options unused[] = {
    {"cache-size", "the sizes are those of --sizes or --sites", true, .with = "sizes plan"},
    {"split", "it says how --plan divides a class", true, .without = "plan"},
    {"window memory horizon exact popularity popularity-every sample-size pop server",
     "`simulate` replays every request exactly, and makes no snapshots", true},
    {NULL},
};

static bool check_call(const command_call *call, error *err)
{
    const simulate_question *s = call->settings;
    if (!call->subject.operands.count)
        return error_usage(err, "simulate needs a log: cacheprint simulate access.log --policy all "
                                "--sizes 1GB,10GB");
    if (!s->plan_path != !s->sites_path)
        return error_usage(err, "--plan and --sites go together. Give both");
    if (s->plan_path && s->sizes.count)
        return error_usage(err, "a plan's sites have their own sizes. Leave out --sizes");
    if (call->subject.scan.profile.shard)
        return error_usage(err, "--shard is for scans. To split a log over caches, use --plan");
    for (size_t i = 0; i < call->subject.operands.count; i++)
        if (!operand_is_log(call->subject.operands.items[i]))
            return error_set(
                err,
                "%s: not a log. If it holds descriptors, make a trace of them: cacheprint generate "
                "FILE | cacheprint simulate - ...",
                call->subject.operands.items[i]);
    return true;
}

static bool answer(const command_call *call, report *out, error *err)
{
    simulate_question q = *(const simulate_question *)call->settings;
    q.threads = options_given(call->options, "threads") ? (size_t)call->subject.scan.threads : 0;
    simulate_answer a = {0};
    bool ok = check_call(call, err) &&
              simulate_query(&call->subject, &q, &a, report_provenance(out), err);
    if (ok)
        simulate_report(&a, out);
    simulate_answer_clear(&a);
    return ok;
}

const command simulate_command = {
    .name = "simulate",
    .operands = "LOG... --policy NAME --sizes SIZE,...",
    .summary = "Replay a log under other eviction and admission policies, and rank them.",
    .traits = COMMAND_LOGS | COMMAND_PREDICTS | COMMAND_REPORT,
    .options = options,
    .settings_bytes = sizeof(simulate_question),
    .unused = unused,
    .answer = answer,
};
