#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/tracegen/fluid.h"
#include "collector/tracegen/spans.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

static const profile_settings exact = {.exact = true, .popularity = true};
static const profile_settings small = {.memory_bytes = 1 << 20, .popularity = true};

static popularity_list spans_of(const profiling *p)
{
    error err;
    popularity_list spans = {0};
    for (size_t i = 0; i < p->count; i++) {
        const buffer *encoded = &p->snapshots[i]->popularity;
        assert_ok(popularity_decode(encoded->data, encoded->length, &spans, &err), err);
    }
    return spans;
}

static profiling *record(profile_settings settings, const request *requests, size_t count)
{
    profiling *p = profiling_start(settings, 1);
    profiler_add(p->profiler, requests, count);
    profiler_finish(p->profiler);
    return p;
}

/* Objects 1, 2 and 3 are of 1,024, 2,048 and 4,096 bytes, and come as 1 2 1 3 2 1. */
static profiling *record_six(void)
{
    static const int objects[] = {1, 2, 1, 3, 2, 1};
    request requests[COUNT_OF(objects)];
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        requests[i] = plain_request((double)i, objects[i], 512u << objects[i]);
    return record(exact, requests, COUNT_OF(objects));
}

static void assert_is_six(const popularity_span *span)
{
    double objects[16] = {0}, requests[16] = {0};
    span_histogram(span, SPAN_POPULARITIES, 1, objects, 16);
    span_histogram(span, SPAN_REQUEST_SIZES, 0, requests, 16);
    assert_true(objects[0] == 1 && objects[2] == 1 && objects[3] == 1);
    assert_true(requests[10] == 3 && requests[11] == 2 && requests[12] == 1);
    descriptor d = {0};
    span_describe(span, &d);
    assert_near(descriptor_hits_alone(&d, 2900).requests, 0, 0);
    assert_near(descriptor_hits_alone(&d, 3072).bytes, 1024, 0);
    assert_near(descriptor_hits_alone(&d, 7168).bytes, 4096, 0);
    descriptor_clear(&d);
}

TEST(six_requests_are_as_worked_out_by_hand)
{
    profiling *p = record_six();
    popularity_list spans = spans_of(p);
    assert_int_equal(spans.count, 1);
    assert_is_six(spans.items);
    popularity_list_clear(&spans);
    profiling_free(p);
}

TEST(a_message_of_version_1_opens)
{
    error err;
    buffer saved = {0};
    popularity_list spans = {0};
    assert_ok(buffer_read_file(&saved, TEST_DATA "/formats/popularity-v1.pb", 4096, &err), err);
    assert_ok(popularity_decode(saved.data, saved.length, &spans, &err), err);
    assert_is_six(spans.items);
    popularity_list_clear(&spans);
    buffer_free(&saved);
}

TEST(a_damaged_message_is_refused_or_harmless)
{
    error err;
    profiling *p = record_six();
    buffer *encoded = &p->snapshots[0]->popularity;
    popularity_list spans = {0};
    for (size_t length = 1; length < encoded->length; length++)
        assert_false(popularity_decode(encoded->data, length, &spans, &err));
    assert_contains(err.text, "damaged");
    for (size_t bit = 0; bit < 8 * encoded->length; bit++) {
        encoded->data[bit / 8] = (char)(encoded->data[bit / 8] ^ 1 << bit % 8);
        if (popularity_decode(encoded->data, encoded->length, &spans, &err))
            assert_true(popularity_span_requests(spans.items) > 0);
        encoded->data[bit / 8] = (char)(encoded->data[bit / 8] ^ 1 << bit % 8);
        popularity_list_clear(&spans);
    }
    profiling_free(p);
}

static void assert_curve_near(const profiling *recorded, const profiling *truth, double tolerance)
{
    popularity_list spans = spans_of(recorded);
    descriptor d = {0};
    span_describe(&spans.items[spans.count - 1], &d);
    for (int octave = 22; octave < 33; octave++) {
        curve_point point = curve_at(truth->curve, CURVE_ALL, exp2(octave));
        volume want = curve_rates(point.hits, point.total);
        volume got = curve_rates(descriptor_hits_alone(&d, exp2(octave)), d.total);
        assert_near(got.requests, want.requests, tolerance);
        assert_near(got.bytes, want.bytes, tolerance);
        assert_near(d.total.requests / point.total.requests, 1, tolerance);
    }
    descriptor_clear(&d);
    popularity_list_clear(&spans);
}

