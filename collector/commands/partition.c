#include <math.h>
#include <stdlib.h>

#include "collector/commands/sizing/survey.h"
#include "collector/plan/partition/partition.h"
#include "collector/plan/size/targets.h"
#include "core/base/mem.h"

enum { MOST_BYTES, MOST_REQUESTS };

typedef struct {
    double cache_bytes;
    int maximise;
    target_settings targets;
} partition_settings;

static const option_spec partition_options[] = {
    {"size", OPTION_SIZE, offsetof(partition_settings, cache_bytes), "SIZE", NULL,
     "The space to divide.", 1, 0x1p53},
    {"maximise", OPTION_CHOICE, offsetof(partition_settings, maximise), "bytes|requests", "bytes",
     "Which hit rate the space that the targets leave should raise."},
    {NULL},
};

static const report_column columns[] = {
    {"class", "class", REPORT_TEXT},
    {"size", "size", REPORT_BYTES},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"target_request_hit_rate", "request target", REPORT_RATE},
    {"target_byte_hit_rate", "byte target", REPORT_RATE},
    {"needed_size", "needs", REPORT_BYTES},
    {"shared_request_hit_rate", "if shared: requests", REPORT_RATE},
    {"shared_byte_hit_rate", "bytes", REPORT_RATE},
    {"shared_occupancy_bytes", "holds", REPORT_BYTES},
    {NULL},
};

/* The classes are in the order of the survey's. */
typedef struct {
    const partition_settings *settings;
    survey survey;
    volume *targets;
    partition_class *classes;
    double needed_bytes;
} division;

static void add_options(command_call *call)
{
    partition_settings *s = call->settings;
    options_add(call->options, "Options", target_options, &s->targets);
}

static volume objective(const division *v)
{
    return v->settings->maximise == MOST_BYTES ? BY_BYTES : BY_REQUESTS;
}

static volume total_rates(const division *v)
{
    const demand *alone = &v->survey.alone;
    volume hits = {0};
    for (size_t i = 0; i < alone->class_count; i++)
        volume_add(&hits, demand_hits(alone, i, v->classes[i].bytes), 1);
    return curve_rates(hits, alone->total);
}

static double if_set(double value)
{
    return value > 0 ? value : NAN;
}

static void add_rows(const division *v, double total_bytes, report *out)
{
    const survey *s = &v->survey;
    double cache_bytes = v->settings->cache_bytes;
    report_table *table = report_add_table(out, "rows", "", columns);
    volume rates = total_rates(v), shared = demand_rates(&s->shared, DEMAND_ALL, cache_bytes);
    REPORT_ROW(table, {.text = "*"}, {total_bytes}, {rates.requests}, {rates.bytes}, {NAN}, {NAN},
               {if_set(v->needed_bytes)}, {shared.requests}, {shared.bytes},
               {survey_point(s, DEMAND_ALL, cache_bytes).occupancy_bytes});
    for (size_t i = 0; i < s->alone.class_count; i++) {
        const partition_class *c = &v->classes[i];
        rates = demand_rates(&s->alone, i, c->bytes);
        shared = demand_rates(&s->shared, i, cache_bytes);
        REPORT_ROW(table, {.text = s->alone.classes[i].name}, {c->bytes}, {rates.requests},
                   {rates.bytes}, {if_set(v->targets[i].requests)}, {if_set(v->targets[i].bytes)},
                   {if_set(c->least_bytes)}, {shared.requests}, {shared.bytes},
                   {survey_point(s, i, cache_bytes).occupancy_bytes});
    }
}

/* The first class whose target the shared cache misses, or NULL. */
static const char *missed_if_shared(const division *v)
{
    const demand *d = &v->survey.shared;
    for (size_t i = 0; i < d->class_count; i++) {
        volume rates = demand_rates(d, i, v->settings->cache_bytes);
        if (rates.requests < v->targets[i].requests || rates.bytes < v->targets[i].bytes)
            return d->classes[i].name;
    }
    return NULL;
}

static void advise(const division *v, report *out)
{
    /* A smaller gain is within the curves' error, and is not worth the loss of flexibility. */
    const double worthwhile = 0.002;
    const char *weight = v->settings->maximise == MOST_BYTES ? "bytes" : "requests";
    const char *missed = missed_if_shared(v);
    double divided = demand_worth(total_rates(v), objective(v));
    double shared = demand_worth(
        demand_rates(&v->survey.shared, DEMAND_ALL, v->settings->cache_bytes), objective(v));
    bool pays = missed || divided - shared >= worthwhile;
    if (missed)
        report_advise(out,
                      "Partition the cache: that meets every target and hits %.1f%% of %s, where "
                      "a shared one hits %.1f%% but misses the target for %s.",
                      100 * divided, weight, 100 * shared, missed);
    else if (pays)
        report_advise(
            out, "Partition the cache: that hits %.1f%% of %s, where a shared one hits %.1f%%.",
            100 * divided, weight, 100 * shared);
    else
        report_advise(out,
                      "Keep the cache shared: it %shits %.1f%% of %s, where the best partition "
                      "hits %.1f%%.",
                      v->needed_bytes > 0 ? "meets every target and " : "", 100 * shared, weight,
                      100 * divided);
    report_set(out, "gain_over_shared", report_number(divided - shared));
    report_set(out, "partition_pays", json_boolean(pays));
}

