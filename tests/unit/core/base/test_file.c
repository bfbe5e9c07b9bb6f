#include <glob.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/buffer.h"
#include "core/base/file.h"
#include "core/base/mem.h"
#include "tests/support/check.h"

static void assert_holds(const char *path, const char *text)
{
    buffer bytes = {0};
    error err;
    assert_ok(buffer_read_file(&bytes, path, 100, &err), err);
    assert_string_equal(bytes.data, text);
    buffer_free(&bytes);
}

/* Hidden ones too. */
static size_t count_files_named(const char *pattern)
{
    glob_t found = {0};
    glob(scratch_path(pattern), GLOB_PERIOD, NULL, &found);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

TEST(the_old_file_stays_until_the_new_one_is_kept)
{
    static const file_kind kinds[] = {FILE_OUTPUT, FILE_STATE, FILE_BACKUP};
    for (size_t i = 0; i < 2 * COUNT_OF(kinds); i++) {
        const char *path = scratch_text("replaced", "old");
        bool keep = i % 2;
        file_draft draft;
        error err;
        assert_ok(file_draft_open(&draft, path, kinds[i / 2], &err), err);
        fputs("new", draft.file);
        fflush(draft.file);
        assert_holds(path, "old");
        assert_int_equal(count_files_named("*replaced*"), 2);
        assert_int_equal(file_draft_close(&draft, keep, &err), keep);
        assert_holds(path, keep ? "new" : "old");
        assert_int_equal(count_files_named("*replaced*"), 1);
    }
}

TEST(an_output_is_written_through_a_link)
{
    const char *target = scratch_text("target", "old"), *link = scratch_path("link");
    error err;
    assert_int_equal(symlink(target, link), 0);
    assert_ok(file_write(link, FILE_OUTPUT, "new", 3, &err), err);
    assert_holds(target, "new");
}

TEST(only_its_owner_can_read_a_backup)
{
    error err;
    struct stat status;
    assert_ok(file_write(scratch_path("backup"), FILE_BACKUP, NULL, 0, &err), err);
    assert_int_equal(stat(scratch_path("backup"), &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
}

TEST(a_failure_names_the_path_and_the_cure)
{
    error err;
    assert_false(file_write(scratch_path("absent/file"), FILE_STATE, "x", 1, &err));
    assert_contains(err.text, "absent/file: cannot write");
    assert_contains(err.text, "a directory that exists");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_old_file_stays_until_the_new_one_is_kept),
        cmocka_unit_test(an_output_is_written_through_a_link),
        cmocka_unit_test(only_its_owner_can_read_a_backup),
        cmocka_unit_test(a_failure_names_the_path_and_the_cure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
