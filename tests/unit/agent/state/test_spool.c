/* Frames, and the spool that holds them. */
#include "agent/state/spool.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/state/frames.h"
#include "core/base/mem.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

enum { STREAM = 77, WINDOW_S = 300 };

typedef struct {
    profiling *profiled;
    size_t requests;
    double bytes;
    uint64_t next_number;
} traffic;

static traffic make_traffic(size_t count, size_t classes, size_t windows)
{
    request *requests =
        skewed_requests(1, count, classes, 2000, (int64_t)(windows * WINDOW_S * 1000000 / count));
    traffic t = {profiling_run((profile_settings){.exact = true, .window_s = WINDOW_S}, classes,
                               requests, count),
                 count, .next_number = 1};
    for (size_t i = 0; i < count; i++)
        t.bytes += (double)requests[i].bytes;
    free(requests);
    return t;
}

static buffer frames_of(traffic *t, size_t window, size_t limit_bytes)
{
    buffer frames = {0};
    frames_pack(snapshot_copy(t->profiled->snapshots[window]), STREAM, &t->next_number, limit_bytes,
                &frames);
    return frames;
}

/* What a collector would make of frames, which must have each number once and in order. */
typedef struct {
    snapshot *sum;
    size_t frames, largest_bytes;
    int64_t longest_window_s;
} receipt;

static void receive(receipt *r, const buffer *frames)
{
    for (size_t at = 0, length; at < frames->length; at += length, r->frames++) {
        error err;
        snapshot *s = codec_decode(frames->data + at, length = frames_length_at(frames, at), &err);
        assert_ok(s, err);
        assert_int_equal(s->id.stream, STREAM);
        assert_int_equal(s->id.first, r->sum ? r->sum->id.last + 1 : 1);
        r->largest_bytes = length > r->largest_bytes ? length : r->largest_bytes;
        r->longest_window_s = s->window_s > r->longest_window_s ? s->window_s : r->longest_window_s;
        if (r->sum) {
            snapshot_add(r->sum, s);
            snapshot_free(s);
        } else {
            r->sum = s;
        }
    }
}

static void drain(spool *s, receipt *r)
{
    for (buffer frames = {0}; spool_peek(s, &frames); buffer_free(&frames)) {
        receive(r, &frames);
        spool_delivered(s);
    }
}

/* Frees both. */
static void assert_whole(receipt *r, traffic *t)
{
    assert(r->sum);
    assert_int_equal(r->sum->id.last + 1, t->next_number);
    assert_int_equal(r->sum->lines, t->requests);
    assert_near(r->sum->total.requests, (double)t->requests, 0);
    assert_near(r->sum->total.bytes, t->bytes, 0);
    double deepest = curve_deepest_bytes(t->profiled->curve);
    for (int divisor = 2; divisor <= 32; divisor *= 4) {
        curve_point got = curve_of_snapshot(r->sum, CURVE_ALL, deepest / divisor);
        curve_point wanted = curve_at(t->profiled->curve, CURVE_ALL, deepest / divisor);
        assert_near(got.hits.bytes, wanted.hits.bytes, 0.003 * t->bytes);
        assert_near(got.eviction_age_s, wanted.eviction_age_s, 0.05 * wanted.eviction_age_s);
        assert_near(curve_of_snapshot(r->sum, 0, deepest / divisor).occupancy_bytes,
                    curve_at(t->profiled->curve, 0, deepest / divisor).occupancy_bytes,
                    0.01 * deepest / divisor);
    }
    snapshot_free(r->sum);
    profiling_free(t->profiled);
}

TEST(a_busy_class_takes_at_most_16_kb)
{
    traffic t = make_traffic(300000, 1, 1);
    buffer frames = frames_of(&t, 0, SIZE_MAX);
    receipt r = {0};
    receive(&r, &frames);
    assert_int_equal(r.frames, 1);
    assert_in_range(frames.length, 1, 16000);
    buffer_free(&frames);
    assert_whole(&r, &t);
}

