#include "collector/calculus/sizes.h"

#include <math.h>

#define DOMINANT_SHARE 0.02    /* the least share of the class's bytes in its reuses */
#define DOMINANT_SIZE_RATIO 10 /* its least size, over the mean size of a request */

object_sizes sizes_of(const descriptor *d, double seconds)
{
    double per_request = fmax(1, d->total.bytes / fmax(1, d->total.requests));
    object_sizes found = {per_request, per_request, per_request};
    double bytes = 0, sizes = 0, logs = 0;
    for (size_t i = 0; i < d->sample.count; i++) {
        const sample_entry *e = &d->sample.entries[i];
        double size = fmax(1, (double)e->size), requests = (double)e->requests;
        if (size * (requests - 1) > DOMINANT_SHARE * d->total.bytes &&
            size > DOMINANT_SIZE_RATIO * per_request && found.dominant_count < MOST_DOMINANT) {
            found.dominant[found.dominant_count++] =
                (dominant_object){size, requests - 1, seconds / requests};
            found.per_request =
                fmax(1, found.per_request - size * requests / fmax(1, d->total.requests));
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

double sizes_chance_within(const dominant_object *g, double seconds)
{
    return -expm1(-seconds / g->mean_gap_s);
}

static double expected_in_row(const dominant_object *g, unsigned t)
{
    return g->reuses *
           (sizes_chance_within(g, grid_t_top(t)) - sizes_chance_within(g, grid_t_bottom(t)));
}

/* The difference between the row's bytes and the expected ones is divided among the objects in
 * proportion to their variances. Each count is taken to be Poisson. */
double sizes_dominant_reuses(const object_sizes *sizes, const dominant_object *g, unsigned t,
                             volume row)
{
    double bytes = row.requests * sizes->per_request, variance = bytes * sizes->mean;
    for (const dominant_object *each = sizes->dominant;
         each < sizes->dominant + sizes->dominant_count; each++) {
        double own_bytes = expected_in_row(each, t) * each->bytes;
        bytes += own_bytes;
        variance += own_bytes * each->bytes;
    }
    double count = expected_in_row(g, t) * (1 + g->bytes * (row.bytes - bytes) / fmax(1, variance));
    return fmin(count, floor(row.bytes / g->bytes + 1e-6));
}
