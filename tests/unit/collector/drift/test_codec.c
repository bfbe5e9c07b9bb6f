/* tests/e2e/service/test_drift.py opens the files of each stored version. */
#include "collector/drift/codec.h"

#include "tests/support/check.h"

static bool reads(const char *bytes, size_t length)
{
    watch *w = watch_new("a", NULL, NULL);
    bool ok = codec_read_watch(w, bytes, length);
    watch_free(w);
    return ok;
}

static buffer encoded_watch(alert_cause cause)
{
    watch *w = watch_new("a", NULL, NULL);
    w->health.last.start_s = 1.5;
    watch_add_class(w, 7, "web")->episodes[SLOT_PREDICTED].figures.cause = cause;
    buffer out = {0};
    codec_write_watch(w, &out);
    watch_free(w);
    return out;
}

TEST(the_bytes_are_little_endian_after_the_version)
{
    buffer b = encoded_watch(CAUSE_RESIZED);
    assert_memory_equal(b.data, "CPDRIFT\x04\0\0\0\0\0\0\xf8\x3f", 16);
    watch *w = watch_new("a", NULL, NULL);
    assert_true(codec_read_watch(w, b.data, b.length));
    assert_string_equal(watch_find(w, 7)->name, "web");
    assert_int_equal(watch_find(w, 7)->episodes[SLOT_PREDICTED].figures.cause, CAUSE_RESIZED);
    watch_free(w);
    buffer_free(&b);
}

TEST(a_cut_state_a_later_version_and_an_unknown_cause_are_refused)
{
    buffer b = encoded_watch(CAUSE_RESIZED), unknown = encoded_watch(CAUSE_SKIPPING + 1);
    for (size_t length = 0; length < b.length; length += 1 + length / 100)
        assert_false(reads(b.data, length));
    assert_false(reads(b.data, b.length - 1));
    b.data[7]++;
    assert_false(reads(b.data, b.length));
    assert_false(reads(unknown.data, unknown.length));
    buffer_free(&b);
    buffer_free(&unknown);
}

TEST(an_hour_keeps_numbers_past_the_range_of_a_float_and_only_its_own_length_reads)
{
    record_class whole = {RECORD_WHOLE, NULL, {.size_squares = 1e60}};
    buffer b = {0};
    codec_write_hour(3600, &(record){{.lines = 12}, &whole, 1}, &b);
    record r = codec_read_hour(3600, b.data, b.length);
    assert_near(r.period.lines, 12, 0);
    assert_near(record_find(&r, RECORD_WHOLE)->size_squares, 1e60, 1e54);
    assert_int_equal(codec_read_hour(7200, b.data, b.length).count, 0);
    assert_int_equal(codec_read_hour(3600, b.data, b.length - 1).count, 0);
    record_clear(&r);
    buffer_free(&b);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_bytes_are_little_endian_after_the_version),
        cmocka_unit_test(a_cut_state_a_later_version_and_an_unknown_cause_are_refused),
        cmocka_unit_test(
            an_hour_keeps_numbers_past_the_range_of_a_float_and_only_its_own_length_reads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