TEST(a_frame_from_before_the_limit_was_lowered_is_squeezed_under_it)
{
    traffic t = make_traffic(100000, 2, 2);
    buffer frames = frames_of(&t, 0, SIZE_MAX), second = frames_of(&t, 1, SIZE_MAX);
    size_t limit_bytes = second.length * 3 / 4;
    buffer_append(&frames, second.data, second.length);
    frames_coarsen(&frames, limit_bytes);
    receipt r = {0};
    receive(&r, &frames);
    assert_int_equal(r.frames, 2);
    assert_in_range(r.largest_bytes, 1, limit_bytes);
    buffer_free(&frames);
    buffer_free(&second);
    assert_whole(&r, &t);
}

TEST(popularity_that_does_not_fit_goes_whole_in_frames_of_its_own)
{
    enum { SPAN_BYTES = 3 + 9000, SPANS = 9, LIMIT_BYTES = 40000 };
    traffic t = make_traffic(20000, 1, 1);
    buffer *spans = &t.profiled->snapshots[0]->popularity;
    for (int i = 0; i < SPANS; i++) /* field 1, of 9,000 bytes */
        memcpy(memset(buffer_extend(spans, SPAN_BYTES), i, SPAN_BYTES), "\x0A\xA8\x46", 3);
    buffer frames = frames_of(&t, 0, LIMIT_BYTES);
    receipt r = {0};
    receive(&r, &frames);
    assert_int_equal(r.frames, 4);
    assert_in_range(r.largest_bytes, 1, LIMIT_BYTES);
    assert_int_equal(r.sum->popularity.length, spans->length);
    assert_memory_equal(r.sum->popularity.data, spans->data, spans->length);
    buffer_free(&frames);
    assert_whole(&r, &t);
}

TEST(too_many_classes_for_one_message_become_parts_that_add_up)
{
    traffic t = make_traffic(100000, 200, 1);
    buffer frames = frames_of(&t, 0, 40000);
    receipt r = {0};
    receive(&r, &frames);
    assert_in_range(r.frames, 4, 200);
    assert_in_range(r.largest_bytes, 1, 40000);
    const snapshot *whole = t.profiled->snapshots[0];
    assert_int_equal(r.sum->class_count, 200);
    for (size_t i = 0; i < 200; i++) {
        assert_near(r.sum->classes[i].total.bytes, whole->classes[i].total.bytes, 0);
        assert_near(descriptor_span_seconds(&r.sum->classes[i]),
                    descriptor_span_seconds(&whole->classes[i]), 1);
    }
    buffer_free(&frames);
    assert_whole(&r, &t);
}

static spool *open_spool(const char *name, uint64_t next, double cap_bytes, size_t frame_bytes)
{
    error err;
    spool *s = spool_open(scratch_path(name), next, &err);
    assert_ok(s, err);
    spool_set_limits(s, cap_bytes, frame_bytes);
    return s;
}

static void stage(spool *s, traffic *t, size_t window, size_t frame_bytes)
{
    buffer frames = frames_of(t, window, frame_bytes);
    error err;
    assert_ok(spool_stage(s, &frames, &err), err);
    buffer_free(&frames);
}

