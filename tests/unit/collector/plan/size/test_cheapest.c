#include "tests/support/check.h"

#include <math.h>

#include "collector/plan/size/cheapest.h"
#include "tests/support/ramps.h"

enum { WIDEST = 200, SIZES = 400 };

TEST(a_gain_is_the_sum_of_its_ramps_and_its_inverse_is_the_least_size)
{
    for (uint64_t round = 0; round < 300; round++) {
        uint64_t seed = round;
        ramps r = ramps_draw(&seed, WIDEST);
        gain g = ramps_gain(&r);
        for (int half = 0; half < 2 * SIZES; half++)
            assert_near(gain_at(&g, half / 2.0), ramps_at(&r, half / 2.0), 1e-9);
        double wanted = 1.1 * random_unit(&seed) * ramps_at(&r, SIZES);
        int least = 0;
        while (least < SIZES && ramps_at(&r, least) < wanted)
            least++;
        assert_true(gain_size_for(&g, wanted) == (least < SIZES ? (double)least : INFINITY));
        gain_free(&g);
    }
}

static price_list draw_prices(uint64_t *seed, sized_price items[3], uint64_t gap, double most_usd)
{
    price_list list = {items, random_below(seed, 2) ? 0 : 1 + random_below(seed, 3)};
    for (size_t i = 0; i < list.count; i++)
        items[i] = (sized_price){(i ? items[i - 1].bytes : 0) + 1 + (double)random_below(seed, gap),
                                 most_usd * random_unit(seed)};
    return list;
}

/* Buys the cache a byte at a time. */
static void price_every_size(const storage_cost *s, double usd[SIZES])
{
    double spent = s->fixed_usd, per_byte = s->usd_per_byte;
    usd[0] = 0;
    for (int owned = 0; owned + 1 < SIZES; owned++) {
        for (size_t i = 0; i < s->tiers.count; i++)
            per_byte = s->tiers.items[i].bytes == owned ? s->tiers.items[i].usd : per_byte;
        spent += per_byte;
        for (size_t i = 0; i < s->units.count; i++)
            spent += owned % (int)s->units.items[i].bytes ? 0 : s->units.items[i].usd;
        double step = s->steps.count ? INFINITY : 0;
        for (size_t i = 0; i < s->steps.count; i++)
            step = s->steps.items[i].bytes > owned ? fmin(step, s->steps.items[i].usd) : step;
        usd[owned + 1] = spent + step;
    }
}

static void check_range(const near_range *range, const double *usd, const cost_model *m,
                        double least_usd)
{
    double first = INFINITY, last = 0;
    for (int size = (int)m->least_bytes; size <= m->most_bytes; size++)
        if (usd[size] <= least_usd * (1 + range->excess)) {
            first = fmin(first, size);
            last = size;
        }
    assert_near(range->from_bytes, first, 0);
    assert_near(range->to_bytes, last, 0);
}

TEST(the_cheapest_size_and_its_ranges_are_those_of_brute_force)
{
    int uncached = 0;
    enum { ROUNDS = 2000 };
    for (uint64_t round = 0; round < ROUNDS; round++) {
        uint64_t seed = round;
        ramps r = ramps_draw(&seed, WIDEST);
        gain saved = ramps_gain(&r);
        sized_price tiers[3], units[3], steps[3];
        storage_cost s = {0};
        s.fixed_usd = round % 2 ? 0 : 40 * random_unit(&seed);
        s.usd_per_byte = round % 3 ? random_unit(&seed) : 0;
        s.tiers = draw_prices(&seed, tiers, 80, 2);
        s.units = draw_prices(&seed, units, 50, 15);
        s.steps = draw_prices(&seed, steps, 100, 80);
        cost_model m = {&s, 10 + ramps_at(&r, SIZES), &saved, 0,
                        s.steps.count ? steps[s.steps.count - 1].bytes : SIZES - 1};
        m.least_bytes = round % 5 ? 0 : floor(m.most_bytes * random_unit(&seed));

        double usd[SIZES], least_usd = INFINITY;
        price_every_size(&s, usd);
        for (int size = (int)m.least_bytes; size <= m.most_bytes; size++)
            least_usd = fmin(least_usd, usd[size] += m.uncached_usd - ramps_at(&r, size));

        cheapest best;
        error err;
        assert_ok(cheapest_find(&m, &best, &err), err);
        assert_in_range(best.bytes, m.least_bytes, m.most_bytes);
        assert_near(best.usd, least_usd, 1e-9);
        assert_near(usd[(int)best.bytes], least_usd, 1e-9);
        for (size_t i = 0; i < CHEAPEST_RANGES; i++)
            check_range(&best.ranges[i], usd, &m, least_usd);
        uncached += best.bytes == 0;
        gain_free(&saved);
    }
    assert_in_range(uncached, ROUNDS / 20, ROUNDS / 2);
}

TEST(a_disk_that_is_paid_for_is_used_whole_and_too_many_steps_are_refused)
{
    gain saved = ramps_gain(&(ramps){{{5e12, 5e12, 1000}}, 1});
    sized_price disk = {4e12, 10};
    cost_model m = {&(storage_cost){.units = {&disk, 1}}, 1000, &saved, 0, SIZE_NO_LIMIT};
    cheapest best;
    error err;
    assert_ok(cheapest_find(&m, &best, &err), err);
    assert_near(best.bytes, 8e12, 0);
    assert_near(best.usd, 20, 0);
    disk.bytes = 4096;
    assert_false(cheapest_find(&m, &best, &err));
    assert_contains(err.text, "over a million steps");
    gain_free(&saved);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_gain_is_the_sum_of_its_ramps_and_its_inverse_is_the_least_size),
        cmocka_unit_test(the_cheapest_size_and_its_ranges_are_those_of_brute_force),
        cmocka_unit_test(a_disk_that_is_paid_for_is_used_whole_and_too_many_steps_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
