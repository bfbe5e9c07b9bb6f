#include "collector/calculus/tallies.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/descriptor/correction.h"
#include "core/descriptor/misses.h"

static void add_amount(volume *into, volume more, double factor)
{
    volume_add(into, more, factor);
    *into = (volume){fmax(0, into->requests), fmax(0, into->bytes)};
}

static void add_noise(descriptor *into, const descriptor *more, double factor)
{
    if (!more->noise_count)
        return;
    volume variance[GRID_T_ROWS] = {0};
    for (size_t i = 0; i < into->noise_count; i++)
        variance[into->noise[i].t] = into->noise[i].variance;
    for (size_t i = 0; i < more->noise_count; i++)
        volume_add(&variance[more->noise[i].t], more->noise[i].variance, factor);
    into->noise = mem_resize(into->noise, into->noise_count + more->noise_count, sizeof(noise_row));
    into->noise_count = 0;
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        if (variance[t].requests > 0 || variance[t].bytes > 0)
            into->noise[into->noise_count++] = (noise_row){t, variance[t]};
}

void tallies_add(descriptor *into, const descriptor *more, double factor)
{
    /* A correction is a share of the traffic, so it holds for what is left of that. */
    if (factor > 0) {
        correction corrected = correction_of_mix(into, more, factor);
        free(into->correction.points);
        into->correction = corrected;
    }
    upstream_add(&into->upstream, &more->upstream, factor);
    sketch_add(&into->sketch, &more->sketch, factor);
    miss_tally_join(&into->misses, more->misses, factor);
    add_amount(&into->total, more->total, factor);
    add_amount(&into->cold, more->cold, factor);
    add_amount(&into->expired, more->expired, factor);
    add_amount(&into->observed, more->observed, factor);
    add_amount(&into->observed_hits, more->observed_hits, factor);
    add_amount(&into->uncacheable, more->uncacheable, factor);
    for (size_t i = 0; i < TTL_BANDS; i++)
        add_amount(&into->ttls[i], more->ttls[i], factor);
    into->footprint_bytes = fmax(0, into->footprint_bytes + factor * more->footprint_bytes);
    volume_add(&into->cold_variance, more->cold_variance, factor * factor);
    add_noise(into, more, factor * factor);
}

descriptor tallies_copy(const descriptor *d, double factor)
{
    descriptor copy = {.name = mem_text(d->name)};
    tallies_add(&copy, d, factor);
    return copy;
}

/* The factor that makes one weight's reuses fit its total. If there are no reuses, `cold` is
 * adjusted instead. */
static double fit(double total, double *cold, double *expired, double reused)
{
    *expired = fmin(*expired, total);
    *cold = reused > 0 ? fmin(*cold, total - *expired) : total - *expired;
    return reused > 0 ? (total - *expired - *cold) / reused : 0;
}

void tallies_normalize(descriptor *d)
{
    volume reused = {0};
    for (size_t i = 0; i < d->reuse_count; i++)
        volume_add(&reused, d->reuses[i].weight, 1);
    volume factor = {
        fit(d->total.requests, &d->cold.requests, &d->expired.requests, reused.requests),
        fit(d->total.bytes, &d->cold.bytes, &d->expired.bytes, reused.bytes)};
    for (size_t i = 0; i < d->reuse_count; i++) {
        d->reuses[i].weight.requests *= factor.requests;
        d->reuses[i].weight.bytes *= factor.bytes;
    }
    descriptor_tidy(d);
}

key_sample tallies_copy_sample(const key_sample *s)
{
    return (key_sample){s->rate, mem_copy(s->entries, s->count, sizeof *s->entries), s->count};
}

void descriptor_list_free(descriptor_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        descriptor_clear(&list->at[i]);
    free(list->at);
    *list = (descriptor_list){0};
}
