#include "collector/drift/view.h"

#include <math.h>

#include "collector/calculus/eviction_age.h"

enum { LAST_AGE = RECORD_AGES - 1 };

/* The inputs that are taken either from the baseline or, if their bit is set, from now. */
enum { OWN = 1, OTHERS = 2, SIZE = 4, MIXTURES = 8 };

bool view_of(const record *r, uint64_t key, class_view *out)
{
    const record_tally *own = record_find(r, key), *whole = record_find(r, RECORD_WHOLE);
    *out = (class_view){r->period};
    if (whole)
        memcpy(out->footprint, whole->footprint, sizeof out->footprint);
    if (own)
        out->own = *own;
    return own && own->by[BY_REQUESTS].all > 0;
}

void view_add(class_view *into, const class_view *more)
{
    record_add_period(&into->period, &more->period);
    record_add_tally(&into->own, &more->own);
    for (int age = 0; age < RECORD_AGES; age++)
        into->footprint[age] += more->footprint[age];
}

double view_cache_bytes(const class_view *v)
{
    return record_ratio(v->period.byte_seconds, v->period.seconds);
}

bool view_is_full(const class_view *v)
{
    return v->period.full_s > 0.9 * v->period.seconds;
}

double view_stack_age_s(const class_view *v)
{
    return record_ratio(v->period.age_seconds, v->period.seconds);
}

double view_age_s(double position)
{
    return exp2(position - 2);
}

/* Between two ages a curve is taken to be linear in the square root of time, which lies between the
 * logarithm that suits reuses and the straight line that suits footprints. */
double view_curve_at(const double curve[RECORD_AGES], double position)
{
    int below = (int)fmin(LAST_AGE - 1, fmax(0, position));
    double part = (exp2((position - below) / 2) - 1) / (M_SQRT2 - 1);
    return curve[below] + part * (curve[below + 1] - curve[below]);
}

/* Where a rising curve reaches `value`, or LAST_AGE if it never does. The inverse of
 * view_curve_at(). */
static double position_of(const double curve[RECORD_AGES], double value)
{
    double linear = eviction_age_position(footprint_in_array, curve, RECORD_AGES, value);
    return floor(linear) + 2 * log2(1 + (linear - floor(linear)) * (M_SQRT2 - 1));
}

double view_eviction_position(const class_view *v)
{
    return position_of(v->footprint, v->period.byte_seconds);
}

static void continue_footprint(double *young, const double *older, int from)
{
    for (int age = from + 1; age < RECORD_AGES; age++)
        young[age] = young[from] * fmax(1, record_ratio(older[age], older[from]));
}

void view_extrapolate_warmup(class_view *young, const class_view *older)
{
    int from = 0;
    while (from < LAST_AGE && view_age_s(from + 1) <= view_stack_age_s(young))
        from++;
    double before = view_eviction_position(young);
    continue_footprint(young->footprint, older->footprint, from);
    continue_footprint(young->own.footprint, older->own.footprint, from);
    for (int w = 0; w < WEIGHTS; w++) {
        weighted_tally *side = &young->own.by[w];
        const weighted_tally *shape = &older->own.by[w];
        double had = view_curve_at(side->reuses, before);
        /* The same share of what had not been reused by then is reused later. */
        double scale = record_ratio(side->storable - side->reuses[from],
                                    shape->storable - shape->reuses[from]);
        for (int age = from + 1; age < RECORD_AGES; age++)
            side->reuses[age] =
                side->reuses[from] + scale * (shape->reuses[age] - shape->reuses[from]);
        double gained = view_curve_at(side->reuses, view_eviction_position(young)) - had;
        side->window_variance += record_ratio(gained * (2 * side->hits + gained), side->all);
        side->hits += gained;
        side->excess_hits -= gained * record_ratio(side->with_status, side->all);
    }
}

/* Of the storable traffic. */
static double rate_at(const class_view *v, int weight, double position)
{
    return record_ratio(view_curve_at(v->own.by[weight].reuses, position),
                        v->own.by[weight].storable);
}

static double mixed_rate(const class_view *usual, const class_view *now, int weight, int mixture)
{
    const class_view *own = mixture & OWN ? now : usual, *others = mixture & OTHERS ? now : usual;
    double footprint[RECORD_AGES];
    for (int age = 0; age < RECORD_AGES; age++)
        footprint[age] = record_ratio(own->own.footprint[age], own->period.seconds) +
                         record_ratio(others->footprint[age] - others->own.footprint[age],
                                      others->period.seconds);
    double position = position_of(footprint, view_cache_bytes(mixture & SIZE ? now : usual));
    return rate_at(own, weight, position);
}

static double shapley_loss(const double rates[MIXTURES], int part)
{
    double loss = 0;
    for (int mixture = 0; mixture < MIXTURES; mixture++) {
        bool first_or_last = mixture == 0 || (mixture | part) == MIXTURES - 1;
        if (!(mixture & part))
            loss += (rates[mixture] - rates[mixture | part]) / (first_or_last ? 3 : 6);
    }
    return loss;
}

double view_attribute_fall(const class_view *usual, const class_view *now, int weight,
                           bool is_reconfigured, double losses[CAUSES])
{
    const weighted_tally *was = &usual->own.by[weight], *is = &now->own.by[weight];
    double storable_was = record_ratio(was->storable, was->all);
    double storable_is = record_ratio(is->storable, is->all);
    double rate_was = record_ratio(was->hits, was->storable);
    double rate_is = record_ratio(is->hits, is->storable);
    losses[CAUSE_REUSE] = losses[CAUSE_NEIGHBOURS] = losses[CAUSE_RESIZED] = 0;
    if (!(storable_was > 0 && storable_is > 0)) {
        losses[CAUSE_UNSTORABLE] = storable_was * rate_was - storable_is * rate_is;
        return 0;
    }
    losses[CAUSE_UNSTORABLE] = (storable_was - storable_is) * (rate_was + rate_is) / 2;

    double rates[MIXTURES], position = view_eviction_position(usual);
    for (int mixture = 0; mixture < MIXTURES; mixture++)
        rates[mixture] = mixed_rate(usual, now, weight, mixture);
    double own = shapley_loss(rates, OWN), others = shapley_loss(rates, OTHERS);
    double size = shapley_loss(rates, SIZE), storable = (storable_was + storable_is) / 2;
    double settings = is_reconfigured ? rate_was - rate_is - own - others - size : 0;
    size += settings;
    /* The part of the measured change that the model does not explain is divided in proportion. */
    double stretch = record_ratio(rate_was - rate_is - own - others - size,
                                  fabs(own) + fabs(others) + fabs(size));
    losses[CAUSE_NEIGHBOURS] = storable * (others + stretch * fabs(others));
    losses[CAUSE_RESIZED] = storable * (size + stretch * fabs(size));
    losses[CAUSE_REUSE] =
        storable * (rate_was - rate_is) - losses[CAUSE_NEIGHBOURS] - losses[CAUSE_RESIZED];
    double at_same_age = rate_at(usual, weight, position) - rate_at(now, weight, position);
    return storable * (rate_was - rate_is - at_same_age - settings);
}

double view_size_for(const class_view *v, int weight, double gain)
{
    const weighted_tally *side = &v->own.by[weight];
    double position = position_of(
        side->reuses, view_curve_at(side->reuses, view_eviction_position(v)) + gain * side->all);
    return position > 0 && position < LAST_AGE
               ? view_curve_at(v->footprint, position) / v->period.seconds
               : NAN;
}
