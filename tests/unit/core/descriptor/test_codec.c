#include <stdlib.h>
#include <string.h>

#include "core/descriptor/codec.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

static profiling *one_window(size_t count)
{
    request *requests = skewed_requests(3, count, 2, 100000, 1000);
    profile_settings settings = {.memory_bytes = 0x1p19, .server = "a", .pop = "b"};
    profiling *p = profiling_run(settings, 2, requests, count);
    assert_int_equal(p->count, 1);
    free(requests);
    return p;
}

static void assert_same_curves(const snapshot *a, const snapshot *b, double tolerance)
{
    assert_memory_equal(&a->total, &b->total, sizeof a->total);
    for (int octave = 12; octave < 31; octave++)
        for (size_t c = 0; c < a->class_count; c++) {
            double size = 1.3 * (1 << octave), bytes = a->classes[c].total.bytes;
            curve_point x = curve_of_snapshot(a, c, size), y = curve_of_snapshot(b, c, size);
            assert_near(y.hits.bytes / bytes, x.hits.bytes / bytes, tolerance);
            assert_near(y.occupancy_bytes / size, x.occupancy_bytes / size, tolerance);
            assert_near(descriptor_hits_alone(&b->classes[c], size).bytes / bytes,
                        descriptor_hits_alone(&a->classes[c], size).bytes / bytes, tolerance);
        }
}

TEST(a_snapshot_comes_back_to_its_stated_precision)
{
    profiling *p = one_window(100000);
    const snapshot *s = p->snapshots[0];
    for (codec_precision precision = CODEC_FINE; precision <= CODEC_COMPACT; precision++) {
        buffer frame = {0};
        error err;
        codec_encode(s, precision, &frame);
        snapshot *back = codec_decode(frame.data, frame.length, &err);
        assert_ok(back, err);
        assert_same_curves(s, back, precision == CODEC_FINE ? 1e-8 : 1e-3);
        assert_string_equal(back->pop, "b");
        assert_int_equal(back->classes[1].sample.count, s->classes[1].sample.count);
        assert_memory_equal(back->classes[1].sample.entries, s->classes[1].sample.entries,
                            s->classes[1].sample.count * sizeof(sample_entry));
        snapshot_free(back);
        buffer_free(&frame);
    }
    profiling_free(p);
}

TEST(coarsening_keeps_the_totals_and_nearly_the_curve)
{
    profiling *p = one_window(100000);
    snapshot *coarse = snapshot_copy(p->snapshots[0]);
    assert_true(coarse->classes[0].reuse_count > 300);
    for (size_t c = 0; c < coarse->class_count; c++)
        descriptor_coarsen(&coarse->classes[c], 300);
    assert_true(coarse->classes[0].reuse_count <= 300);
    assert_same_curves(p->snapshots[0], coarse, 0.005);
    snapshot_free(coarse);
    profiling_free(p);
}

TEST(any_changed_byte_and_any_cut_is_refused)
{
    profiling *p = one_window(40);
    buffer frame = {0};
    error err;
    codec_encode(p->snapshots[0], CODEC_COMPACT, &frame);
    for (size_t at = 0; at < frame.length; at++) {
        assert_null(codec_decode(frame.data, at, &err));
        for (int bit = 0; bit < 8; bit++) {
            frame.data[at] ^= (char)(1 << bit);
            assert_null(codec_decode(frame.data, frame.length, &err));
            frame.data[at] ^= (char)(1 << bit);
        }
    }
    buffer_free(&frame);
    profiling_free(p);
}

TEST(a_newer_version_is_named_as_that)
{
    profiling *p = one_window(40);
    buffer frame = {0};
    error err;
    codec_encode(p->snapshots[0], CODEC_FINE, &frame);
    char *magic = memmem(frame.data, frame.length, "CPFD", 4);
    assert_non_null(magic);
    magic[5] = CODEC_VERSION + 1; /* past the next field's tag */
    assert_null(codec_decode(frame.data, frame.length, &err));
    assert_contains(err.text, "version 2");
    buffer_free(&frame);
    profiling_free(p);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_snapshot_comes_back_to_its_stated_precision),
        cmocka_unit_test(coarsening_keeps_the_totals_and_nearly_the_curve),
        cmocka_unit_test(any_changed_byte_and_any_cut_is_refused),
        cmocka_unit_test(a_newer_version_is_named_as_that),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
