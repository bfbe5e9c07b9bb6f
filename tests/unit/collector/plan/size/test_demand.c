#include "tests/support/check.h"

#include <math.h>

#include "collector/plan/size/demand.h"

/* Tallies the depths 1 to `count` times `step`, in a scrambled order, and one first use. */
static demand evenly_deep(uint64_t count, double step)
{
    demand_tally *t = demand_tally_new(TALLY_EXACT);
    size_t web = demand_tally_class(t, "web");
    demand_tally_class(t, "idle");
    for (uint64_t i = 0; i < count; i++)
        demand_tally_add(t, web, (double)(i * 7919 % count + 1) * step, (volume){1, 10});
    demand_tally_add(t, web, INFINITY, (volume){1, 10});
    demand d = demand_tally_result(t);
    demand_tally_free(t);
    return d;
}

TEST(an_exact_tally_tells_neighbouring_bytes_apart)
{
    demand d = evenly_deep(1000, 1e12);
    assert_int_equal(d.class_count, 1);
    assert_near(d.total.bytes, 10010, 0);
    assert_near(demand_hits(&d, 0, 500e12).requests, 500, 0);
    assert_near(demand_hits(&d, 0, 500e12 - 1).requests, 499, 0);
    demand_free(&d);
}

TEST(a_full_tally_joins_only_near_depths)
{
    demand d = evenly_deep(3 * TALLY_MOST_DEPTHS, 1000);
    assert_in_range(d.classes[0].band_count, TALLY_MOST_DEPTHS / 4, TALLY_MOST_DEPTHS);
    for (int depth = 1; depth < 3 * TALLY_MOST_DEPTHS; depth = depth * 3 + 1)
        assert_near(demand_hits(&d, DEMAND_ALL, depth * 1000.0).requests, depth, 1);
    demand_free(&d);
}

TEST(a_cliff_hits_at_its_far_edge_and_a_steep_slope_stays_a_slope)
{
    reuse_cell loop[] = {{5, 300, {1, 1}}, {5, 320, {50, 50}}, {6, 320, {49, 49}}}, slope[5];
    for (uint16_t i = 0; i < 5; i++)
        slope[i] = (reuse_cell){5, 318 + i, {20, 20}};
    descriptor classes[] = {{"loop", {100, 100}, .reuses = loop, .reuse_count = 3},
                            {"slope", {100, 100}, .reuses = slope, .reuse_count = 5}};
    demand_tally *t = demand_tally_new(TALLY_ALONE);
    demand_tally_add_window(t, &(snapshot){.classes = classes, .class_count = 2}, 1);
    demand d = demand_tally_result(t);
    assert_near(demand_hits(&d, 0, grid_s_top(320) - 1).bytes, 1, 0);
    assert_near(demand_hits(&d, 0, grid_s_top(320)).bytes, 100, 0);
    assert_near(demand_hits(&d, 1, grid_s_middle(322)).bytes, 90, 1e-9);
    demand_free(&d);
    demand_tally_free(t);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_exact_tally_tells_neighbouring_bytes_apart),
        cmocka_unit_test(a_full_tally_joins_only_near_depths),
        cmocka_unit_test(a_cliff_hits_at_its_far_edge_and_a_steep_slope_stays_a_slope),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
