#include "tests/support/check.h"

#include <math.h>

#include "collector/report/report.h"

static const report_column columns[] = {
    {"class", "class", REPORT_TEXT},
    {"size", "size", REPORT_BYTES},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"warming", NULL, REPORT_FLAG},
    {NULL},
};

static void print_json(const report *r, FILE *out)
{
    json_t *json = report_json(r);
    json_dumpf(json, out, JSON_COMPACT | JSON_REAL_PRECISION(12));
    json_decref(json);
}

/* The text is valid until the next call. */
static const char *printed(void (*print)(const report *, FILE *), const report *r)
{
    static char text[4096];
    FILE *out = fmemopen(text, sizeof text, "w");
    print(r, out);
    fputc('\0', out);
    fclose(out);
    return text;
}

TEST(one_table_prints_in_three_ways)
{
    report *r = report_new();
    report_note(r, "A note.");
    report_warn(r, "a warning");
    report_set(r, "servers", json_of_number(2));
    report_table *t = report_add_table(r, "rows", "Title", columns);
    assert_false(report_has_rows(r));
    REPORT_ROW(t, {.text = "web"}, {1.5e9}, {2.0 / 3}, {0.25}, {1});
    REPORT_ROW(t, {.text = "vidéo-hd"}, {2000}, {0.5}, {NAN}, {0});
    report_advise(r, "First.");
    report_advise(r, "Second.");
    assert_true(report_has_rows(r));
    assert_string_equal(printed(report_print_csv, r),
                        "class,size,request_hit_rate,byte_hit_rate,warming\n"
                        "web,1500000000,0.666667,0.250000,1\n"
                        "vidéo-hd,2000,0.500000,,0\n");
    assert_string_equal(
        printed(print_json, r),
        "{\"servers\":2,\"rows\":[{\"class\":\"web\",\"size\":1500000000,"
        "\"request_hit_rate\":0.666667,\"byte_hit_rate\":0.25,\"warming\":true},"
        "{\"class\":\"vidéo-hd\",\"size\":2000,\"request_hit_rate\":0.5,\"byte_hit_rate\":null,"
        "\"warming\":false}],\"advice\":\"First. Second.\",\"warnings\":[\"a warning\"]}");
    assert_string_equal(printed(report_print_terminal, r),
                        "A note.\n\n"
                        "Title\n"
                        "  class       size  request hits  byte hits\n"
                        "  web       1.5 GB         66.7%      25.0%\n"
                        "  vidéo-hd    2 kB         50.0%\n\n"
                        "First. Second.\n");
    report_free(r);
}

TEST(a_table_goes_only_where_it_has_a_key_or_a_title)
{
    static const report_column one[] = {{"n", "n", REPORT_COUNT}, {NULL}};
    report *r = report_new();
    REPORT_ROW(report_add_table(r, "rows", NULL, one), {1});
    REPORT_ROW(report_add_table(r, NULL, "", one), {2000});
    assert_string_equal(printed(report_print_csv, r), "n\n1\n");
    assert_string_equal(printed(print_json, r),
                        "{\"rows\":[{\"n\":1}],\"advice\":null,\"warnings\":[]}");
    assert_string_equal(printed(report_print_terminal, r), "      n\n  2,000\n");
    report_free(r);
}

TEST(a_users_text_stays_text)
{
    static const report_column one[] = {{"class", "class", REPORT_TEXT}, {NULL}};
    report *r = report_new();
    report_table *t = report_add_table(r, "rows", "", one);
    REPORT_ROW(t, {.text = "a,\"b\""});
    REPORT_ROW(t, {.text = "=1+1"});
    REPORT_ROW(t, {.text = "\033[2J\xff"});
    assert_contains(printed(report_print_csv, r), "\n\"a,\"\"b\"\"\"\n");
    assert_contains(printed(report_print_csv, r), "'=1+1");
    assert_contains(printed(report_print_terminal, r), "  \\x1B[2J\\xFF\n");
    report_free(r);
}

TEST(what_rests_on_a_missing_weight_is_left_out)
{
    report *r = report_new();
    report_provenance(r)->missing_weights = WEIGHT_BYTES;
    REPORT_ROW(report_add_table(r, "rows", NULL, columns), {.text = "*"}, {10}, {0.5}, {0.25}, {0});
    report_advise(r, "It hits 25%% of bytes.");
    report_advise(r, "It hits half of the requests.");
    report_add_plot(
        r, &(report_plot){"Plot", REPORT_BYTES, REPORT_RATE, .names = {"bytes", "requests"}});
    assert_contains(printed(report_print_csv, r), "\n*,10,0.500000,,0\n");
    assert_contains(printed(print_json, r), "\"advice\":\"It hits half of the requests.\"");
    assert_contains(printed(report_print_terminal, r), "Plot   * requests\n");
    report_free(r);
}

TEST(a_plot_puts_each_point_in_its_row)
{
    report_plot plot = {"Step", REPORT_COUNT, REPORT_RATE, .names = {"hits"}};
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        plot.x[i] = i;
        plot.y[0][i] = i < 2 ? 0.2 : i < 3 ? 0.8 : 0;
    }
    report *r = report_new();
    report_add_plot(r, &plot);
    const char *text = printed(report_print_terminal, r);
    assert_contains(text, "100.0% |\n");
    assert_contains(text, " 80.0% |  *\n");
    assert_contains(text, " 20.0% |**\n");
    assert_contains(text, " 0           12          24 ");
    report_free(r);
}

TEST(json_says_how_the_windows_were_merged)
{
    report *r = report_new();
    *report_provenance(r) = (provenance){
        .merged = true, .windows = {[SNAPSHOT_MEASURED] = 1, [SNAPSHOT_MIXED] = 3}, .mix = "web*2"};
    assert_contains(printed(print_json, r), "{\"merge\":\"sum\",\"merged_windows\":{\"none\":1,"
                                            "\"sum\":3,\"replay\":0},\"mix\":\"web*2\",");
    report_free(r);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_table_prints_in_three_ways),
        cmocka_unit_test(a_table_goes_only_where_it_has_a_key_or_a_title),
        cmocka_unit_test(a_users_text_stays_text),
        cmocka_unit_test(what_rests_on_a_missing_weight_is_left_out),
        cmocka_unit_test(a_plot_puts_each_point_in_its_row),
        cmocka_unit_test(json_says_how_the_windows_were_merged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
