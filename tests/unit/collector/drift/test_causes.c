/* The expected values are closed forms: for N objects of one size, asked for at random at a rate r,
 * a reuse comes within t with the chance 1 - exp(-r t / N), and that share of them was used. */
#include "collector/drift/baseline.h"

#include <math.h>

#include "tests/support/check.h"

typedef struct {
    double objects, per_s;
} pool;

static double used(pool p, double age_s)
{
    return 1 - exp(-p.per_s * age_s / p.objects);
}

static double true_rate(pool own, pool other, double cache_objects)
{
    double low = 0, high = 1e7;
    for (int i = 0; i < 60; i++) {
        double age_s = (low + high) / 2;
        bool over =
            own.objects * used(own, age_s) + other.objects * used(other, age_s) > cache_objects;
        *(over ? &high : &low) = age_s;
    }
    return used(own, low);
}

static class_view view(pool own, pool other, double cache_objects, double storable)
{
    const double seconds = 3600, requests = own.per_s * seconds;
    class_view v = {{1, seconds, seconds, cache_objects * seconds, 1e6 * seconds, seconds}};
    weighted_tally side = {requests / storable, requests,
                           requests * true_rate(own, other, cache_objects),
                           .weight_squares = requests / storable};
    for (int age = 0; age < RECORD_AGES; age++) {
        double age_s = view_age_s(age);
        side.reuses[age] = requests * used(own, age_s);
        v.own.footprint[age] = seconds * own.objects * used(own, age_s);
        v.footprint[age] = v.own.footprint[age] + seconds * other.objects * used(other, age_s);
    }
    v.own.by[BY_REQUESTS] = v.own.by[BY_BYTES] = side;
    return v;
}

static const pool web = {1e4, 2}, video = {1e5, 1}, wider_web = {2e4, 2}, busier_video = {1e5, 3};

TEST(a_lone_change_gets_all_of_the_loss)
{
    const struct {
        alert_cause cause;
        class_view now;
    } cases[] = {
        {CAUSE_REUSE, view(wider_web, video, 1e4, 1)},
        {CAUSE_UNSTORABLE, view(web, video, 1e4, 0.8)},
        {CAUSE_NEIGHBOURS, view(web, busier_video, 1e4, 1)},
        {CAUSE_RESIZED, view(web, video, 5e3, 1)},
    };
    class_view before = view(web, video, 1e4, 1);
    for (int i = 0; i < 4; i++) {
        double losses[CAUSES] = {0};
        double fall = true_rate(web, video, 1e4) - baseline_hit_rate(cases[i].now.own.by);
        view_attribute_fall(&before, &cases[i].now, BY_REQUESTS, false, losses);
        assert_true(fall > 0.1);
        for (alert_cause cause = 0; cause < CAUSES; cause++)
            assert_near(losses[cause], cause == cases[i].cause ? fall : 0, 1e-9);
    }
}

TEST(two_changes_share_the_loss_by_both_orders)
{
    double neither = true_rate(web, video, 1e4), both = true_rate(wider_web, busier_video, 1e4);
    double own = true_rate(wider_web, video, 1e4), other = true_rate(web, busier_video, 1e4);
    class_view before = view(web, video, 1e4, 1), now = view(wider_web, busier_video, 1e4, 1);
    double losses[CAUSES] = {0};
    view_attribute_fall(&before, &now, BY_REQUESTS, false, losses);
    assert_near(losses[CAUSE_REUSE], (neither - own + other - both) / 2, 0.003);
    assert_near(losses[CAUSE_NEIGHBOURS], (neither - other + own - both) / 2, 0.003);
}

TEST(the_restoring_size_restores)
{
    double wanted = true_rate(web, video, 1e4);
    class_view now = view(wider_web, busier_video, 1e4, 1);
    double size = view_size_for(&now, BY_REQUESTS, wanted - baseline_hit_rate(now.own.by));
    assert_near(true_rate(wider_web, busier_video, size), wanted, 0.005);
    now = view(web, video, 1e4, 0.4);
    assert_true(isnan(view_size_for(&now, BY_REQUESTS, wanted - baseline_hit_rate(now.own.by))));
}

/* The days taken, of seven on which the cache had these sizes. 0 is a day that was not kept. */
static unsigned days_taken(double today, const double sizes[BASELINE_DAYS], unsigned drifted)
{
    record_class wholes[BASELINE_DAYS];
    record days[BASELINE_DAYS];
    for (int d = 0; d < BASELINE_DAYS; d++) {
        class_view v = view(web, video, sizes[d], 1);
        wholes[d] = (record_class){RECORD_WHOLE, NULL, v.own};
        days[d] = (record){v.period, &wholes[d], sizes[d] > 0};
    }
    class_view now = view(web, video, today, 1);
    static const record none;
    baseline_inputs in = {days, drifted, .least_drop = 0.03, .recent = &none};
    return baseline_find(&in, RECORD_WHOLE, &now).days;
}

TEST(the_baseline_leaves_out_outliers_and_learns_a_weekly_pattern)
{
    assert_int_equal(days_taken(1e4, (double[]){1e4, 1e4, 2e4, 1e4, 5e3, 1e4, 1e4}, 0), 0x6b);
    assert_int_equal(days_taken(1e4, (double[BASELINE_DAYS]){2e4, 1e4}, 0), 0x02);
    assert_int_equal(days_taken(1e4, (double[BASELINE_DAYS]){5e3, 5e3, 1e4}, 0x03), 0x04);
    assert_int_equal(days_taken(1e4, (double[BASELINE_DAYS]){5e3, 5e3}, 0x03), 0);
    assert_int_equal(days_taken(1e4, (double[]){1e4, 1e4, 1e4, 1e4, 1e4, 7e3, 7e3}, 0), 0x1f);
    assert_int_equal(days_taken(7e3, (double[]){1e4, 1e4, 1e4, 1e4, 1e4, 7e3, 7e3}, 0), 0x40);
    const double once_low[] = {1e4, 1e4, 1e4, 1e4, 1e4, 1e4, 7e3};
    assert_int_equal(days_taken(7e3, once_low, 0x40), 0x3f);
    assert_int_equal(days_taken(7e3, once_low, 0x2040), 0x40);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_change_gets_all_of_the_loss),
        cmocka_unit_test(two_changes_share_the_loss_by_both_orders),
        cmocka_unit_test(the_restoring_size_restores),
        cmocka_unit_test(the_baseline_leaves_out_outliers_and_learns_a_weekly_pattern),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
