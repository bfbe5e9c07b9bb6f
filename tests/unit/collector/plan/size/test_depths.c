#include "tests/support/check.h"

#include <math.h>

#include "collector/plan/size/depths.h"

/* Tallies the depths 1 to `count` times `step`, in a scrambled order, and one first use. */
static depth_histogram evenly_deep(uint64_t count, double step)
{
    depth_counter *t = depth_counter_new(DEPTHS_EXACT);
    size_t web = depth_counter_class(t, "web");
    depth_counter_class(t, "idle");
    for (uint64_t i = 0; i < count; i++)
        depth_counter_add(t, web, (double)(i * 7919 % count + 1) * step, (volume){1, 10});
    depth_counter_add(t, web, INFINITY, (volume){1, 10});
    depth_histogram d = depth_counter_result(t);
    depth_counter_free(t);
    return d;
}

TEST(an_exact_counter_tells_neighbouring_bytes_apart)
{
    depth_histogram d = evenly_deep(1000, 1e12);
    assert_int_equal(d.class_count, 1);
    assert_near(d.total.bytes, 10010, 0);
    assert_near(depths_hits(&d, 0, 500e12).requests, 500, 0);
    assert_near(depths_hits(&d, 0, 500e12 - 1).requests, 499, 0);
    depths_free(&d);
}

TEST(a_full_counter_joins_only_near_depths)
{
    depth_histogram d = evenly_deep(3 * DEPTHS_MOST_BINS, 1000);
    assert_in_range(d.classes[0].bin_count, DEPTHS_MOST_BINS / 4, DEPTHS_MOST_BINS);
    for (int depth = 1; depth < 3 * DEPTHS_MOST_BINS; depth = depth * 3 + 1)
        assert_near(depths_hits(&d, DEPTHS_ALL, depth * 1000.0).requests, depth, 1);
    depths_free(&d);
}

TEST(a_cliff_hits_at_its_far_edge_and_a_steep_slope_stays_a_slope)
{
    reuse_cell loop[] = {{5, 300, {1, 1}}, {5, 320, {50, 50}}, {6, 320, {49, 49}}}, slope[5];
    for (uint16_t i = 0; i < 5; i++)
        slope[i] = (reuse_cell){5, 318 + i, {20, 20}};
    descriptor classes[] = {{"loop", {100, 100}, .reuses = loop, .reuse_count = 3},
                            {"slope", {100, 100}, .reuses = slope, .reuse_count = 5}};
    depth_counter *t = depth_counter_new(DEPTHS_ALONE);
    depth_counter_add_window(t, &(snapshot){.classes = classes, .class_count = 2}, 1, 1);
    depth_histogram d = depth_counter_result(t);
    assert_near(depths_hits(&d, 0, grid_s_top(320) - 1).bytes, 1, 0);
    assert_near(depths_hits(&d, 0, grid_s_top(320)).bytes, 100, 0);
    assert_near(depths_hits(&d, 1, grid_s_middle(322)).bytes, 90, 1e-9);
    depths_free(&d);
    depth_counter_free(t);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_exact_counter_tells_neighbouring_bytes_apart),
        cmocka_unit_test(a_full_counter_joins_only_near_depths),
        cmocka_unit_test(a_cliff_hits_at_its_far_edge_and_a_steep_slope_stays_a_slope),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
