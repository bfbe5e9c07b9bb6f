#include "agent/state/journal.h"

#include <sys/stat.h>

#include "core/base/buffer.h"
#include "tests/support/check.h"

typedef struct {
    request last;
    size_t count;
} replayed;

static void keep_last(void *context, const request *requests, size_t count)
{
    replayed *seen = context;
    seen->last = requests[count - 1];
    seen->count += count;
}

static journal *open_journal(uint64_t serial, class_table *classes, replayed *seen)
{
    error err;
    mkdir(scratch_path("state"), 0700);
    journal *j = journal_open(scratch_path("state"), serial, classes, keep_last, seen, &err);
    assert_non_null(j);
    return j;
}

/* Its class is the second of a new table. */
static request full_request(class_table *classes)
{
    class_table_intern(classes, "web", 3);
    return (request){.key = 11,
                     .time_us = 22,
                     .size = 33,
                     .bytes = 44,
                     .upstream_bytes = (UINT64_C(1) << 50) - 2,
                     .outcome = OUTCOME_EXPIRED,
                     .is_partial = 1,
                     .ttl_s = 55,
                     .class_id = class_table_intern(classes, "video", 5),
                     .flags = REQUEST_MISS,
                     .skip = SKIP_NO_STORE};
}

TEST(every_field_comes_back_after_its_own_checkpoint_alone)
{
    class_table *before = class_table_new(8), *after = class_table_new(8);
    const request sent = full_request(before);
    replayed seen = {0};
    journal *j = open_journal(7, before, &seen);
    journal_append(j, before, (request[]){sent, sent}, 2);
    journal_close(j);

    journal_close(open_journal(7, after, &seen));
    assert_int_equal(seen.count, 2);
    assert_string_equal(class_table_name(after, seen.last.class_id), "video");
    assert_memory_equal(&seen.last, &sent, sizeof sent);

    journal_close(open_journal(8, after, &seen));
    assert_int_equal(seen.count, 2);
    class_table_free(before);
    class_table_free(after);
}

/* The file has that request twice, after checkpoint 7. */
TEST(version_2_is_replayed)
{
    error err;
    AUTO(buffer) kept = {0};
    assert_ok(buffer_read_file(&kept, TEST_DATA "/formats/journal-v2", 4096, &err), err);
    mkdir(scratch_path("state"), 0700);
    scratch_file("state/journal", kept.data, kept.length);
    class_table *before = class_table_new(8), *after = class_table_new(8);
    const request sent = full_request(before);
    replayed seen = {0};
    journal_close(open_journal(7, after, &seen));
    assert_int_equal(seen.count, 2);
    assert_string_equal(class_table_name(after, seen.last.class_id), "video");
    assert_memory_equal(&seen.last, &sent, sizeof sent);
    class_table_free(before);
    class_table_free(after);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_field_comes_back_after_its_own_checkpoint_alone),
        cmocka_unit_test(version_2_is_replayed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
