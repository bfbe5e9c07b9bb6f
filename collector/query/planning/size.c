#include "collector/query/planning/size.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "core/base/units.h"

static bool check_rereadable(const text_list *paths, error *err)
{
    struct stat status;
    for (size_t i = 0; i < paths->count; i++)
        if (strcmp(paths->items[i], "-") == 0 ||
            (stat(paths->items[i], &status) == 0 && S_ISFIFO(status.st_mode)))
            return error_usage(err, "%s: --cost-field reads a log twice. Save it to a file first",
                               paths->items[i]);
    return true;
}

static bool read_traffic(subject s, const size_question *q, size_answer *a, provenance *p,
                         error *err)
{
    const char *cost_field = q->tariff->cost_field;
    workload_question wanted = {{q->policy}, q->weights, .as_deployed = true, .hours = q->tariff};
    if ((cost_field && !check_rereadable(&s.operands, err)) ||
        !workload_query(&s, &wanted, &a->traffic, p, err))
        return false;
    if (cost_field && !a->traffic.from_logs)
        return error_usage(err, "--cost-field reads the lines of a log, which snapshots and mixes "
                                "do not keep. Give only access logs, without --mix");
    s.scan.log.cost_field = cost_field;
    return !cost_field || workload_query(&s, &wanted, &a->field, NULL, err);
}

static bool meet_targets(const size_question *q, size_answer *a, error *err)
{
    const depth_histogram *d = &a->traffic.shared;
    volume *class_rates = targets_by_class(&q->targets, d, err);
    if (!class_rates)
        return false;
    a->bytes = target_size(d, DEPTHS_ALL, q->rates, &a->shortfall);
    for (size_t i = 0; i < d->class_count; i++)
        a->bytes = fmax(a->bytes, target_size(d, i, class_rates[i], &a->shortfall));
    free(class_rates);
    a->reached = !a->shortfall.kind;
    if (a->reached && a->bytes > q->tariff->most_bytes)
        error_set(&a->shortfall,
                  "the target needs %s, and the largest --storage-step is %s. Add a larger one, or "
                  "lower the target",
                  units_bytes(a->bytes).text, units_bytes(q->tariff->most_bytes).text);
    return true;
}

static miss_costs miss_costs_of(const tariff *t, const workload *w, const workload *field)
{
    return (miss_costs){t, t->by_hour ? &w->timed : &w->shared,
                        t->by_hour ? &field->timed : &field->shared, w->seconds};
}

static double today_bytes(const subject *s, const workload *w)
{
    double given = s->scan.profile.cache_bytes;
    if (given > 0 || w->as_deployed)
        return given > 0 ? given : w->servers.total_bytes;
    return w->servers.unsized ? 0 : curve_sum(w->curve)->cache_bytes;
}

static volume observed_rates(const snapshot *sum)
{
    volume all = {0}, hits = {0};
    for (size_t i = 0; i < sum->class_count; i++) {
        volume_add(&all, sum->classes[i].observed, 1);
        volume_add(&hits, sum->classes[i].observed_hits, 1);
    }
    return all.requests > 0 ? curve_rates(hits, all) : (volume){NAN, NAN};
}

/* The answer to --pooled is for a cache that is not there, so today's servers are read as well. */
static bool find_today(const subject *s, const size_question *q, size_answer *a, error *err)
{
    subject unpooled = *s;
    unpooled.mix.pooled = false;
    const deployed *servers = &a->traffic.servers;
    workload own = {0};
    bool again = s->mix.pooled && servers->count > 1 && servers->total_bytes > 0 &&
                 deployed_allows(servers, &unpooled.mix) && !subject_has_logs(s);
    workload_question wanted = {.weights = q->weights, .as_deployed = true, .hours = q->tariff};
    bool ok = !again || workload_query(&unpooled, &wanted, &own, NULL, err);
    const workload *w = again ? &own : &a->traffic;
    if (ok) {
        double bytes = today_bytes(s, w);
        a->today = (size_today){bytes, depths_rates(&w->shared, DEPTHS_ALL, bytes),
                                subject_is_what_if(&unpooled) ? (volume){NAN, NAN}
                                                              : observed_rates(curve_sum(w->curve)),
                                NAN, a->pooled && !w->as_deployed};
        miss_costs misses = miss_costs_of(q->tariff, w, &a->field);
        if (a->priced && bytes > 0)
            a->today.usd =
                storage_cost_at(&q->tariff->storage, bytes) + miss_costs_at(&misses, NULL, bytes);
    }
    workload_clear(&own);
    return ok;
}

bool size_query(const subject *s, const size_question *q, size_answer *a, provenance *p, error *err)
{
    const tariff *t = q->tariff;
    const workload *w = &a->traffic;
    if (!targets_check(&q->targets, err) || !read_traffic(*s, q, a, p, err) ||
        !meet_targets(q, a, err))
        return false;
    /* One price list may serve many sources, so a class that is absent is no error. */
    error absent;
    for (size_t i = 0; i < t->class_count; i++)
        if (!depths_check_class(&w->shared, "a price is unused", t->classes[i].name, &absent))
            notes_warn(&p->notes, "%s", absent.text);
    a->misses = miss_costs_of(t, w, &a->field);
    a->priced = t->prices_storage && !a->shortfall.kind;
    if (a->priced) {
        a->saved = miss_costs_saved(&a->misses);
        a->costs = (cost_model){&t->storage, miss_costs_at(&a->misses, NULL, 0), &a->saved,
                                a->bytes, t->most_bytes};
        if (!cheapest_find(&a->costs, &a->best, err))
            return false;
        a->bytes = a->best.bytes;
    }
    a->too_short = workload_too_short(w, a->bytes, &p->notes);
    if (a->bytes > 0 && a->bytes < w->ranked.largest_bytes)
        notes_warn(&p->notes,
                   "the largest object takes %s, more than this cache. The figures let it flush "
                   "the cache, so one that refuses it will do better",
                   units_bytes(w->ranked.largest_bytes).text);
    a->pooled = p->pooled;
    a->points = workload_points(w, s, a->bytes, err);
    return a->points && find_today(s, q, a, err);
}

void size_answer_clear(size_answer *a)
{
    workload_clear(&a->traffic);
    workload_clear(&a->field);
    gain_free(&a->saved);
    free(a->points);
}
