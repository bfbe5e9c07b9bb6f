#include "collector/drift/baseline.h"

#include <math.h>

enum {
    WEEK_AGO = BASELINE_DAYS - 1,
    FORTNIGHT_AGO = BASELINE_DRIFT_DAYS - 1,
    FEWEST_REQUESTS = 20,
    YOUNGEST_STACK_S = 3 * RECORD_HOUR_S, /* of a cache that was still filling */
};

/* A day is an outlier if it lies this many standard deviations from another. */
#define OUTLIER_DEVIATIONS 4.0
#define FEWEST_RECENT_WINDOWS 1.7 /* as a decaying sum: two short windows, or three hours */

double baseline_variance(const weighted_tally *side, int weight, double rate)
{
    /* A very large object hits or misses whatever the rate of the others, so bytes get the most
     * variance. */
    double spread = weight == BY_BYTES ? 0.25 : fmax(0.03, rate * (1 - rate));
    return record_ratio(spread * side->weight_squares + side->sampling_variance,
                        side->all * side->all);
}

double baseline_repeat_deviation(const weighted_tally *side)
{
    double missed = 1 - record_ratio(side->hits, side->all);
    return fmax(0.25, missed) * record_ratio(sqrt(side->repeat_variance), side->all);
}

double baseline_hit_rate(const weighted_tally *side)
{
    return record_ratio(side->hits, side->all) + record_ratio(side->excess_hits, side->with_status);
}

bool baseline_same_caches(const record_period *then, const record_period *now)
{
    double caches = record_ratio(now->caches, now->windows);
    return fabs(record_ratio(then->caches, then->windows) - caches) <= 0.1 * caches;
}

/* A stack that is still filling can be compared only with those that reached no further back. */
static bool view_like_now(const record *r, uint64_t key, const class_view *now, class_view *out)
{
    if (!view_of(r, key, out) || out->own.by[BY_REQUESTS].all < FEWEST_REQUESTS)
        return false;
    if (!baseline_same_caches(&out->period, &now->period))
        return false;
    double reach_s = fmin(view_stack_age_s(out), view_age_s(view_eviction_position(out)));
    return view_is_full(now) || view_stack_age_s(now) >= 0.9 * reach_s;
}

static bool view_of_day(const record *day, uint64_t key, const class_view *now, class_view *out)
{
    if (!view_like_now(day, key, now, out))
        return false;
    if (view_is_full(out))
        return true;
    view_extrapolate_warmup(out, now);
    return view_stack_age_s(out) >= YOUNGEST_STACK_S;
}

/* The weight by which `a` is below `b` by more than `least` and than chance, or else WEIGHTS. */
static int weight_below(const class_view *a, const class_view *b, double least)
{
    for (int w = 0; w < WEIGHTS; w++) {
        const weighted_tally *low = &a->own.by[w], *high = &b->own.by[w];
        double rate = baseline_hit_rate(high), apart = rate - baseline_hit_rate(low);
        double variance = baseline_variance(low, w, rate) + baseline_variance(high, w, rate) +
                          pow(baseline_repeat_deviation(low), 2) +
                          pow(baseline_repeat_deviation(high), 2);
        if (apart > least && apart > OUTLIER_DEVIATIONS * sqrt(variance))
            return w;
    }
    return WEIGHTS;
}

/* The lower of the middle two, so that of two days the higher is the outlier. */
static int median_day(const class_view *views, unsigned days)
{
    int order[BASELINE_DAYS] = {0}, count = 0;
    for (int d = 0; d < BASELINE_DAYS; d++) {
        if (!(days >> d & 1))
            continue;
        int at = count++;
        for (; at &&
               baseline_hit_rate(views[order[at - 1]].own.by) > baseline_hit_rate(views[d].own.by);
             at--)
            order[at] = order[at - 1];
        order[at] = d;
    }
    return order[(count - 1) / 2];
}

/* Adds the differences in the predicted rate and in the shortfall, so that they cannot cancel. */
static double distance(const class_view *a, const class_view *b, int weight)
{
    const weighted_tally *x = &a->own.by[weight], *y = &b->own.by[weight];
    return fabs(record_ratio(x->hits, x->all) - record_ratio(y->hits, y->all)) +
           fabs(record_ratio(x->excess_hits, x->with_status) -
                record_ratio(y->excess_hits, y->with_status));
}

/* Whether the rate was as low a week ago. An incident then counts only if it also came a week
 * before. */
static bool is_weekly_pattern(const baseline_inputs *in, const class_view *now,
                              const class_view *week_ago, const class_view *median)
{
    int weight = weight_below(week_ago, median, in->least_drop / 2);
    bool once = in->drifted >> WEEK_AGO & 1 && !(in->drifted >> FORTNIGHT_AGO & 1);
    return weight < WEIGHTS && !once &&
           distance(now, week_ago, weight) < distance(now, median, weight);
}

baseline baseline_find(const baseline_inputs *in, uint64_t key, const class_view *now)
{
    class_view views[BASELINE_DAYS];
    unsigned known = 0;
    for (int d = 0; d < BASELINE_DAYS; d++)
        known |= (unsigned)view_of_day(&in->days[d], key, now, &views[d]) << d;
    unsigned normal = known & ~in->drifted;
    normal = normal & ~in->cache_drifted ? normal & ~in->cache_drifted : normal;
    const class_view *median = &views[median_day(views, normal)];
    /* If the class had drifted on every day, the change has lasted a week. */
    if (known >> WEEK_AGO & 1 && (!normal || is_weekly_pattern(in, now, &views[WEEK_AGO], median)))
        return (baseline){1u << WEEK_AGO, .view = views[WEEK_AGO]};
    baseline u = {0};
    for (int d = 0; d < BASELINE_DAYS; d++) {
        if (!(normal >> d & 1) || weight_below(&views[d], median, in->least_drop) < WEIGHTS ||
            weight_below(median, &views[d], in->least_drop) < WEIGHTS)
            continue;
        u.days |= 1u << d;
        view_add(&u.view, &views[d]);
    }
    if (!u.days && in->recent->period.windows > FEWEST_RECENT_WINDOWS &&
        view_like_now(in->recent, key, now, &u.view))
        u.recent = in->recent;
    return u;
}

class_view baseline_of_other(const baseline *u, const record *days, uint64_t key)
{
    class_view sum = {0}, day;
    if (u->recent)
        view_of(u->recent, key, &sum);
    for (int d = 0; d < BASELINE_DAYS; d++)
        if (u->days >> d & 1) {
            view_of(&days[d], key, &day);
            view_add(&sum, &day);
        }
    return sum;
}
