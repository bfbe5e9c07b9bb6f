/* The algebra's laws, on seeded random descriptors. Each tolerance is on the worst size of the
 * worst seed, where one cell of the grid can be two points. */
#include <math.h>

#include "collector/calculus/operators.h"
#include "core/base/random.h"
#include "core/descriptor/curve.h"
#include "tests/support/check.h"
#include "tests/support/direct_sum.h"

enum { SEEDS = 25, ROWS = 80, CELLS_A_ROW = 40, MOST_KEPT = 64 };

#define WINDOW_S 3600.0

/* One seed's descriptors, which are freed together. */
typedef struct {
    uint64_t random;
    snapshot *window;
    descriptor kept[MOST_KEPT];
    size_t count;
} trial;

static descriptor *keep(trial *t, descriptor d)
{
    assert_true(t->count < MOST_KEPT);
    t->kept[t->count] = d;
    return &t->kept[t->count++];
}

static double between(trial *t, double low, double high)
{
    return low * pow(high / low, random_unit(&t->random));
}

/* Reuses around some typical t, and the footprint that their misses build, with noise. */
static descriptor *random_class(trial *t, const char *name)
{
    double noise = between(t, 0.02, 0.3), typical_s = between(t, 10, 1000);
    double busiest_row = between(t, 1000, 4000), size = between(t, 3e4, 1e5);
    descriptor d = {.name = mem_text(name)};
    volume rows[ROWS];
    for (unsigned row = 0; row < ROWS; row++) {
        double requests = busiest_row * exp(-pow(log(grid_t_middle(row) / typical_s), 2) / 8);
        rows[row] = (volume){requests, requests * size * between(t, 0.5, 2)};
        volume_add(&d.total, rows[row], 1);
    }
    volume_add(&d.cold, d.total, between(t, 0.1, 1));
    volume_add(&d.total, d.cold, 1);
    double missed_bytes = d.total.bytes, footprint = 0;
    for (unsigned row = 0; row < ROWS; row++) {
        double seconds = grid_t_top(row) - grid_t_bottom(row);
        double growth = seconds * (missed_bytes - rows[row].bytes / 2) / WINDOW_S;
        volume reused = {0};
        volume_add(&reused, rows[row], 1.0 / CELLS_A_ROW);
        for (int i = 0; i < CELLS_A_ROW; i++) {
            double bytes = footprint + growth * (i + 0.5) / CELLS_A_ROW;
            bytes *= 1 + noise * (2 * random_unit(&t->random) - 1);
            *MEM_PUSH(d.spans, d.span_count) =
                (span_cell){row, grid_s_cell(bytes), WINDOW_S / CELLS_A_ROW};
            *MEM_PUSH(d.reuses, d.reuse_count) =
                (reuse_cell){row, grid_s_cell(bytes + size), reused};
        }
        footprint += growth;
        missed_bytes -= rows[row].bytes;
    }
    descriptor_tidy(&d);
    return keep(t, d);
}

static descriptor *sum(trial *t, const descriptor *a, const descriptor *b)
{
    return keep(t, calculus_sum(t->window, (const descriptor *[]){a, b}, 2));
}

static descriptor *scaled(trial *t, const descriptor *d, double factor)
{
    return keep(t, calculus_scale(d, factor));
}

static descriptor *share(trial *t, const descriptor *d, double part)
{
    return keep(t, calculus_share(d, part));
}

static volume rates_at(const descriptor *d, double bytes)
{
    return curve_rates(descriptor_hits_alone(d, bytes), d->total);
}

/* From 1 MB to 1 TB. */
enum { SIZES = 44 };

static double size_at(int step)
{
    return 1e6 * pow(1.37, step);
}

static void assert_rates(volume actual, volume expected, double points)
{
    assert_near(100 * actual.requests, 100 * expected.requests, points);
    assert_near(100 * actual.bytes, 100 * expected.bytes, points);
}

/* The same traffic, and nowhere further apart in hit rate than `points`. */
static void assert_same(const descriptor *a, const descriptor *b, double points)
{
    assert_near(a->total.requests / b->total.requests, 1, 1e-9);
    assert_near(a->total.bytes / b->total.bytes, 1, 1e-9);
    for (int i = 0; i < SIZES; i++)
        assert_rates(rates_at(a, size_at(i)), rates_at(b, size_at(i)), points);
}

typedef void law(trial *t, const descriptor *a, const descriptor *b, const descriptor *c);

static void hold(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        trial t = {seed, snapshot_new("", "")};
        t.window->window_s = (int64_t)WINDOW_S;
        t.window->until_us = (int64_t)(WINDOW_S * 1e6);
        descriptor *a = random_class(&t, "a"), *b = random_class(&t, "b");
        (**(law **)*state)(&t, a, b, random_class(&t, "c"));
        while (t.count)
            descriptor_clear(&t.kept[--t.count]);
        snapshot_free(t.window);
    }
}

