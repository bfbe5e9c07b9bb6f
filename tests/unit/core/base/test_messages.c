/* Notes, notices and JSON values. */
#include <math.h>
#include <unistd.h>

#include "core/base/buffer.h"
#include "core/base/json.h"
#include "core/base/notes.h"
#include "core/base/notice.h"
#include "tests/support/check.h"

TEST(a_repeated_note_is_kept_once)
{
    notes n = {0};
    notes_add(&n, "Read %d lines.", 3);
    notes_add(&n, "Read 3 lines.");
    notes_warn(&n, "the log is %s", "short");
    notes_warn(NULL, "nobody collects this");
    assert_int_equal(n.remarks.count, 1);
    assert_int_equal(n.warnings.count, 1);
    assert_string_equal(n.warnings.items[0], "the log is short");
    notes_clear(&n);
}

TEST(a_limited_warning_counts_those_held_back)
{
    const char *path = scratch_path("stderr");
    FILE *file = fopen(path, "w");
    int original = dup(STDERR_FILENO);
    dup2(fileno(file), STDERR_FILENO);
    notice_limit limit = {0};
    for (int i = 1; i <= 3; i++)
        notice_warn_limited(&limit, "failure %d", i);
    limit.quiet_until_s -= 60;
    notice_warn_limited(&limit, "failure 4");
    notice_info("done");
    dup2(original, STDERR_FILENO);
    close(original);
    fclose(file);

    buffer text = {0};
    error err;
    assert_ok(buffer_read_file(&text, path, 1000, &err), err);
    assert_string_equal(text.data, "cacheprint: warning: failure 1\n"
                                   "cacheprint: warning: failure 4 (and 2 more like it)\n"
                                   "cacheprint: done\n");
    buffer_free(&text);
}

TEST(any_number_or_text_becomes_json)
{
    json_t *made =
        json_pack("[oooooo]", json_of_number(3), json_of_number(0.5), json_of_number(NAN),
                  json_of_number(1e30), json_of_text(NULL), json_of_text("a\xff"));
    json_t *expected = json_loads("[3, 0.5, null, 1e30, null, \"a\\\\xFF\"]", 0, NULL);
    assert_true(json_equal(made, expected));
    json_decref(made);
    json_decref(expected);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_repeated_note_is_kept_once),
        cmocka_unit_test(a_limited_warning_counts_those_held_back),
        cmocka_unit_test(any_number_or_text_becomes_json),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
