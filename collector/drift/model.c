#include "collector/drift/model.h"

#include <math.h>

enum { LAST_AGE = RECORD_AGES - 1 };

/* What can be swapped between the usual and now. A set bit takes it from now. */
enum { OWN = 1, OTHERS = 2, SIZE = 4, MIXTURES = 8 };

bool model_view_of(const record *r, uint64_t key, model_view *out)
{
    const record_tally *own = record_find(r, key), *whole = record_find(r, RECORD_WHOLE);
    *out = (model_view){r->frame};
    if (whole)
        memcpy(out->footprint, whole->footprint, sizeof out->footprint);
    if (own)
        out->own = *own;
    return own && own->by[BY_REQUESTS].all > 0;
}

void model_add(model_view *into, const model_view *more)
{
    record_add_frame(&into->frame, &more->frame);
    record_add_tally(&into->own, &more->own);
    for (int age = 0; age < RECORD_AGES; age++)
        into->footprint[age] += more->footprint[age];
}

double model_cache_bytes(const model_view *v)
{
    return record_ratio(v->frame.byte_seconds, v->frame.seconds);
}

bool model_is_full(const model_view *v)
{
    return v->frame.full_s > 0.9 * v->frame.seconds;
}

double model_stack_age_s(const model_view *v)
{
    return record_ratio(v->frame.age_seconds, v->frame.seconds);
}

double model_age_s(double place)
{
    return exp2(place - 2);
}

/* Between two ages a curve is taken to be linear in the square root of time, which lies between the
 * logarithm that suits reuses and the straight line that suits footprints. */
double model_at(const double curve[RECORD_AGES], double place)
{
    int below = (int)fmin(LAST_AGE - 1, fmax(0, place));
    double part = (exp2((place - below) / 2) - 1) / (M_SQRT2 - 1);
    return curve[below] + part * (curve[below + 1] - curve[below]);
}

/* Where a rising curve reaches `value`; past LAST_AGE if it never does. */
static double place_of(const double curve[RECORD_AGES], double value)
{
    int above = 0;
    while (above < RECORD_AGES && !(curve[above] >= value))
        above++;
    if (above == 0 || above == RECORD_AGES)
        return above;
    double part = (value - curve[above - 1]) / (curve[above] - curve[above - 1]);
    return above - 1 + 2 * log2(1 + part * (M_SQRT2 - 1));
}

double model_place(const model_view *v)
{
    return fmin(LAST_AGE, place_of(v->footprint, v->frame.byte_seconds));
}

static void continue_footprint(double *young, const double *older, int from)
{
    for (int age = from + 1; age < RECORD_AGES; age++)
        young[age] = young[from] * fmax(1, record_ratio(older[age], older[from]));
}

void model_ripen(model_view *young, const model_view *older)
{
    int from = 0;
    while (from < LAST_AGE && model_age_s(from + 1) <= model_stack_age_s(young))
        from++;
    double before = model_place(young);
    continue_footprint(young->footprint, older->footprint, from);
    continue_footprint(young->own.footprint, older->own.footprint, from);
    for (int w = 0; w < WEIGHTS; w++) {
        record_side *side = &young->own.by[w];
        const record_side *shape = &older->own.by[w];
        double had = model_at(side->reuses, before);
        /* The same share of what had not been reused by then is reused later. */
        double scale = record_ratio(side->storable - side->reuses[from],
                                    shape->storable - shape->reuses[from]);
        for (int age = from + 1; age < RECORD_AGES; age++)
            side->reuses[age] =
                side->reuses[from] + scale * (shape->reuses[age] - shape->reuses[from]);
        double gained = model_at(side->reuses, model_place(young)) - had;
        side->swing += record_ratio(gained * (2 * side->hits + gained), side->all);
        side->hits += gained;
        side->surplus -= gained * record_ratio(side->seen, side->all);
    }
}

/* Of the storable traffic. */
static double rate_at(const model_view *v, int weight, double place)
{
    return record_ratio(model_at(v->own.by[weight].reuses, place), v->own.by[weight].storable);
}

static double mixed_rate(const model_view *usual, const model_view *now, int weight, int mixture)
{
    const model_view *own = mixture & OWN ? now : usual, *others = mixture & OTHERS ? now : usual;
    double footprint[RECORD_AGES];
    for (int age = 0; age < RECORD_AGES; age++)
        footprint[age] = record_ratio(own->own.footprint[age], own->frame.seconds) +
                         record_ratio(others->footprint[age] - others->own.footprint[age],
                                      others->frame.seconds);
    double place = place_of(footprint, model_cache_bytes(mixture & SIZE ? now : usual));
    return rate_at(own, weight, fmin(LAST_AGE, place));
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

double model_divide(const model_view *usual, const model_view *now, int weight,
                    double losses[CAUSES])
{
    const record_side *was = &usual->own.by[weight], *is = &now->own.by[weight];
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

    double rates[MIXTURES], place = model_place(usual);
    for (int mixture = 0; mixture < MIXTURES; mixture++)
        rates[mixture] = mixed_rate(usual, now, weight, mixture);
    double own = shapley_loss(rates, OWN), others = shapley_loss(rates, OTHERS);
    double size = shapley_loss(rates, SIZE), storable = (storable_was + storable_is) / 2;
    /* What the model misses of the measured change is divided as the rest is. */
    double stretch = record_ratio(rate_was - rate_is - own - others - size,
                                  fabs(own) + fabs(others) + fabs(size));
    losses[CAUSE_NEIGHBOURS] = storable * (others + stretch * fabs(others));
    losses[CAUSE_RESIZED] = storable * (size + stretch * fabs(size));
    losses[CAUSE_REUSE] =
        storable * (rate_was - rate_is) - losses[CAUSE_NEIGHBOURS] - losses[CAUSE_RESIZED];
    double at_same_age = rate_at(usual, weight, place) - rate_at(now, weight, place);
    return storable * (rate_was - rate_is - at_same_age);
}

double model_size_for(const model_view *v, int weight, double gain)
{
    const record_side *side = &v->own.by[weight];
    double place =
        place_of(side->reuses, model_at(side->reuses, model_place(v)) + gain * side->all);
    return place > 0 && place <= LAST_AGE ? model_at(v->footprint, place) / v->frame.seconds : NAN;
}
