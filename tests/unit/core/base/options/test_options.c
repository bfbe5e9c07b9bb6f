#include <string.h>

#include "core/base/mem.h"
#include "core/base/options/options.h"
#include "tests/support/check.h"

typedef struct {
    bool exact;
    const char *output;
    text_list inputs;
    double window_s;
    int method;
} settings;

static const option_spec table[] = {
    {"exact", OPTION_FLAG, offsetof(settings, exact)},
    {"output", OPTION_TEXT, offsetof(settings, output), "FILE", .letter = 'o', .local = true},
    {"input", OPTION_LIST, offsetof(settings, inputs), "LOG"},
    {"window-length", OPTION_DURATION, offsetof(settings, window_s), "DURATION", "5m", "", 1, 3600},
    {"method", OPTION_CHOICE, offsetof(settings, method), "best|local", "best"},
    {NULL},
};

static option_set *bind(settings *s)
{
    *s = (settings){0};
    option_set *set = options_new();
    options_add(set, "", table, s);
    return set;
}

TEST(a_flag_beats_the_file_and_the_file_beats_the_default)
{
    settings s;
    error err;
    text_list operands = {0};
    option_set *set = bind(&s);
    assert_near(s.window_s, 300, 0);
    char *words[] = {"a.log", "--method=local", "-o", "out.fd", "-", "--", "--exact"};
    assert_ok(options_parse(set, COUNT_OF(words), words, &operands, &err), err);
    const char *path =
        scratch_text("a.yaml", "method: best\nwindow_length: 1m\ninput: [x.log, y.log]\n");
    assert_ok(options_load(set, path, &err), err);
    assert_int_equal(s.method, 1);
    assert_near(s.window_s, 60, 0);
    assert_string_equal(s.output, "out.fd");
    assert_string_equal(s.inputs.items[1], "y.log");
    assert_false(s.exact);
    assert_int_equal(operands.count, 3);
    assert_string_equal(operands.items[2], "--exact");
    text_list_free(&operands);
    options_free(set);
}

TEST(a_bad_flag_is_named_with_its_cure)
{
    static char *const cases[][2] = {
        {"--exatc", "Did you mean '--exact'?"},
        {"--method", "--method needs a value"},
        {"--method=worst", "Give one of best|local"},
        {"--window-length=2h", "--window-length: '2h' is out of range"},
        {"stray", "'stray' follows no option"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        settings s;
        error err;
        option_set *set = bind(&s);
        assert_false(options_parse(set, 1, cases[i], NULL, &err));
        assert_contains(err.text, cases[i][1]);
        assert_int_equal(err.kind, ERROR_USAGE);
        options_free(set);
    }
}

TEST(a_bad_config_is_named_with_its_line)
{
    static const char *const cases[][2] = {
        {"exact: true\nmethd: best\n", "bad.yaml:2: "},
        {"exact: true\n\nexact: false\n", "bad.yaml:3: 'exact' is already set on line 1"},
        {"exact: perhaps\n", "bad.yaml:1: exact: 'perhaps' is neither true nor false"},
        {"output: [a, b]\n", "bad.yaml:1: output: takes one value"},
        {"exact: true\n\toutput: a\n", "bad.yaml:2: "},
        {"input: [[[[[[[[[[[[[[[[[[[[a]]]]]]]]]]]]]]]]]]]]\n", "bad.yaml:1: "},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        settings s;
        error err;
        option_set *set = bind(&s);
        assert_false(options_load(set, scratch_text("bad.yaml", cases[i][0]), &err));
        assert_contains(err.text, cases[i][1]);
        options_free(set);
    }
}

TEST(a_config_pasted_or_saved_on_windows_reads_the_same)
{
    static const char utf8[] = "\xef\xbb\xbfoutput: a\r\n";
    static const char utf16[] = "\xff\xfeo\0u\0t\0p\0u\0t\0:\0 \0a\0\r\0\n\0";
    const char *paths[] = {scratch_text("pasted.yaml", "\xc2\xa0output:\xc2\xa0 a\n"),
                           scratch_file("8.yaml", utf8, sizeof utf8 - 1),
                           scratch_file("16.yaml", utf16, sizeof utf16 - 1)};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        settings s;
        error err;
        option_set *set = bind(&s);
        assert_ok(options_load(set, paths[i], &err), err);
        assert_string_equal(s.output, "a");
        options_free(set);
    }
}

TEST(a_local_option_is_not_taken_from_the_network)
{
    settings s;
    error err;
    option_set *set = bind(&s);
    assert_ok(options_assign_remote(set, "method", "local", &err), err);
    assert_false(options_assign_remote(set, "output", "a", &err));
    assert_null(s.output);
    options_free(set);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flag_beats_the_file_and_the_file_beats_the_default),
        cmocka_unit_test(a_bad_flag_is_named_with_its_cure),
        cmocka_unit_test(a_bad_config_is_named_with_its_line),
        cmocka_unit_test(a_config_pasted_or_saved_on_windows_reads_the_same),
        cmocka_unit_test(a_local_option_is_not_taken_from_the_network),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
