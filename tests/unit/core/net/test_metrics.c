/* The expected text follows Prometheus's exposition format, version 0.0.4. */
#include <math.h>

#include "core/net/metrics.h"
#include "tests/support/check.h"

TEST(the_name_decides_the_type)
{
    buffer out = {0};
    metrics_single(&out, "lines_total", "Lines \\ read.", 12345678901234567168.0);
    metrics_single(&out, "total_bytes", "Bytes.", 0.25);
    assert_string_equal(out.data, "# HELP lines_total Lines \\\\ read.\n"
                                  "# TYPE lines_total counter\n"
                                  "lines_total 12345678901234567168\n"
                                  "# HELP total_bytes Bytes.\n"
                                  "# TYPE total_bytes gauge\n"
                                  "total_bytes 0.25\n");
    buffer_free(&out);
}

TEST(a_label_stays_one_quoted_value)
{
    static const metric m = {"m", ""};
    buffer out = {0};
    METRICS_LABELLED(&out, &m, 1, "class", "a\"b\\c\n\xff", "pop", "Zürich");
    assert_string_equal(out.data, "m{class=\"a\\\"b\\\\c\\\\x0A\\\\xFF\",pop=\"Zürich\"} 1\n");
    buffer_free(&out);
}

TEST(numbers_that_are_not_finite_have_their_own_words)
{
    static const metric m = {"m", ""};
    buffer out = {0};
    metrics_sample(&out, &m, NAN, NULL);
    metrics_sample(&out, &m, INFINITY, NULL);
    metrics_sample(&out, &m, -INFINITY, NULL);
    assert_string_equal(out.data, "m NaN\nm +Inf\nm -Inf\n");
    buffer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_name_decides_the_type),
        cmocka_unit_test(a_label_stays_one_quoted_value),
        cmocka_unit_test(numbers_that_are_not_finite_have_their_own_words),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
