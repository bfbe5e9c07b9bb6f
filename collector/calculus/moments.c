#include "collector/calculus/moments.h"

#include <math.h>

#include "core/base/mem.h"

static double log_spread(moments m)
{
    return m.mean > 0 ? sqrt(log1p(m.variance / (m.mean * m.mean))) : 0;
}

/* Adds `weight` in the shape of a distribution, whose bytes are raised to the power that gives it
 * the wanted moments. */
static void add_fitted(log_histogram *h, distribution shape, bool shape_bytes, moments wanted,
                       volume weight)
{
    moments has = moments_of(shape, shape_bytes);
    double power = log_spread(has) > 0 ? fmin(3, log_spread(wanted) / log_spread(has)) : 0;
    double raised[GRID_S_CELLS], sum = 0, raised_sum = 0;
    for (size_t i = 0; i < shape.count; i++) {
        mass_point a = shape.points[i];
        raised[i] = has.mean > 0 ? pow(a.bytes / has.mean, power) : 1;
        sum += volume_weight(a.weight, shape_bytes);
        raised_sum += volume_weight(a.weight, shape_bytes) * raised[i];
    }
    for (size_t i = 0; i < shape.count && raised_sum > 0; i++) {
        volume some =
            volume_times(weight, volume_weight(shape.points[i].weight, shape_bytes) / sum);
        log_histogram_add_near(h, wanted.mean * raised[i] * sum / raised_sum, 0, some);
    }
}

/* Uses Gauss-Hermite nodes. Each is widened to meet its neighbours, which adds variance, so the
 * nodes are moved 4% towards the median. */
void moments_add_lognormal(log_histogram *h, double least_bytes, moments wanted, volume weight)
{
    static const double nodes[][2] = {
        {0, 0.406349},         {1.023256, 0.244098}, {-1.023256, 0.244098}, {2.076848, 0.049916},
        {-2.076848, 0.049916}, {3.205429, 0.002811}, {-3.205429, 0.002811},
    };
    double spread = log_spread(wanted), median = wanted.mean * exp(-spread * spread / 2);
    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        double bytes = median * exp(0.96 * spread * nodes[i][0]);
        log_histogram_add_near(h, least_bytes + bytes, bytes * tanh(spread / 2),
                               volume_times(weight, nodes[i][1]));
    }
}

void moments_add_like(log_histogram *h, distribution model, bool bytes, moments wanted,
                      volume weight)
{
    double variance = moments_of(model, bytes).variance;
    double likeness = variance > wanted.variance ? wanted.variance / variance : 1;
    add_fitted(h, model, bytes, wanted, volume_times(weight, likeness));
    if (likeness < 1)
        moments_add_lognormal(h, 0, wanted, volume_times(weight, 1 - likeness));
}
