#include "collector/query/planning/partition.h"

#include <math.h>
#include <stdlib.h>

#include "collector/query/traffic.h"
#include "core/base/mem.h"
#include "core/base/units.h"

/* A smaller gain is within the curves' error, and is not worth the loss of flexibility. */
#define WORTHWHILE_GAIN 0.002

static void meet_targets(partition_answer *a, double cache_bytes)
{
    const depth_histogram *alone = &a->traffic.alone;
    a->classes = mem_array(alone->class_count, sizeof *a->classes);
    for (size_t i = 0; i < alone->class_count; i++) {
        partition_class *c = &a->classes[i];
        c->bytes = c->least_bytes = target_size(alone, i, a->targets[i], &a->shortfall);
        a->needed_bytes += c->bytes;
        volume shared = depths_rates(&a->traffic.shared, i, cache_bytes);
        if (!a->missed_if_shared &&
            (shared.requests < a->targets[i].requests || shared.bytes < a->targets[i].bytes))
            a->missed_if_shared = alone->classes[i].name;
    }
    a->reached = !a->shortfall.kind;
    if (a->reached && a->needed_bytes > cache_bytes)
        error_set(&a->shortfall,
                  "the targets need %s and the cache has %s, so %s is missing. Add that space, "
                  "or lower a target",
                  units_bytes(a->needed_bytes).text, units_bytes(cache_bytes).text,
                  units_bytes(a->needed_bytes - cache_bytes).text);
}

static void divide(partition_answer *a, const partition_question *q, notes *messages)
{
    double cache_bytes = q->cache_bytes;
    volume by = q->maximise == PARTITION_MOST_REQUESTS ? BY_REQUESTS : BY_BYTES;
    const depth_histogram *alone = &a->traffic.alone;
    for (size_t i = 0; i < alone->class_count; i++)
        a->classes[i].gain = q->maximise == PARTITION_MOST_OFFLOAD ? depths_fetch_gain(alone, i, 1)
                                                                   : depths_gain(alone, i, by);
    partition_result result = partition_divide(a->classes, alone->class_count, cache_bytes);
    for (size_t i = 0; i < alone->class_count; i++)
        gain_free(&a->classes[i].gain);
    a->gap = (result.bound - result.value) / fmax(1, weighted_sum(alone->total, by));
    a->idle_bytes = result.idle_bytes;
    if (a->gap > 1e-4)
        notes_warn(messages,
                   "the curves have too many cliffs to search to the end. Another partition may "
                   "be better, by at most %.2f points",
                   100 * a->gap);
    if (a->idle_bytes > 0.01 * cache_bytes)
        notes_add(messages, "%s gains nothing in this traffic, and is shared out in proportion.",
                  units_bytes(a->idle_bytes).text);
}

static double score_of(int maximise, volume rates, double offload)
{
    return maximise == PARTITION_MOST_OFFLOAD ? offload
           : maximise == PARTITION_MOST_BYTES ? rates.bytes
                                              : rates.requests;
}

static void compare(partition_answer *a, const partition_question *q)
{
    const depth_histogram *alone = &a->traffic.alone, *shared = &a->traffic.shared;
    volume hits = {0};
    double fetched_bytes = 0;
    for (size_t i = 0; i < alone->class_count; i++) {
        volume_add(&hits, depths_hits(alone, i, a->classes[i].bytes), 1);
        fetched_bytes += depths_fetched_bytes(alone, i, a->classes[i].bytes);
    }
    a->divided = curve_rates(hits, alone->total);
    a->shared = depths_rates(shared, DEPTHS_ALL, q->cache_bytes);
    a->divided_offload = traffic_offload(fetched_bytes, alone->total.bytes);
    a->shared_offload = traffic_offload(depths_fetched_bytes(shared, DEPTHS_ALL, q->cache_bytes),
                                        shared->total.bytes);
    a->divided_score = score_of(q->maximise, a->divided, a->divided_offload);
    a->shared_score = score_of(q->maximise, a->shared, a->shared_offload);
    a->pays = a->missed_if_shared || a->divided_score - a->shared_score >= WORTHWHILE_GAIN;
}

bool partition_query(const subject *s, const partition_question *q, partition_answer *a,
                     provenance *p, error *err)
{
    bool by_bytes = q->maximise != PARTITION_MOST_REQUESTS;
    unsigned weights = (!by_bytes || q->targets.requests.count ? WEIGHT_REQUESTS : 0) |
                       (by_bytes || q->targets.bytes.count ? WEIGHT_BYTES : 0);
    const depth_histogram *alone = &a->traffic.alone;
    if (!targets_check(&q->targets, err) ||
        !workload_query(s, &(workload_question){.weights = weights, .alone = true}, &a->traffic, p,
                        err))
        return false;
    a->targets = targets_by_class(&q->targets, alone, err);
    if (!a->targets)
        return false;
    meet_targets(a, q->cache_bytes);
    a->too_short =
        workload_too_short(&a->traffic, fmax(q->cache_bytes, a->needed_bytes), &p->notes);
    if (!a->shortfall.kind)
        divide(a, q, &p->notes);
    compare(a, q);
    return true;
}

void partition_answer_clear(partition_answer *a)
{
    free(a->targets);
    free(a->classes);
    workload_clear(&a->traffic);
}
