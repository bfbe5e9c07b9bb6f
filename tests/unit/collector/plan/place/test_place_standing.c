#include "tests/support/check.h"

#include <math.h>

#include "collector/plan/place/standing.h"

static const place_pops pops = {{(char *[]){"a", "b"}, 2}};
static const place_prices prices = {4, 4, 555, 400e6, 4e12, INFINITY};

/* At POP a, from a provider next door, with half of it cacheable: 2 USD for each Mbps. */
static double net_usd(const char *standing, double mbps)
{
    place_problem p = {&pops};
    text_list_add(&p.sources, "video");
    place_pair pair = {0, 0, mbps * 1e6, place_flow_of(mbps * 1e6, 0, 1),
                       place_flow_of(mbps * 0.5e6, 0, 1)};
    place_add_pair(&p, pair, (place_size[]){{2e12, 0.5}, {6e12, 1}}, 2);
    json_t *json = json_loads(standing, 0, NULL);
    double net = place_standing_score(json, &p, &prices).net_usd;
    json_decref(json);
    place_problem_clear(&p);
    return net;
}

#define AT_A(servers, disk) \
    "{\"pops\": {\"a\": {\"servers\": " #servers ", \"disk_bytes\": {\"video\": " #disk "}}}}"

TEST(a_standing_plan_keeps_its_servers_and_disks)
{
    assert_near(net_usd(AT_A(2, 6e12), 700), 1400 - 1110, 1e-9);
    assert_near(net_usd(AT_A(2, 4e12), 700), 0.75 * 1400 - 1110, 1e-9);
    assert_near(net_usd(AT_A(2, 6e12), 1000), 1600 - 1110, 1e-9);     /* 800 Mbps go through */
    assert_near(net_usd(AT_A(1, 6e12), 300), 0.75 * 600 - 555, 1e-9); /* 4 TB fit */
    assert_near(net_usd("{\"pops\": {\"b\": {\"servers\": 1}}}", 700), -555, 0);
}

TEST(changes_name_what_to_start_stop_and_resize)
{
    json_t *from = json_loads("{\"pops\": {"
                              "\"a\": {\"servers\": 1, \"disk_bytes\": {\"x\": 10, \"y\": 10}},"
                              "\"b\": {\"servers\": 1, \"disk_bytes\": {\"x\": 100}},"
                              "\"c\": {\"servers\": 3, \"disk_bytes\": {\"x\": 10}}}}",
                              0, NULL);
    json_t *to = json_loads("{\"pops\": {"
                            "\"a\": {\"servers\": 2, \"disk_bytes\": {\"y\": 20, \"z\": 10}},"
                            "\"b\": {\"servers\": 1, \"disk_bytes\": {\"x\": 101}}}}",
                            0, NULL);
    json_t *expected = json_loads(
        "[{\"pop\": \"a\", \"servers_before\": 1, \"servers\": 2, \"start_caching\": [\"z\"],"
        "  \"stop_caching\": [\"x\"], \"resize\": [\"y\"]},"
        " {\"pop\": \"c\", \"servers_before\": 3, \"servers\": 0, \"start_caching\": [],"
        "  \"stop_caching\": [\"x\"], \"resize\": []}]",
        0, NULL);
    json_t *changes = place_standing_changes(from, to);
    assert_true(json_equal(changes, expected));
    json_decref(from);
    json_decref(to);
    json_decref(expected);
    json_decref(changes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_standing_plan_keeps_its_servers_and_disks),
        cmocka_unit_test(changes_name_what_to_start_stop_and_resize),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
