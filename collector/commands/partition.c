#include "collector/query/planning/partition.h"
#include "collector/commands/command.h"
#include "collector/query/traffic.h"
#include "collector/report/planning/plans.h"

#define LARGE_OVERFETCH 0.01

static const option_spec partition_options[] = {
    {"size", OPTION_SIZE, offsetof(partition_question, cache_bytes), "SIZE", NULL,
     "The space to divide.", 1, 0x1p53},
    {"maximise", OPTION_CHOICE, offsetof(partition_question, maximise), "bytes|requests|offload",
     "bytes",
     "Which hit rate the space that the targets leave should raise, or else the origin offload."},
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
    {"origin_offload", NULL, REPORT_RATE},
    {"shared_origin_offload", NULL, REPORT_RATE},
    {NULL},
};

static void add_options(command_call *call)
{
    partition_question *s = call->settings;
    options_add(call->options, "Options", target_options, &s->targets);
}

static double if_set(double value)
{
    return value > 0 ? value : NAN;
}

static double offload_of(const depth_histogram *d, size_t class_index, double cache_bytes)
{
    return traffic_offload(depths_fetched_bytes(d, class_index, cache_bytes),
                           depths_total(d, class_index).bytes);
}

static void add_rows(const partition_answer *a, double cache_bytes, report *out)
{
    const workload *w = &a->traffic;
    report_table *table = report_add_table(out, "rows", "", columns);
    REPORT_ROW(table, {.text = "*"}, {a->shortfall.kind ? a->needed_bytes : cache_bytes},
               {a->divided.requests}, {a->divided.bytes}, {NAN}, {NAN}, {if_set(a->needed_bytes)},
               {a->shared.requests}, {a->shared.bytes},
               {workload_point(w, DEPTHS_ALL, cache_bytes).occupancy_bytes}, {a->divided_offload},
               {a->shared_offload});
    for (size_t i = 0; i < w->alone.class_count; i++) {
        const partition_class *c = &a->classes[i];
        volume rates = depths_rates(&w->alone, i, c->bytes);
        volume shared = depths_rates(&w->shared, i, cache_bytes);
        REPORT_ROW(table, {.text = w->alone.classes[i].name}, {c->bytes}, {rates.requests},
                   {rates.bytes}, {if_set(a->targets[i].requests)}, {if_set(a->targets[i].bytes)},
                   {if_set(c->least_bytes)}, {shared.requests}, {shared.bytes},
                   {workload_point(w, i, cache_bytes).occupancy_bytes},
                   {offload_of(&w->alone, i, c->bytes)}, {offload_of(&w->shared, i, cache_bytes)});
    }
}

static void advise(const partition_answer *a, int maximise, report *out)
{
    const char *weight = maximise == PARTITION_MOST_REQUESTS ? "requests" : "bytes";
    const char *hits = maximise == PARTITION_MOST_OFFLOAD ? "offloads" : "hits";
    double divided = a->divided_score, shared = a->shared_score;
    if (a->missed_if_shared)
        report_advise(out,
                      "Partition the cache: that meets every target and %s %.1f%% of %s, where "
                      "a shared one %s %.1f%% but misses the target for %s.",
                      hits, 100 * divided, weight, hits, 100 * shared, a->missed_if_shared);
    else if (a->pays)
        report_advise(out,
                      "Partition the cache: that %s %.1f%% of %s, where a shared one %s %.1f%%.",
                      hits, 100 * divided, weight, hits, 100 * shared);
    else
        report_advise(out,
                      "Keep the cache shared: it %s%s %.1f%% of %s, where the best partition "
                      "%s %.1f%%.",
                      a->needed_bytes > 0 ? "meets every target and " : "", hits, 100 * shared,
                      weight, hits, 100 * divided);
    if (maximise == PARTITION_MOST_BYTES && a->shared.bytes - a->shared_offload > LARGE_OVERFETCH)
        report_advise(out,
                      "Misses fetch more than they send, so the origin offload is %.1f%% if "
                      "divided and %.1f%% if shared. To raise that, add --maximise offload.",
                      100 * a->divided_offload, 100 * a->shared_offload);
    report_set(out, "optimality_gap", json_of_number(a->gap));
    report_set(out, "idle_bytes", json_of_number(a->idle_bytes));
    report_set(out, "gain_over_shared", json_of_number(divided - shared));
    report_set(out, "partition_pays", json_boolean(a->pays));
}

static void show(const partition_question *q, const partition_answer *a, report *out)
{
    double missing = fmax(0, a->needed_bytes - q->cache_bytes);
    report_workload(&a->traffic, out);
    report_set(out, "size", json_of_number(q->cache_bytes));
    report_set(out, "feasible", json_boolean(!a->shortfall.kind));
    report_set(out, "missing_bytes", json_of_number(a->reached ? missing : NAN));
    report_set(out, "too_short", json_boolean(a->too_short));
    add_rows(a, q->cache_bytes, out);
    if (!a->shortfall.kind)
        advise(a, q->maximise, out);
    else if (!a->reached)
        report_advise(out, "Lower the targets to the rates shown, the best that any size gives.");
    else if (a->missed_if_shared)
        report_advise(out, "Add %s to meet every target.", units_bytes(missing).text);
    else
        report_advise(
            out, "Keep the cache shared: it meets every target, and a partition needs %s more.",
            units_bytes(missing).text);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const partition_question *q = call->settings;
    if (q->cache_bytes <= 0)
        return error_usage(err, "partition needs the space to divide. Give such as --size 1TB");
    partition_answer a = {0};
    bool ok = partition_query(&call->subject, q, &a, report_provenance(out), err);
    if (ok)
        show(q, &a, out);
    ok = ok && (!a.shortfall.kind || error_set(err, "%s", a.shortfall.text));
    partition_answer_clear(&a);
    return ok;
}

const command partition_command = {
    .name = "partition",
    .operands = "SOURCE... --size SIZE",
    .summary = "Divide a cache among classes, to meet their targets and hit most in total.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_ROUTE,
    .options = partition_options,
    .settings_bytes = sizeof(partition_question),
    .add_options = add_options,
    .answer = answer,
};
