#include "collector/calculus/moments.h"

#include <math.h>

#include "collector/calculus/misses.h"
#include "core/base/mem.h"

moments moments_of(atom_list list, bool bytes)
{
    double sum = 0, first = 0, second = 0;
    for (size_t i = 0; i < list.count; i++) {
        atom a = list.atoms[i];
        double weight = *volume_side(&a.weight, bytes);
        sum += weight;
        first += weight * a.bytes;
        second += weight * a.bytes * a.bytes;
    }
    double mean = sum > 0 ? first / sum : 0;
    return (moments){mean, sum > 0 ? fmax(0, second / sum - mean * mean) : 0};
}

static double log_spread(moments m)
{
    return m.mean > 0 ? sqrt(log1p(m.variance / (m.mean * m.mean))) : 0;
}

/* Adds one side of `weight` in that shape, raised to the power that gives it the wanted moments. */
static void add_fitted(log_histogram *h, atom_list shape, bool shape_bytes, moments wanted,
                       volume weight)
{
    moments has = moments_of(shape, shape_bytes);
    double power = log_spread(has) > 0 ? fmin(3, log_spread(wanted) / log_spread(has)) : 0;
    double raised[GRID_S_CELLS], sum = 0, raised_sum = 0;
    for (size_t i = 0; i < shape.count; i++) {
        atom a = shape.atoms[i];
        raised[i] = has.mean > 0 ? pow(a.bytes / has.mean, power) : 1;
        sum += *volume_side(&a.weight, shape_bytes);
        raised_sum += *volume_side(&a.weight, shape_bytes) * raised[i];
    }
    for (size_t i = 0; i < shape.count && raised_sum > 0; i++) {
        atom a = shape.atoms[i];
        volume some = {0};
        volume_add(&some, weight, *volume_side(&a.weight, shape_bytes) / sum);
        log_histogram_add_near(h, wanted.mean * raised[i] * sum / raised_sum, 0, some);
    }
}

/* Gauss-Hermite nodes, each spread to meet its neighbours and drawn in to make up for that. */
void moments_add_lognormal(log_histogram *h, double least_bytes, moments wanted, volume weight)
{
    static const double nodes[][2] = {
        {0, 0.406349},         {1.023256, 0.244098}, {-1.023256, 0.244098}, {2.076848, 0.049916},
        {-2.076848, 0.049916}, {3.205429, 0.002811}, {-3.205429, 0.002811},
    };
    double spread = log_spread(wanted), median = wanted.mean * exp(-spread * spread / 2);
    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        volume some = {0};
        volume_add(&some, weight, nodes[i][1]);
        double bytes = median * exp(0.96 * spread * nodes[i][0]);
        log_histogram_add_near(h, least_bytes + bytes, bytes * tanh(spread / 2), some);
    }
}

void moments_add_like(log_histogram *h, atom_list model, bool bytes, moments wanted, volume weight)
{
    double variance = moments_of(model, bytes).variance;
    double likeness = variance > wanted.variance ? wanted.variance / variance : 1;
    volume alike = {0};
    volume_add(&alike, weight, likeness);
    volume_add(&weight, alike, -1);
    add_fitted(h, model, bytes, wanted, alike);
    if (likeness < 1)
        moments_add_lognormal(h, 0, wanted, weight);
}
