#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/base/units.h"
#include "tests/support/check.h"

typedef bool parser(const char *text, double *value, error *err);

TEST(quantities_read_as_people_write_them)
{
    static const struct {
        parser *parse;
        const char *text;
        double value;
    } cases[] = {
        {units_parse_size, "4096", 4096},
        {units_parse_size, "1e9", 1e9},
        {units_parse_size, "10GB", 1e10},
        {units_parse_size, "10 gb", 1e10},
        {units_parse_size, "1.5GiB", 1610612736},
        {units_parse_size, "64m", 67108864},
        {units_parse_duration, "90", 90},
        {units_parse_duration, "250ms", 0.25},
        {units_parse_duration, "1h30m", 5400},
        {units_parse_duration, "1w", 604800},
        {units_parse_bps, "40Mbps", 4e7},
        {units_parse_time, "2026-01-01", 1767225600},
        {units_parse_time, "2026-01-01T01:00+01:00", 1767225600},
        {units_parse_time, "2024-02-29T12:00:30Z", 1709208030},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        double value;
        error err;
        assert_ok(cases[i].parse(cases[i].text, &value, &err), err);
        assert_near(value, cases[i].value, 0);
    }
}

TEST(anything_else_is_refused_with_an_example)
{
    static const struct {
        parser *parse;
        const char *text;
    } cases[] = {
        {units_parse_size, ""},
        {units_parse_size, "-1GB"},
        {units_parse_size, "10XB"},
        {units_parse_size, "nan"},
        {units_parse_size, "1e999"},
        {units_parse_number, "inf"},
        {units_parse_number, "4 dollars"},
        {units_parse_duration, "5 parsecs"},
        {units_parse_time, "2026-02-30"},
        {units_parse_time, "yesterday"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        double value;
        error err;
        if (cases[i].parse(cases[i].text, &value, &err))
            fail_msg("'%s' was taken", cases[i].text);
        assert_contains(err.text, "Write");
    }
}

TEST(quantities_print_in_three_figures)
{
    assert_string_equal(units_bytes(1.254e9).text, "1.25 GB");
    assert_string_equal(units_bytes(999.9e6).text, "1 GB");
    assert_string_equal(units_bps(40.34e6).text, "40.3 Mbps");
    assert_string_equal(units_duration(12600).text, "3.5 h");
    assert_string_equal(units_count(1234567).text, "1,234,567");
    assert_string_equal(units_time(1767225600).text, "2026-01-01T00:00:00Z");
}

TEST(text_is_cleaned_and_cut_between_characters)
{
    char out[32];
    text_clean(out, sizeof out, "a\x1b[2J\xff\n", 7);
    assert_string_equal(out, "a\\x1B[2J\\xFF\\x0A");
    text_clean(out, 6, "ééé", 6);
    assert_string_equal(out, "éé");
    assert_int_equal(text_width("éé"), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quantities_read_as_people_write_them),
        cmocka_unit_test(anything_else_is_refused_with_an_example),
        cmocka_unit_test(quantities_print_in_three_figures),
        cmocka_unit_test(text_is_cleaned_and_cut_between_characters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
