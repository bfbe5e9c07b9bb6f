#include "collector/calculus/sizes.h"

#include <math.h>

#define GIANT_SHARE 0.02 /* of the bytes, in its reuses */
#define GIANT_TIMES 10   /* the mean size of a request */

byte_sizes sizes_of(const descriptor *d, double seconds)
{
    double plain = fmax(1, d->total.bytes / fmax(1, d->total.requests));
    byte_sizes found = {plain, plain, plain};
    double bytes = 0, sizes = 0, logs = 0;
    for (size_t i = 0; i < d->sample.count; i++) {
        const sample_entry *e = &d->sample.entries[i];
        double size = fmax(1, (double)e->size), requests = (double)e->requests;
        if (size * (requests - 1) > GIANT_SHARE * d->total.bytes && size > GIANT_TIMES * plain &&
            found.giant_count < MOST_GIANTS) {
            found.giants[found.giant_count++] = (giant){size, requests - 1, seconds / requests};
            found.plain = fmax(1, found.plain - size * requests / fmax(1, d->total.requests));
            continue;
        }
        double weight = size / sample_chance(d->sample.rate, e->size);
        bytes += weight;
        sizes += weight * size;
        logs += weight * log(size);
    }
    if (bytes > 0) {
        found.mean = sizes / bytes;
        found.geometric_mean = exp(logs / bytes);
    }
    return found;
}

double giant_chance_within(const giant *g, double seconds)
{
    return -expm1(-seconds / g->mean_gap_s);
}

static double expected_in_row(const giant *g, unsigned t)
{
    return g->reuses *
           (giant_chance_within(g, grid_t_top(t)) - giant_chance_within(g, grid_t_bottom(t)));
}

/* The row's surprise in bytes is shared out by variance, each count being Poisson. */
double sizes_giant_reuses(const byte_sizes *sizes, const giant *g, unsigned t, volume row)
{
    double bytes = row.requests * sizes->plain, variance = bytes * sizes->mean;
    for (const giant *each = sizes->giants; each < sizes->giants + sizes->giant_count; each++) {
        double own_bytes = expected_in_row(each, t) * each->bytes;
        bytes += own_bytes;
        variance += own_bytes * each->bytes;
    }
    double count = expected_in_row(g, t) * (1 + g->bytes * (row.bytes - bytes) / fmax(1, variance));
    return fmin(count, floor(row.bytes / g->bytes + 1e-6));
}
