#include "collector/drift/trend.h"

#include <stdlib.h>

#include "tests/support/check.h"

enum { FORTNIGHT = 14 * 24 };

#define USUAL 0.5
#define LEAST_DROP 0.03

/* An hour of coin tosses, each a hit with the chance USUAL - `fall`. */
static evidence toss(int hour, int requests, double fall)
{
    double hits = 0;
    for (int i = 0; i < requests; i++)
        hits += drand48() < USUAL - fall;
    double lost = USUAL * requests - hits;
    return (evidence){3600.0 * hour,
                      3600,
                      1,
                      {{requests, .losses = {lost}, .fall = lost, .tested_fall = lost,
                        .variance = 0.25 * requests}}};
}

typedef struct {
    int falls, recoveries, fell_at, recovered_at, fell_before;
    double since_s;
} history;

/* The rate is down by `fall` from one hour up to another, and varies by up to `spread` each hour.
 */
static history play(int requests, double fall, int from, int until, double spread)
{
    trend t = {0};
    history s = {0};
    for (int hour = 0; hour < FORTNIGHT; hour++) {
        double down = (hour >= from && hour < until) * fall + spread * (2 * drand48() - 1);
        evidence window = toss(hour, requests, down);
        trend_verdict verdict = trend_add(&t, &window, LEAST_DROP);
        if (verdict == TREND_FELL)
            s = (history){s.falls + 1, s.recoveries, hour, 0, s.fell_at, t.fall.since_s};
        if (verdict == TREND_RECOVERED) {
            s.recoveries++;
            s.recovered_at = hour;
        }
    }
    return s;
}

TEST(chance_alone_is_no_fall_however_light_the_traffic)
{
    srand48(1);
    int falls = 0;
    for (int run = 0; run < 40; run++)
        falls += play(5 << run % 9, 0, 0, 0, 0).falls;
    assert_in_range(falls, 0, 1);
}

TEST(five_points_are_found_within_three_windows_and_only_once)
{
    srand48(2);
    for (int run = 0; run < 5; run++) {
        history s = play(3000, 0.055, 100, 200, 0);
        assert_int_equal(s.falls, 1);
        assert_in_range(s.fell_at, 100, 102);
        assert_near(s.since_s, 100 * 3600, 3600);
        assert_int_equal(s.recoveries, 1);
        assert_in_range(s.recovered_at, 201, 206);
    }
}

TEST(light_traffic_takes_longer_and_does_not_flap)
{
    srand48(3);
    for (int run = 0; run < 10; run++) {
        history s = play(150, 0.07, 50, 250, 0);
        assert_int_equal(s.falls, 1);
        assert_in_range(s.fell_at, 50, 90);
        assert_in_range(s.recovered_at, 250, 290);
    }
}

TEST(a_fall_under_the_least_drop_is_ignored_however_significant)
{
    srand48(4);
    assert_int_equal(play(10000, 0.015, 100, 300, 0).falls, 0);
}

TEST(a_rate_that_always_varies_widens_the_threshold)
{
    srand48(5);
    history s = play(4000, 0.2, 300, 310, 0.045);
    assert_int_equal(s.fell_at, 300);
    assert_true(s.fell_before < 48); /* while the dispersion was being estimated */
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(chance_alone_is_no_fall_however_light_the_traffic),
        cmocka_unit_test(five_points_are_found_within_three_windows_and_only_once),
        cmocka_unit_test(light_traffic_takes_longer_and_does_not_flap),
        cmocka_unit_test(a_fall_under_the_least_drop_is_ignored_however_significant),
        cmocka_unit_test(a_rate_that_always_varies_widens_the_threshold),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
