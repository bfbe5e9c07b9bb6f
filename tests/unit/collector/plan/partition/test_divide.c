#include "tests/support/check.h"

#include <math.h>

#include "collector/plan/partition/partition.h"
#include "tests/support/ramps.h"

enum { MOST_CLASSES = 60, MOST_BYTES = 700 };

/* Tries every whole size for every class, by dynamic programming. */
static double best_by_brute_force(const ramps *curves, const partition_class *classes, size_t count,
                                  int cache_bytes)
{
    double best[MOST_BYTES + 1] = {0}, own[MOST_BYTES + 1];
    for (size_t c = 0; c < count; c++) {
        for (int size = 0; size <= cache_bytes; size++)
            own[size] = size < classes[c].least_bytes ? -INFINITY : ramps_at(&curves[c], size);
        for (int all = cache_bytes; all >= 0; all--) {
            double most = -INFINITY;
            for (int size = 0; size <= all; size++)
                most = fmax(most, best[all - size] + own[size]);
            best[all] = most;
        }
    }
    return best[cache_bytes];
}

/* Checks the division against brute force, and returns how far the bound lies above the best. */
static double check(const ramps *curves, partition_class *classes, size_t count, int cache_bytes)
{
    for (size_t c = 0; c < count; c++)
        classes[c].gain = ramps_gain(&curves[c]);
    partition_result result = partition_divide(classes, count, cache_bytes);
    double bytes = 0, value = 0, best = best_by_brute_force(curves, classes, count, cache_bytes);
    for (size_t c = 0; c < count; c++) {
        assert_true(classes[c].bytes >= classes[c].least_bytes);
        bytes += classes[c].bytes;
        value += ramps_at(&curves[c], classes[c].bytes);
        gain_free(&classes[c].gain);
    }
    assert_near(bytes, cache_bytes, 0);
    assert_near(value, best, 1e-6 * best);
    assert_near(result.value, best, 1e-6 * best);
    return result.bound - best;
}

TEST(divisions_are_as_good_as_brute_force)
{
    for (uint64_t round = 0; round < 1000; round++) {
        uint64_t seed = round;
        size_t count = round % 100 ? 1 + round % 6 : 40;
        int cache_bytes = 1 + (int)random_below(&seed, count > 6 ? MOST_BYTES : 120);
        ramps curves[MOST_CLASSES];
        partition_class classes[MOST_CLASSES] = {0};
        for (size_t c = 0; c < count; c++) {
            curves[c] = ramps_draw(&seed, 60);
            if (random_below(&seed, 3) == 0)
                classes[c].least_bytes = (double)random_below(&seed, cache_bytes / count + 1);
        }
        assert_near(check(curves, classes, count, cache_bytes), 0, 1e-3);
    }
}

TEST(a_cliff_wins_where_the_steepest_slope_would_lose)
{
    const ramps curves[] = {{{{0, 100, 50}}, 1}, {{{80, 80, 90}}, 1}};
    partition_class classes[2] = {0};
    check(curves, classes, 2, 100);
    assert_near(classes[0].bytes, 20, 0);
    assert_near(classes[1].bytes, 80, 0);
}

TEST(a_search_that_is_cut_short_says_how_much_it_may_have_lost)
{
    ramps curves[MOST_CLASSES];
    partition_class classes[MOST_CLASSES] = {0};
    for (size_t c = 0; c < MOST_CLASSES; c++)
        curves[c] = (ramps){{{10, 10, 1}}, 1};
    /* Any 30 fit, and the hulls promise half of one more. */
    assert_near(check(curves, classes, MOST_CLASSES, 305), 0.5, 1e-9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(divisions_are_as_good_as_brute_force),
        cmocka_unit_test(a_cliff_wins_where_the_steepest_slope_would_lose),
        cmocka_unit_test(a_search_that_is_cut_short_says_how_much_it_may_have_lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
