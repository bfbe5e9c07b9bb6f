#include "collector/drift/usual.h"

#include <math.h>

enum {
    WEEK_AGO = USUAL_DAYS - 1,
    FORTNIGHT_AGO = USUAL_TROUBLE_DAYS - 1,
    FEWEST_REQUESTS = 20,
    YOUNGEST_STACK_S = 3 * RECORD_HOUR_S, /* of a cache that was still filling */
};

/* A day is odd if it lies this many standard deviations from another. */
#define ODD_DEVIATIONS 4.0

double usual_variance(const record_side *side, int weight, double rate)
{
    /* One huge object may go either way, whatever the rate of the others. */
    double spread = weight == BY_BYTES ? 0.25 : fmax(0.03, rate * (1 - rate));
    return record_ratio(spread * side->squares + side->sampling, side->all * side->all);
}

double usual_lumpiness(const record_side *side)
{
    double missed = 1 - record_ratio(side->hits, side->all);
    return fmax(0.25, missed) * record_ratio(sqrt(side->lumps), side->all);
}

double usual_rate(const record_side *side)
{
    return record_ratio(side->hits, side->all) + record_ratio(side->surplus, side->seen);
}

bool usual_same_caches(const record_frame *then, const record_frame *now)
{
    double caches = record_ratio(now->caches, now->windows);
    return fabs(record_ratio(then->caches, then->windows) - caches) <= 0.1 * caches;
}

/* A stack that is still filling can be compared only with those that reached no further back. */
static bool view_of_day(const record *day, uint64_t key, const model_view *now, model_view *out)
{
    if (!model_view_of(day, key, out) || out->own.by[BY_REQUESTS].all < FEWEST_REQUESTS)
        return false;
    if (!usual_same_caches(&out->frame, &now->frame))
        return false;
    double reach_s = fmin(model_stack_age_s(out), model_age_s(model_place(out)));
    if (!model_is_full(now) && model_stack_age_s(now) < 0.9 * reach_s)
        return false;
    if (model_is_full(out))
        return true;
    model_ripen(out, now);
    return model_stack_age_s(out) >= YOUNGEST_STACK_S;
}

/* The weight by which `a` is below `b` by more than `least` and than chance, or else WEIGHTS. */
static int weight_below(const model_view *a, const model_view *b, double least)
{
    for (int w = 0; w < WEIGHTS; w++) {
        const record_side *low = &a->own.by[w], *high = &b->own.by[w];
        double rate = usual_rate(high), apart = rate - usual_rate(low);
        double variance = usual_variance(low, w, rate) + usual_variance(high, w, rate) +
                          pow(usual_lumpiness(low), 2) + pow(usual_lumpiness(high), 2);
        if (apart > least && apart > ODD_DEVIATIONS * sqrt(variance))
            return w;
    }
    return WEIGHTS;
}

/* The lower of the middle two, so that of two days a lucky one is the odd one. */
static int median_day(const model_view *views, unsigned days)
{
    int order[USUAL_DAYS] = {0}, count = 0;
    for (int d = 0; d < USUAL_DAYS; d++) {
        if (!(days >> d & 1))
            continue;
        int at = count++;
        for (; at && usual_rate(views[order[at - 1]].own.by) > usual_rate(views[d].own.by); at--)
            order[at] = order[at - 1];
        order[at] = d;
    }
    return order[(count - 1) / 2];
}

/* In the predicted rate and in the shortfall, so that one kind of incident does not excuse another.
 */
static double distance(const model_view *a, const model_view *b, int weight)
{
    const record_side *x = &a->own.by[weight], *y = &b->own.by[weight];
    return fabs(record_ratio(x->hits, x->all) - record_ratio(y->hits, y->all)) +
           fabs(record_ratio(x->surplus, x->seen) - record_ratio(y->surplus, y->seen));
}

/* What was also so a week ago is a weekly pattern, unless it was an incident that came only once.
 */
static bool follows_the_week(const usual_choice *choice, const model_view *now,
                             const model_view *week_ago, const model_view *median)
{
    int weight = weight_below(week_ago, median, choice->least_drop / 2);
    bool once = choice->troubled >> WEEK_AGO & 1 && !(choice->troubled >> FORTNIGHT_AGO & 1);
    return weight < WEIGHTS && !once &&
           distance(now, week_ago, weight) < distance(now, median, weight);
}

usual usual_find(const usual_choice *choice, uint64_t key, const model_view *now)
{
    model_view views[USUAL_DAYS];
    unsigned known = 0;
    for (int d = 0; d < USUAL_DAYS; d++)
        known |= (unsigned)view_of_day(&choice->days[d], key, now, &views[d]) << d;
    unsigned sound = known & ~choice->troubled;
    sound = sound & ~choice->disturbed ? sound & ~choice->disturbed : sound;
    const model_view *median = &views[median_day(views, sound)];
    /* If no day was sound, the change has lasted a week. */
    if (known >> WEEK_AGO & 1 &&
        (!sound || follows_the_week(choice, now, &views[WEEK_AGO], median)))
        return (usual){1u << WEEK_AGO, views[WEEK_AGO]};
    usual u = {0};
    for (int d = 0; d < USUAL_DAYS; d++) {
        if (!(sound >> d & 1) || weight_below(&views[d], median, choice->least_drop) < WEIGHTS ||
            weight_below(median, &views[d], choice->least_drop) < WEIGHTS)
            continue;
        u.days |= 1u << d;
        model_add(&u.view, &views[d]);
    }
    return u;
}

model_view usual_beside(const usual *u, const record *days, uint64_t key)
{
    model_view sum = {0}, day;
    for (int d = 0; d < USUAL_DAYS; d++)
        if (u->days >> d & 1) {
            model_view_of(&days[d], key, &day);
            model_add(&sum, &day);
        }
    return sum;
}
