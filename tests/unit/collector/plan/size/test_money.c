/* Expected values are from Kelly and Reeves, "Optimal Web Cache Sizing", section 2.3. */
#include "tests/support/check.h"

#include <stdio.h>

#include "collector/plan/size/tariff.h"
#include "core/base/mem.h"

static const money_terms for_ever = {0.05, 0};

static double bandwidth_cost(double once, double yearly, double bps)
{
    char text[100];
    snprintf(text, sizeof text, "%.1f once + %.0f/year per %.3fbps", once, yearly, bps);
    error err;
    double usd_per_byte;
    assert_ok(money_parse_transfer(text, for_ever, &usd_per_byte, &err), err);
    return money_bandwidth_cost(for_ever, usd_per_byte);
}

TEST(leased_lines_cost_what_table_2_says)
{
    static const struct {
        double kbps, installation, yearly[2], cost[2];
    } lines[] = {
        {56, 6602, {8395, 9520}, {24.93, 28.14}},   {64, 3763, {7484, 8609}, {19.18, 21.99}},
        {128, 3763, {8504, 10609}, {10.87, 13.50}}, {256, 9880, {10377, 13217}, {6.79, 8.57}},
        {384, 10224, {11996, 15326}, {5.21, 6.60}}, {128, 7307, {14077, 16182}, {18.05, 20.68}},
        {256, 7307, {14842, 17682}, {9.50, 11.28}}, {384, 7307, {15352, 18682}, {6.55, 7.93}},
        {768, 7307, {16882, 20682}, {3.59, 4.38}},  {1500, 7307, {19942, 24682}, {2.17, 2.67}},
        {3000, 9962, {35344, 40163}, {1.91, 2.17}},
    };
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        for (int kind = 0; kind < 2; kind++)
            assert_near(
                bandwidth_cost(lines[i].installation, lines[i].yearly[kind], 1000 * lines[i].kbps),
                lines[i].cost[kind], 0.007); /* the table prints 7.936 as 7.93 */
}

TEST(shared_ethernet_costs_what_table_3_says)
{
    static const double rows[][2] = {
        {1, 0.020643},  {5, 0.111276},  {10, 0.242704},  {15, 0.394284},
        {20, 0.566016}, {25, 0.757900}, {30, 0.969936},  {40, 1.454464},
        {50, 2.019600}, {75, 3.785100}, {100, 6.054400},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        double clients = rows[i][0], price = 1.1 * (clients * 458 + 23000);
        /* The table cuts each price to whole dollars. */
        assert_near(bandwidth_cost((int)(price + 1e-6), 0, 1e7 / clients), rows[i][1], 1e-6);
    }
}

TEST(present_value_is_the_sum_of_discounted_payments)
{
    assert_near(money_present_value(for_ever, 37 / 12.0), 740, 1e-9);
    /* The paper's appliance: $600 a month repays $40,000 in the seventh year. */
    assert_true(money_present_value((money_terms){0.05, 6}, 600) < 40000);
    assert_true(money_present_value((money_terms){0.05, 7}, 600) > 40000);
    double sum = 0, discount = 1;
    for (int month = 0; month < 36; month++)
        sum += 100 * (discount /= 1 + 0.08 / 12);
    assert_near(money_present_value((money_terms){0.08, 3}, 100), sum, 1e-9);
    assert_near(money_present_value((money_terms){0, 3}, 100), 3600, 0);
}

TEST(prices_are_read_in_each_form)
{
    const money_terms terms = {0, 5};
    error err;
    double usd;
    assert_ok(money_parse_monthly(" $600 once+24/year + 1e+1/month + 3 ", terms, &usd, &err), err);
    assert_near(usd, 10 + 2 + 10 + 3, 1e-12);
    assert_ok(money_parse_storage("240\u00a0once per 4\u00a0TB", terms, &usd, &err), err);
    assert_near(usd * 1e12, 1, 1e-12);
    assert_ok(money_parse_transfer("20 per 1TB", terms, &usd, &err), err);
    assert_near(usd * 1e9, 0.02, 1e-12);
    assert_ok(money_parse_transfer("324 per 1Gbps", terms, &usd, &err), err);
    assert_near(usd * 1e12, 1, 1e-12);
    assert_ok(money_parse_requests("0.0075 per 10000", &usd, &err), err);
    assert_near(usd * 1e6, 0.75, 1e-12);
    static const char *const wrong[] = {"",    "-1",   "nan",      "inf",       "0x10",  "1,5",
                                        "1 +", "1e99", "3/decade", "5 per 0GB", "5 per", "2/year"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        assert_false(money_parse_transfer(wrong[i], terms, &usd, &err));
        assert_contains(err.text, "is not a price");
    }
}

TEST(hours_wrap_past_midnight_and_follow_the_offset)
{
    tariff_settings settings = {.utc_offset_h = -5.5};
    text_list_add(&settings.hours, "22-2=3");
    text_list_add(&settings.hours, "09:00=0");
    tariff t;
    error err;
    assert_ok(tariff_read(&settings, for_ever, NULL, &t, &err), err);
    const double hour = 3600, midnight = 20000 * 86400.0 + 5.5 * hour;
    static const double moments[][2] = {{0, 3}, {1.99, 3}, {2, 1}, {9, 0}, {10, 1}, {-2, 3}};
    for (size_t i = 0; i < COUNT_OF(moments); i++) {
        double at = midnight + moments[i][0] * hour;
        assert_near(tariff_hour_factor(&t, at, at), moments[i][1], 0);
    }
    assert_near(tariff_hour_factor(&t, midnight + 1.5 * hour, midnight + 2.5 * hour), 2, 1e-12);
    assert_near(tariff_hour_factor(&t, midnight - hour, midnight + 71 * hour), 31 / 24.0, 1e-12);
    tariff_free(&t);
    text_list_free(&settings.hours);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(leased_lines_cost_what_table_2_says),
        cmocka_unit_test(shared_ethernet_costs_what_table_3_says),
        cmocka_unit_test(present_value_is_the_sum_of_discounted_payments),
        cmocka_unit_test(prices_are_read_in_each_form),
        cmocka_unit_test(hours_wrap_past_midnight_and_follow_the_offset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
