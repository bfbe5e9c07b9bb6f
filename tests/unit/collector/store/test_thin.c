#include <stdlib.h>

#include "collector/store/thin/thin.h"
#include "core/descriptor/codec.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

static snapshot *one_window(uint64_t seed, size_t count)
{
    AUTO_FREE request *requests = skewed_requests(seed, count, 2, 100000, 1000);
    profiling *p = profiling_run((profile_settings){.memory_bytes = 0x1p19}, 2, requests, count);
    snapshot *s = snapshot_copy(p->snapshots[0]);
    profiling_free(p);
    return s;
}

static buffer thinned_frame(const snapshot *whole)
{
    AUTO(snapshot) *copy = snapshot_copy(whole);
    buffer frame = {0};
    thin_encode(copy, &frame);
    return frame;
}

static void assert_close_class(const snapshot *whole, const snapshot *thin, size_t c, double most)
{
    const descriptor *a = &whole->classes[c], *b = &thin->classes[c];
    assert_memory_equal(&a->total, &b->total, sizeof a->total);
    assert_memory_equal(&a->cold, &b->cold, sizeof a->cold);
    for (int octave = 12; octave < 31; octave++) {
        double size = 1.3 * (1 << octave);
        curve_point x = curve_of_snapshot(whole, c, size), y = curve_of_snapshot(thin, c, size);
        assert_near(y.hits.requests, x.hits.requests, most * a->total.requests);
        assert_near(y.hits.bytes, x.hits.bytes, most * a->total.bytes);
        assert_near(y.occupancy_bytes, x.occupancy_bytes, 0.01 * size);
        assert_near(descriptor_hits_alone(b, size).bytes, descriptor_hits_alone(a, size).bytes,
                    0.01 * a->total.bytes);
    }
    double before[GRID_T_ROWS], after[GRID_T_ROWS];
    descriptor_mean_footprint(a, before);
    descriptor_mean_footprint(b, after);
    for (size_t row = 0; row < GRID_T_ROWS; row++)
        assert_near(after[row], before[row], 0.02 * before[row] + 1);
    for (size_t i = 0; i < b->sample.count; i++)
        assert_memory_equal(sample_find(&a->sample, b->sample.entries[i].key),
                            &b->sample.entries[i], sizeof(sample_entry));
}

static void assert_close(const snapshot *whole, const buffer *frame, double most)
{
    error err;
    AUTO(snapshot) *thin = thin_decode(frame->data, frame->length, &err);
    assert_ok(thin, err);
    assert_int_equal(thin->class_count, whole->class_count);
    for (size_t c = 0; c < whole->class_count; c++)
        assert_close_class(whole, thin, c, most);
    /* It is exported as an ordinary frame, so it must pass that decoder's checks. */
    AUTO(buffer) exported = {0};
    codec_encode(thin, CODEC_COMPACT, &exported);
    AUTO(snapshot) *read = codec_decode(exported.data, exported.length, &err);
    assert_ok(read, err);
}

TEST(a_thinned_snapshot_has_the_totals_and_nearly_the_curves)
{
    for (uint64_t seed = 1; seed <= 5; seed++) {
        AUTO(snapshot) *whole = one_window(seed, 20000 * seed);
        AUTO(buffer) frame = thinned_frame(whole);
        assert_close(whole, &frame, 0.002);
    }
}

TEST(a_window_of_a_few_requests_loses_none)
{
    for (size_t count = 2; count < 200; count += 13) {
        AUTO(snapshot) *whole = one_window(count, count);
        AUTO(buffer) frame = thinned_frame(whole);
        assert_close(whole, &frame, 0.002);
    }
}

TEST(any_changed_byte_and_any_cut_is_refused)
{
    AUTO(snapshot) *whole = one_window(1, 40);
    AUTO(buffer) frame = thinned_frame(whole);
    error err;
    for (size_t at = 0; at < frame.length; at++) {
        assert_null(thin_decode(frame.data, at, &err));
        frame.data[at] ^= 4;
        assert_null(thin_decode(frame.data, frame.length, &err));
        frame.data[at] ^= 4;
    }
}

/* The file is the first snapshot of snapshot-v1.fd, thinned. */
TEST(version_1_opens)
{
    AUTO(buffer) file = {0};
    AUTO(buffer) frame = {0};
    error err;
    size_t length = 0;
    assert_ok(buffer_read_file(&file, TEST_DATA "/formats/snapshot-v1.fd", 1 << 20, &err) &&
                  buffer_read_file(&frame, TEST_DATA "/formats/thinned-v1.frame", 1 << 20, &err) &&
                  codec_frame_length(file.data, file.length, &length, &err),
              err);
    AUTO(snapshot) *whole = codec_decode(file.data, length, &err);
    assert_true(whole->classes[0].depth_count > 0);
    assert_close(whole, &frame, 0.002);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thinned_snapshot_has_the_totals_and_nearly_the_curves),
        cmocka_unit_test(a_window_of_a_few_requests_loses_none),
        cmocka_unit_test(any_changed_byte_and_any_cut_is_refused),
        cmocka_unit_test(version_1_opens),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