TEST(at_its_cap_it_merges_as_little_as_it_must_and_never_what_may_have_been_sent)
{
    static const struct {
        const char *name;
        size_t classes, windows, frame_bytes;
        double cap_bytes;
        int64_t longest_window_s;
    } cases[] = {
        {"hours", 1, 96, 900000, 250e3, 3600},
        {"all", 1, 96, 900000, 32e3, 86400},
        {"parts", 20, 24, 20000, 300e3, 86400},
    };
    for (size_t c = 0; c < COUNT_OF(cases); c++) {
        traffic t = make_traffic(60000, cases[c].classes, cases[c].windows);
        spool *s = open_spool(cases[c].name, 0, cases[c].cap_bytes, cases[c].frame_bytes);
        buffer sent = {0}, again = {0};
        for (size_t i = 0; i < t.profiled->count; i++) {
            stage(s, &t, i, cases[c].frame_bytes);
            spool_commit(s);
            assert_true(spool_inspect(s).bytes <= cases[c].cap_bytes);
            if (!i)
                assert_true(spool_peek(s, &sent));
        }
        assert_true(spool_inspect(s).merges > 0);
        uint64_t next = spool_next(s);
        spool_close(s);
        s = open_spool(cases[c].name, next, cases[c].cap_bytes, cases[c].frame_bytes);
        assert_true(spool_peek(s, &again));
        assert_int_equal(again.length, sent.length);
        assert_memory_equal(again.data, sent.data, sent.length);
        receipt r = {0};
        drain(s, &r);
        assert_in_range(r.longest_window_s, WINDOW_S + 1, cases[c].longest_window_s);
        assert_in_range(r.largest_bytes, 1, cases[c].frame_bytes);
        assert_whole(&r, &t);
        buffer_free(&sent);
        buffer_free(&again);
        spool_close(s);
    }
}

TEST(a_restart_drops_what_was_not_committed_and_what_a_merge_replaced)
{
    traffic t = make_traffic(3000, 1, 3);
    spool *s = open_spool("crash", 0, 1e9, 900000);
    for (size_t i = 0; i < 3; i++)
        stage(s, &t, i, 900000);
    spool_commit(s);
    uint64_t next = spool_next(s), next_number = t.next_number;
    stage(s, &t, 0, 900000);
    t.next_number = next_number;
    spool_close(s);

    /* A merge that was killed after its rename. */
    buffer merged = {0};
    error err;
    assert_ok(buffer_read_file(&merged, scratch_path("crash/spool/0000000001-0000000001.fd"),
                               1 << 20, &err),
              err);
    assert_ok(buffer_read_file(&merged, scratch_path("crash/spool/0000000002-0000000002.fd"),
                               1 << 20, &err),
              err);
    frames_merge(&merged, 0, 900000);
    scratch_file("crash/spool/0000000001-0000000002.fd", merged.data, merged.length);
    buffer_free(&merged);

    s = open_spool("crash", next, 1e9, 900000);
    receipt r = {0};
    drain(s, &r);
    assert_int_equal(r.frames, 2);
    assert_whole(&r, &t);
    spool_close(s);
}

TEST(a_damaged_segment_is_set_aside_and_holds_up_no_other)
{
    traffic t = make_traffic(3000, 1, 1);
    spool *s = open_spool("damaged", 0, 1e9, 900000);
    stage(s, &t, 0, 900000);
    t.next_number = 1;
    stage(s, &t, 0, 900000);
    spool_commit(s);
    assert_int_equal(truncate(scratch_path("damaged/spool/0000000000-0000000000.fd"), 100), 0);
    receipt r = {0};
    drain(s, &r);
    assert_int_equal(spool_inspect(s).refusals, 1);
    assert_int_equal(access(scratch_path("damaged/refused/00.fd"), F_OK), 0);
    assert_whole(&r, &t);
    spool_close(s);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_busy_class_takes_at_most_16_kb),
        cmocka_unit_test(a_frame_from_before_the_limit_was_lowered_is_squeezed_under_it),
        cmocka_unit_test(popularity_that_does_not_fit_goes_whole_in_frames_of_its_own),
        cmocka_unit_test(too_many_classes_for_one_message_become_parts_that_add_up),
        cmocka_unit_test(
            at_its_cap_it_merges_as_little_as_it_must_and_never_what_may_have_been_sent),
        cmocka_unit_test(a_restart_drops_what_was_not_committed_and_what_a_merge_replaced),
        cmocka_unit_test(a_damaged_segment_is_set_aside_and_holds_up_no_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