static void divide(division *v, report *out)
{
    const demand *alone = &v->survey.alone;
    for (size_t i = 0; i < alone->class_count; i++)
        v->classes[i].gain = demand_gain(alone, i, objective(v));
    partition_result result =
        partition_divide(v->classes, alone->class_count, v->settings->cache_bytes);
    for (size_t i = 0; i < alone->class_count; i++)
        gain_free(&v->classes[i].gain);
    double gap = (result.bound - result.value) / fmax(1, demand_worth(alone->total, objective(v)));
    report_set(out, "optimality_gap", report_number(gap));
    report_set(out, "idle_bytes", report_number(result.idle_bytes));
    if (gap > 1e-4)
        report_warn(out,
                    "the curves have too many cliffs to search to the end. Another partition may "
                    "be better, by at most %.2f points",
                    100 * gap);
    if (result.idle_bytes > 0.01 * v->settings->cache_bytes)
        report_note(out, "%s gains nothing in this traffic, and is shared out in proportion.",
                    units_bytes(result.idle_bytes).text);
    add_rows(v, v->settings->cache_bytes, out);
    advise(v, out);
}

/* Shows what the targets would take. `shortfall` is filled if no size meets one of them. */
static bool refuse(const division *v, const error *shortfall, report *out, error *err)
{
    double cache_bytes = v->settings->cache_bytes;
    units_text missing = units_bytes(v->needed_bytes - cache_bytes);
    add_rows(v, v->needed_bytes, out);
    if (shortfall->kind) {
        report_advise(out, "Lower the targets to the rates shown, the best that any size gives.");
        return error_set(err, "%s", shortfall->text);
    }
    if (missed_if_shared(v))
        report_advise(out, "Add %s to meet every target.", missing.text);
    else
        report_advise(out,
                      "Keep the cache shared: it meets every target, and a partition needs "
                      "%s more.",
                      missing.text);
    return error_set(err,
                     "the targets need %s and the cache has %s, so %s is missing. Add that space, "
                     "or lower a target",
                     units_bytes(v->needed_bytes).text, units_bytes(cache_bytes).text,
                     missing.text);
}

static bool plan(division *v, report *out, error *err)
{
    const demand *alone = &v->survey.alone;
    double cache_bytes = v->settings->cache_bytes;
    error shortfall = {0};
    v->classes = mem_array(alone->class_count, sizeof *v->classes);
    for (size_t i = 0; i < alone->class_count; i++) {
        partition_class *c = &v->classes[i];
        c->bytes = c->least_bytes = target_size(alone, i, v->targets[i], &shortfall);
        v->needed_bytes += c->bytes;
    }
    bool feasible = !shortfall.kind && v->needed_bytes <= cache_bytes;
    report_set(out, "size", report_number(cache_bytes));
    report_set(out, "feasible", json_boolean(feasible));
    report_set(out, "missing_bytes",
               report_number(shortfall.kind ? NAN : fmax(0, v->needed_bytes - cache_bytes)));
    survey_warn_if_short(&v->survey, fmax(cache_bytes, v->needed_bytes), out);
    if (feasible)
        divide(v, out);
    return feasible || refuse(v, &shortfall, out, err);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const partition_settings *s = call->settings;
    if (s->cache_bytes <= 0)
        return error_usage(err, "partition needs the space to divide. Give such as --size 1TB");
    division v = {s};
    unsigned weights = (s->maximise || s->targets.requests.count ? WEIGHT_REQUESTS : 0) |
                       (!s->maximise || s->targets.bytes.count ? WEIGHT_BYTES : 0);
    bool ok = targets_check(&s->targets, err) &&
              survey_take(&call->subject, &(survey_plan){.alone = true, .needs = {weights}},
                          &v.survey, out, err);
    v.targets = ok ? targets_by_class(&s->targets, &v.survey.alone, err) : NULL;
    ok = v.targets && plan(&v, out, err);
    free(v.targets);
    free(v.classes);
    survey_free(&v.survey);
    return ok;
}

const command partition_command = {
    .name = "partition",
    .operands = "SOURCE... --size SIZE",
    .summary = "Divide a cache among classes, to meet their targets and hit most in total.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = partition_options,
    .settings_bytes = sizeof(partition_settings),
    .add_options = add_options,
    .answer = answer,
};
