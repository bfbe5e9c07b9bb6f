#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "collector/commands/command.h"
#include "collector/plan/provision/provision.h"
#include "collector/simulation/standings.h"
#include "collector/source/open.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_CACHES = 20000, MOST_THREADS = 16 };

typedef struct {
    text_list policies, rules;
    number_list sizes;
    const char *plan_path, *sites_path;
    int split, by_requests;
    bool bypass_oversize;
    int64_t seed;
} settings;

#define AT(field) offsetof(settings, field)

static const option_spec options[] = {
    {"policy", OPTION_LIST, AT(policies), "NAME,...", NULL,
     "lru (the default), fifo, random, slru, s4lru, plru, lfu, lrfu, gdsf, arc, 2q, s3-fifo, "
     "sieve, "
     "or all. Admission rules follow a name, as in lru+nth-hit=2. Several are ranked."},
    {"admit", OPTION_LIST, AT(rules), "RULE", NULL,
     "An admission rule for every policy: nth-hit=2, size=8MB, probability=500kB or adaptsize."},
    {"sizes", OPTION_SIZES, AT(sizes), "SIZE,...", NULL, "The cache sizes.", 1, 0x1p60},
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

static bool check_call(const command_call *call, error *err)
{
    const settings *s = call->settings;
    if (!call->subject.operands.count)
        return error_usage(err, "simulate needs a log: cacheprint simulate access.log --policy all "
                                "--sizes 1GB,10GB");
    if (!s->plan_path != !s->sites_path)
        return error_usage(err, "--plan and --sites go together. Give both");
    if (s->plan_path && s->sizes.count)
        return error_usage(err, "a plan's sites have their own sizes. Leave out --sizes");
    if (!s->plan_path && !s->sizes.count && call->subject.scan.profile.cache_bytes < 1)
        return error_usage(err, "simulate needs cache sizes. Give such as --sizes 1GB,10GB");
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

/* The sizes are those of the sites. */
static routing *read_plan(const settings *s, text_list *names, number_list *sizes, report *out,
                          error *err)
{
    provision_sites *sites =
        provision_sites_read((sheet_input){s->sites_path}, report_notes(out), err);
    if (!sites)
        return NULL;
    for (size_t i = 0; i < sites->count; i++) {
        text_list_add(names, sites->items[i].name);
        *MEM_PUSH(sizes->items, sizes->count) = fmin(sites->items[i].cache_bytes, 0x1p60);
    }
    routing *r = routing_read(s->plan_path, sites, report_notes(out), err);
    provision_sites_free(sites);
    return r;
}

static bool report_summary(const command_call *call, const simulation_summary *sum, report *out,
                           error *err)
{
    if (sum->unrouted)
        return error_set(
            err,
            "%s: the log has the class %s, and the plan does not. Add a row for it, or "
            "give the --class-by that the plan was made with",
            ((const settings *)call->settings)->plan_path, sum->unrouted);
    if (sum->total.requests == 0)
        return error_set(err,
                         "%s: no request uses the cache. Name a log that has GETs answered 200",
                         call->subject.operands.items[0]);
    report_set(out, "lines", report_number((double)sum->lines));
    report_set(out, "requests", report_number(sum->total.requests));
    report_set(out, "bytes", report_number(sum->total.bytes));
    report_note(out, "%s requests and %s in %s, from empty caches; %s lines skipped.",
                units_count(sum->total.requests).text, units_bytes(sum->total.bytes).text,
                units_duration((double)(sum->until_us - sum->from_us) / US_PER_S).text,
                units_count((double)sum->lines - sum->total.requests).text);
    return true;
}

static bool simulate(const command_call *call, simulation_plan *plan, const text_list *sites,
                     report *out, error *err)
{
    if (plan->candidates.count * plan->sizes.count > MOST_CACHES)
        return error_usage(err, "%zu policies at %zu sizes are too many caches. Ask for at most %d",
                           plan->candidates.count, plan->sizes.count, MOST_CACHES);
    class_table *classes = class_table_new((size_t)call->subject.scan.log.max_classes);
    plan->classes = classes;
    plan->threads = (size_t)call->subject.scan.threads;
    if (!options_given(call->options, "threads"))
        plan->threads = (size_t)fmin(fmax((double)sysconf(_SC_NPROCESSORS_ONLN), 1), MOST_THREADS);
    simulation *s = simulation_new(plan);
    bool ok = scan_requests(&call->subject.operands, &call->subject.scan, classes, simulation_add,
                            s, err);
    simulation_summary summary = simulation_finish(s);
    ok = ok && report_summary(call, &summary, out, err);
    if (ok)
        standings_report(s, plan, sites, ((const settings *)call->settings)->by_requests, out);
    simulation_free(s);
    class_table_free(classes);
    return ok;
}

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    simulation_plan plan = {
        .sizes = s->sizes.count
                     ? s->sizes
                     : (number_list){(double *)&call->subject.scan.profile.cache_bytes, 1},
        .cache = {0, call->subject.scan.profile.idle_expiry_s, s->bypass_oversize,
                  (uint64_t)s->seed},
        .by_users = s->split == PROVISION_BY_USERS};
    text_list sites = {0};
    number_list site_sizes = {0};
    routing *routes = NULL;
    bool ok =
        candidates_parse(&s->policies, &s->rules, &plan.candidates, err) && check_call(call, err);
    if (ok && s->plan_path) {
        plan.routing = routes = read_plan(s, &sites, &site_sizes, out, err);
        plan.sizes = site_sizes;
        ok = routes;
    }
    ok = ok && simulate(call, &plan, &sites, out, err);
    routing_free(routes);
    text_list_free(&sites);
    free(site_sizes.items);
    free(plan.candidates.items);
    return ok;
}

const command simulate_command = {
    .name = "simulate",
    .operands = "LOG... --policy NAME --sizes SIZE,...",
    .summary = "Replay a log under other eviction and admission policies, and rank them.",
    .traits = COMMAND_LOGS | COMMAND_REPORT,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
