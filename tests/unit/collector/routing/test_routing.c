#include "tests/support/check.h"

#include "collector/routing/routing.h"

enum { A, B, C };
static const provision_sites sites = {
    (provision_site[]){{"a", "east", 1e9, 3e9}, {"b", "east", 1e9, 1e9}, {"c", NULL, 1e9, 1e9}}, 3};

static routing *read_plan(const char *text)
{
    error err = {0};
    routing *r = routing_read(scratch_text("plan.csv", text), &sites, NULL, &err);
    assert_ok(r, err);
    return r;
}

/* The class's range at one site ends at `edge`, and the next site's begins. */
static void expect_edge(const routing *r, const char *name, size_t below, double edge, size_t above)
{
    size_t number = routing_find_class(r, name);
    assert_true(number != SIZE_MAX);
    assert_int_equal(routing_site(r, number, edge - 1e-6), below);
    assert_int_equal(routing_site(r, number, edge + 1e-6), above);
}

TEST(ranges_follow_the_rows_and_rounded_shares_are_scaled)
{
    routing *r = read_plan("class,site,share\nweb,c,0.33\nimg,b,1\nweb,a,0.33\nweb,b,0.33\n");
    expect_edge(r, "web", C, 1.0 / 3, A);
    expect_edge(r, "web", A, 2.0 / 3, B);
    assert_int_equal(routing_site(r, routing_find_class(r, "web"), 1 - 0x1p-53), B);
    assert_int_equal(routing_site(r, routing_find_class(r, "img"), 0), B);
    assert_true(routing_find_class(r, "video") == SIZE_MAX);
    routing_free(r);
}

TEST(a_clusters_share_is_divided_by_capacity)
{
    routing *r = read_plan("class,site,share\nweb,EAST,0.8\nweb,c,0.2\n");
    expect_edge(r, "web", A, 0.6, B);
    expect_edge(r, "web", B, 0.8, C);
    routing_free(r);
}

TEST(a_repeated_site_gets_both_ranges_and_a_share_of_zero_gets_none)
{
    routing *r = read_plan("class,site,share\nweb,a,25%\nweb,c,0.5\nweb,a,0.25\nweb,b,0\n");
    expect_edge(r, "web", A, 0.25, C);
    expect_edge(r, "web", C, 0.75, A);
    assert_int_equal(routing_site(r, routing_find_class(r, "web"), 1 - 0x1p-53), A);
    routing_free(r);
}

TEST(an_apostrophe_before_a_class_counts_only_if_the_plan_lacks_the_bare_name)
{
    routing *r = read_plan("class,site,share\n'=x,a,1\n'007,b,1\n'web,a,1\nweb,c,1\n");
    assert_int_equal(routing_site(r, routing_find_class(r, "=x"), 0.5), A);
    assert_int_equal(routing_site(r, routing_find_class(r, "007"), 0.5), B);
    assert_int_equal(routing_site(r, routing_find_class(r, "web"), 0.5), C);
    routing_free(r);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_follow_the_rows_and_rounded_shares_are_scaled),
        cmocka_unit_test(a_clusters_share_is_divided_by_capacity),
        cmocka_unit_test(a_repeated_site_gets_both_ranges_and_a_share_of_zero_gets_none),
        cmocka_unit_test(an_apostrophe_before_a_class_counts_only_if_the_plan_lacks_the_bare_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