#define UNUSED __attribute__((unused))
#define LAW(name)                                                               \
    static void name(trial *t, const descriptor *a, UNUSED const descriptor *b, \
                     UNUSED const descriptor *c)
#define HOLD(name)                             \
    {                                          \
#name, hold, .initial_state = &(law *) \
        {                                      \
            name                               \
        }                                      \
    }

LAW(the_sum_is_the_direct_convolution)
{
    assert_same(sum(t, a, b), keep(t, direct_sum(a, b)), 0.5);
    assert_same(sum(t, sum(t, a, b), c), keep(t, direct_sum(keep(t, direct_sum(a, b)), c)), 0.5);
}

LAW(the_sum_commutes)
{
    assert_same(sum(t, a, b), sum(t, b, a), 0.001);
}

LAW(the_sum_associates)
{
    descriptor *at_once = keep(t, calculus_sum(t->window, (const descriptor *[]){a, b, c}, 3));
    assert_same(sum(t, sum(t, a, b), c), at_once, 0.1);
    assert_same(sum(t, a, sum(t, b, c)), at_once, 0.1);
}

LAW(no_traffic_adds_nothing_and_takes_nothing_away)
{
    descriptor nothing = {.name = "nothing"};
    assert_same(sum(t, a, &nothing), a, 1e-9);
    assert_same(keep(t, calculus_subtract(t->window, a, &nothing)), a, 1e-6);
    descriptor *none = keep(t, calculus_subtract(t->window, a, a));
    assert_true(none->total.requests == 0 && none->total.bytes == 0 && !none->reuse_count);
}

LAW(subtraction_undoes_the_sum)
{
    assert_same(keep(t, calculus_subtract(t->window, sum(t, a, b), b)), a, 1.25);
}

LAW(scaling_keeps_the_curve_and_composes)
{
    double x = between(t, 0.2, 5), y = between(t, 0.2, 5);
    descriptor *faster = scaled(t, a, x);
    assert_near(faster->total.bytes / a->total.bytes, x, 1e-9);
    for (int i = 0; i < SIZES; i++)
        assert_rates(rates_at(faster, size_at(i)), rates_at(a, size_at(i)), 1e-6);
    assert_same(sum(t, scaled(t, faster, y), b), sum(t, scaled(t, a, x * y), b), 0.3);
}

LAW(scaling_distributes_over_the_sum)
{
    double x = between(t, 0.2, 5);
    assert_same(scaled(t, sum(t, a, b), x), sum(t, scaled(t, a, x), scaled(t, b, x)), 0.5);
}

LAW(a_share_of_the_urls_needs_that_share_of_the_space)
{
    double x = between(t, 0.05, 1);
    descriptor *part = share(t, a, x);
    assert_near(part->total.requests / a->total.requests, x, 1e-9);
    for (int i = 0; i < SIZES; i++)
        assert_rates(rates_at(part, x * size_at(i)), rates_at(a, size_at(i)), 0.2);
    assert_same(share(t, sum(t, a, b), x), sum(t, part, share(t, b, x)), 0.2);
}

LAW(the_simplified_descriptor_serves_where_reuses_are_like_all_sequences)
{
    descriptor simple_a = *a, simple_b = *b;
    simple_a.span_count = simple_b.span_count = 0;
    assert_same(sum(t, &simple_a, &simple_b), sum(t, a, b), 0.4);
    assert_same(sum(t, &simple_a, b), sum(t, a, b), 0.4);
}

LAW(a_caches_classes_make_up_the_sum_and_none_gains_by_sharing)
{
    descriptor classes[] = {calculus_scale(a, 1), calculus_scale(b, 1)};
    snapshot *cache = calculus_cache(t->window, classes, 2);
    descriptor *whole = sum(t, a, b);
    for (int i = 0; i < SIZES; i++) {
        double bytes = size_at(i);
        curve_point all = curve_of_snapshot(cache, CURVE_ALL, bytes);
        assert_rates(curve_rates(all.hits, all.total), rates_at(whole, bytes), 0.1);
        curve_point own = curve_of_snapshot(cache, 0, bytes);
        assert_true(own.hits.bytes <=
                    descriptor_hits_alone(a, bytes).bytes + 1e-4 * a->total.bytes);
        if (all.eviction_age_s > 0)
            assert_near(all.occupancy_bytes / bytes, 1, 0.2);
    }
    snapshot_free(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HOLD(the_sum_is_the_direct_convolution),
        HOLD(the_sum_commutes),
        HOLD(the_sum_associates),
        HOLD(no_traffic_adds_nothing_and_takes_nothing_away),
        HOLD(subtraction_undoes_the_sum),
        HOLD(scaling_keeps_the_curve_and_composes),
        HOLD(scaling_distributes_over_the_sum),
        HOLD(a_share_of_the_urls_needs_that_share_of_the_space),
        HOLD(the_simplified_descriptor_serves_where_reuses_are_like_all_sequences),
        HOLD(a_caches_classes_make_up_the_sum_and_none_gains_by_sharing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
