#include "tests/support/check.h"

#include <math.h>

#include "collector/plan/place/knapsack.h"
#include "core/base/random.h"

enum { MOST_GROUPS = 12 };

/* Weights of a few units make ties, and values that follow the weights make hard cases. */
static knapsack random_knapsack(uint64_t *seed)
{
    knapsack k = {0};
    size_t most_items = 1 + random_below(seed, 3);
    size_t groups = 1 + random_below(seed, most_items == 1 ? MOST_GROUPS : 7);
    uint64_t range = random_below(seed, 2) ? 6 : 1000000, kind = random_below(seed, 3);
    for (size_t group = 0; group < groups; group++) {
        knapsack_add_group(&k);
        for (size_t i = random_below(seed, most_items) + 1; i > 0; i--) {
            double a = (double)random_below(seed, range), b = (double)random_below(seed, range);
            double values[] = {random_unit(seed), a, a + b + 0.1 * (double)range};
            knapsack_add_item(&k, (knapsack_item){values[kind], {a, b}});
        }
    }
    for (int d = 0; d < 2; d++)
        k.capacity[d] = (double)random_below(seed, range * groups / 2 + 1);
    return k;
}

static double brute_force(const knapsack *k, size_t group, double room_a, double room_b)
{
    if (room_a < 0 || room_b < 0)
        return -INFINITY;
    double best = 0;
    for (size_t i = knapsack_start(k, group); group < k->group_count && i < k->ends[group]; i++)
        best =
            fmax(best, k->items[i].value + brute_force(k, group + 1, room_a - k->items[i].weight[0],
                                                       room_b - k->items[i].weight[1]));
    return best;
}

static knapsack_result solve_and_check(const knapsack *k, knapsack_effort effort, double optimum)
{
    uint32_t choice[MOST_GROUPS];
    knapsack_result r = knapsack_solve(k, effort, choice);
    knapsack_item sum = {0};
    for (size_t group = 0; group < k->group_count; group++) {
        const knapsack_item *item = &k->items[knapsack_start(k, group) + choice[group]];
        sum.value += item->value;
        sum.weight[0] += item->weight[0];
        sum.weight[1] += item->weight[1];
    }
    assert_true(sum.weight[0] <= k->capacity[0] && sum.weight[1] <= k->capacity[1]);
    assert_near(r.value, sum.value, 1e-6);
    assert_true(r.bound >= optimum * (1 - 1e-10) - 1e-10);
    return r;
}

TEST(it_equals_brute_force_and_every_bound_holds)
{
    size_t rounded_short = 0;
    for (uint64_t round = 0; round < 3000; round++) {
        uint64_t seed = round;
        knapsack k = random_knapsack(&seed);
        double optimum = brute_force(&k, 0, k.capacity[0], k.capacity[1]);
        knapsack_result full = solve_and_check(&k, (knapsack_effort){1 << 16}, optimum);
        assert_near(full.value, optimum, 1e-9 * (1 + optimum));
        assert_near(full.bound, optimum, 1e-9 * (1 + optimum));
        rounded_short += solve_and_check(&k, (knapsack_effort){0}, optimum).value < 0.999 * optimum;
        solve_and_check(&k, (knapsack_effort){2, .known = 0.9 * optimum}, optimum);
        knapsack_result loose =
            solve_and_check(&k, (knapsack_effort){1 << 16, 0.05 * optimum}, optimum);
        assert_true(loose.value >= 0.95 * optimum - 1e-9);
        knapsack_clear(&k);
    }
    assert_true(rounded_short > 100); /* so the search had something to do */
}

/* max 6x + 5y, x + 2y <= 2, 2x + y <= 2: x = y = 2/3, with prices 4/3 and 7/3. */
TEST(the_relaxation_is_the_linear_optimum)
{
    knapsack k = {.capacity = {2, 2}};
    knapsack_add_group(&k);
    knapsack_add_item(&k, (knapsack_item){6, {1, 2}});
    knapsack_add_group(&k);
    knapsack_add_item(&k, (knapsack_item){5, {2, 1}});
    double prices[2], work = 0;
    assert_near(knapsack_relax(&k, 0, prices, &work), 22.0 / 3, 1e-9);
    assert_near(prices[0], 4.0 / 3, 1e-9);
    assert_near(prices[1], 7.0 / 3, 1e-9);
    knapsack_clear(&k);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_equals_brute_force_and_every_bound_holds),
        cmocka_unit_test(the_relaxation_is_the_linear_optimum),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
