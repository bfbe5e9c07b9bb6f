#include "core/model/causes/live/scale.h"

#include "core/model/causes/causes.h"

static double *weight_in(volume *v, bool by_bytes)
{
    return by_bytes ? &v->bytes : &v->requests;
}

/* Requests that have no cache status are taken to miss as often as the others. */
static double misses_of(const descriptor *d, double sampled, bool by_bytes)
{
    double total = volume_weight(d->total, by_bytes),
           observed = volume_weight(d->observed, by_bytes);
    return round(observed > 0
                     ? (observed - volume_weight(d->observed_hits, by_bytes)) * (total / observed)
                     : fmin(total, sampled));
}

/* Returns the factor on the sample's misses. */
static double scale_causes(miss_tally *t, const descriptor *d, bool by_bytes)
{
    double sampled = volume_weight(miss_tally_misses(t), by_bytes);
    double left = misses_of(d, sampled, by_bytes), factor = sampled > 0 ? left / sampled : 1;
    double *largest = weight_in(&t->causes[CAUSE_UNEXPLAINED], by_bytes);
    for (size_t cause = 0; cause < CAUSE_COUNT; cause++) {
        double *misses = weight_in(&t->causes[cause], by_bytes);
        left -= *misses = round(factor * *misses);
        largest = *misses > *largest ? misses : largest;
    }
    *largest = fmax(0, *largest + left);
    *weight_in(&t->causes[MISS_UNCACHEABLE], by_bytes) +=
        fmax(0, volume_weight(t->traffic, by_bytes) - volume_weight(d->total, by_bytes));
    *weight_in(&t->tried_misses, by_bytes) *= factor;
    *weight_in(&t->tried_first_uses, by_bytes) *= factor;
    *weight_in(&t->model_misses, by_bytes) *= factor;
    return factor;
}

void scale_to_log(miss_tally *t, const descriptor *d)
{
    volume factor = {scale_causes(t, d, false), scale_causes(t, d, true)};
    t->written_bytes *= factor.bytes;
    for (trial_effect *e = t->trials; e < t->trials + MISSES_TRIALS; e++)
        trial_effect_scale(e, factor);
}