/* Runs half of the requests under each of the settings, with a save and a load between. */
static profiling *record_across_restart(profile_settings first, profile_settings second,
                                        const request *requests, size_t count)
{
    profiling *before = profiling_start(first, 1);
    profiler_add(before->profiler, requests, count / 2);
    buffer saved = profiling_save(before);
    profiling *after = profiling_load(second, saved);
    profiler_add(after->profiler, requests + count / 2, count - count / 2);
    profiler_finish(after->profiler);
    profiling_free(before);
    buffer_free(&saved);
    return after;
}

TEST(both_curves_are_the_stacks_exact_or_sampled_and_across_a_restart)
{
    enum { COUNT = 120000 };
    request *requests = skewed_requests(3, COUNT, 1, 100000, 100000);
    profiling *truth = record(exact, requests, COUNT);
    profiling *others[] = {
        record_across_restart(exact, exact, requests, COUNT),
        record(small, requests, COUNT),
        record_across_restart(small, exact, requests, COUNT),
    };
    assert_curve_near(truth, truth, 0.002);
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        popularity_list spans = spans_of(others[i]);
        assert_int_equal(spans.items[0].exact, i == 0);
        /* The least memory samples only some 4,000 objects. */
        assert_curve_near(others[i], truth, i ? 0.035 : 0.002);
        popularity_list_clear(&spans);
        profiling_free(others[i]);
    }
    profiling *off =
        record_across_restart(exact, (profile_settings){.exact = true}, requests, 1000);
    assert_int_equal(off->snapshots[0]->popularity.length, 0);
    profiling_free(off);
    profiling_free(truth);
    free(requests);
}

TEST(a_span_ends_on_time_even_if_its_last_window_was_flushed)
{
    profiling *p =
        profiling_start((profile_settings){.exact = true, .popularity_every_s = 7200}, 1);
    for (int minute = 0; minute < 300; minute++) {
        request r = plain_request(60.0 * minute, minute % 10, 1000);
        profiler_add(p->profiler, &r, 1);
        if (minute == 119)
            profiler_flush(p->profiler);
    }
    profiler_finish(p->profiler);
    popularity_list spans = spans_of(p);
    assert_int_equal(spans.count, 3);
    for (size_t i = 0; i < spans.count; i++) {
        assert_int_equal(spans.items[i].from_us, PROFILING_EPOCH_US + (int64_t)i * 7200 * US_PER_S);
        assert_near(popularity_span_requests(&spans.items[i]), i < 2 ? 120 : 60, 0);
        assert_near(popularity_span_totals(&spans.items[i]).cold.requests, 10, 0);
    }
    popularity_list_clear(&spans);
    profiling_free(p);
}

TEST(with_no_reuse_a_gap_is_its_bytes_over_the_mean_size)
{
    static const double none[GRID_S_CELLS];
    fluid f;
    fluid_of_tallies(&f, none, (volume){1e6, 1e9}, 1e6, 1000);
    for (int power = 4; power < 9; power++) {
        double bytes = 5 * pow(10, power);
        assert_near(fluid_gap(&f, bytes) / (bytes / 1000), 1, 0.001);
        assert_near(fluid_bytes(&f, bytes / 1000) / bytes, 1, 0.001);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(six_requests_are_as_worked_out_by_hand),
        cmocka_unit_test(a_message_of_version_1_opens),
        cmocka_unit_test(a_damaged_message_is_refused_or_harmless),
        cmocka_unit_test(both_curves_are_the_stacks_exact_or_sampled_and_across_a_restart),
        cmocka_unit_test(a_span_ends_on_time_even_if_its_last_window_was_flushed),
        cmocka_unit_test(with_no_reuse_a_gap_is_its_bytes_over_the_mean_size),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
