#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

static const profile_settings exact = {.exact = true}, small = {.memory_bytes = 0x1p19};

static volume rates(const profiling *p, size_t class_index, double cache_bytes)
{
    curve_point point = curve_at(p->curve, class_index, cache_bytes);
    return curve_rates(point.hits, point.total);
}

static request *cycle(size_t objects, size_t count, uint64_t size)
{
    request *requests = mem_array(count, sizeof *requests);
    for (size_t i = 0; i < count; i++)
        requests[i] = plain_request((double)i, i % objects, size);
    return requests;
}

TEST(a_cycle_hits_at_just_its_size_and_not_a_byte_below)
{
    request *requests = cycle(30, 3000, 100);
    profiling *p = profiling_run(exact, 1, requests, 3000);
    assert_near(rates(p, CURVE_ALL, 3000).requests, 0.99, 1e-12);
    assert_near(rates(p, CURVE_ALL, 2999).requests, 0, 0);
    /* One object a second passes through, so 20 of them last for 20 seconds. */
    assert_near(curve_at(p->curve, CURVE_ALL, 2048).eviction_age_s, 20, 1);
    assert_near(curve_at(p->curve, CURVE_ALL, 2048).occupancy_bytes, 2000, 1e-6);
    assert_near(curve_at(p->curve, CURVE_ALL, 5000).eviction_age_s, 0, 0);
    assert_near(curve_at(p->curve, CURVE_ALL, 5000).occupancy_bytes, 3000, 0);
    profiling_free(p);
    free(requests);
}

/* Ten new objects of 100 bytes come each 100 s, and one of 1,000 bytes hits late in each pause. A
 * cache of 4 KiB holds that one and three rounds of the others. */
TEST(a_hit_evicts_nothing_and_so_has_no_part_in_the_eviction_age)
{
    request *requests = NULL;
    size_t count = 0;
    for (int round = 0; round < 400; round++) {
        for (int i = 0; i < 10; i++)
            *MEM_PUSH(requests, count) =
                plain_request(100 * round + 0.1 * i, 1 + 10 * round + i, 100);
        for (int i = 0; i < 9; i++)
            *MEM_PUSH(requests, count) = plain_request(100 * round + 90 + i, 0, 1000);
    }
    profiling *p = profiling_run(exact, 1, requests, count);
    assert_near(curve_at(p->curve, CURVE_ALL, 4096).eviction_age_s, 300, 15);
    profiling_free(p);
    free(requests);
}

TEST(the_footprint_of_a_steady_stream_grows_with_time)
{
    request *requests = cycle(10000, 7300, 1000);
    profiling *p = profiling_run(exact, 1, requests, 7300);
    double bytes[GRID_T_ROWS];
    descriptor_mean_footprint(&p->snapshots[1]->classes[0], bytes);
    for (unsigned t = grid_t_row(30); t < grid_t_row(3000); t++)
        assert_near(bytes[t] / (1000 * grid_t_middle(t)), 1, 0.03);
    assert_near(descriptor_span_seconds(&p->snapshots[1]->classes[0]), 3600, 1e-6);
    profiling_free(p);
    free(requests);
}

static void assert_cells_add_up(const snapshot *s)
{
    for (const descriptor *d = s->classes; d < s->classes + s->class_count; d++) {
        volume by_reuse = d->cold, by_depth = d->cold;
        for (size_t i = 0; i < d->reuse_count; i++)
            volume_add(&by_reuse, d->reuses[i].weight, 1);
        for (size_t i = 0; i < d->depth_count; i++)
            volume_add(&by_depth, d->depths[i].weight, 1);
        assert_near(by_reuse.requests, d->total.requests, 1e-6);
        assert_near(by_depth.bytes / d->total.bytes, 1, 1e-9);
    }
}

/* Errors of byte hit rate, over sizes and classes. */
typedef struct {
    double points, inside_band, signed_sum, absolute_sum;
} errors;

static void add_errors(errors *e, uint64_t seed)
{
    enum { COUNT = 300000, CLASSES = 3 };
    request *requests = skewed_requests(seed, COUNT, CLASSES, 100000, 100000);
    for (size_t i = 0; i < COUNT; i++)
        requests[i].key = random_mix(requests[i].key + seed); /* another sample */
    profiling *truth = profiling_run(exact, CLASSES, requests, COUNT);
    profiling *sampled = profiling_run(small, CLASSES, requests, COUNT);
    assert_false(curve_sum(sampled->curve)->exact);
    assert_near(curve_sum(sampled->curve)->total.requests, COUNT, 0);
    for (size_t i = 0; i < sampled->count; i++)
        assert_cells_add_up(sampled->snapshots[i]);
    for (int octave = 24; octave < 33; octave++)
        for (size_t c = 0; c < CLASSES; c++) {
            double size = exp2(octave);
            curve_point got = curve_at(sampled->curve, c, size);
            curve_point want = curve_at(truth->curve, c, size);
            double miss = (got.hits.bytes - want.hits.bytes) / want.total.bytes;
            assert_near(got.occupancy_bytes / size, want.occupancy_bytes / size, 0.03);
            e->points++;
            e->inside_band += fabs(miss) <= got.margin.bytes / want.total.bytes;
            e->signed_sum += miss;
            e->absolute_sum += fabs(miss);
        }
    profiling_free(truth);
    profiling_free(sampled);
    free(requests);
}

TEST(the_smallest_sample_is_close_unbiased_and_inside_its_band)
{
    errors e = {0};
    for (uint64_t seed = 1; seed <= 6; seed++)
        add_errors(&e, seed);
    assert_near(e.absolute_sum / e.points, 0, 0.006);
    assert_near(e.signed_sum / e.points, 0, 0.003);
    assert_true(e.inside_band >= 0.9 * e.points);
}

TEST(windows_are_aligned_numbered_and_cover_the_log)
{
    request requests[] = {plain_request(100.5, 1, 10), plain_request(299, 1, 10),
                          plain_request(301, 1, 10), plain_request(295, 2, 10),
                          plain_request(1000.25, 1, 10)};
    profiling *p = profiling_run((profile_settings){true, .window_s = 300}, 1, requests, 5);
    static const double expected[][4] = {
        {0, 100.5, 300, 2}, {300, 300, 600, 2}, {900, 900, 1000.25, 1}};
    assert_int_equal(p->count, 3);
    for (size_t i = 0; i < 3; i++) {
        const snapshot *s = p->snapshots[i];
        assert_int_equal(s->id.first, i + 1);
        assert_near((double)(s->window_start_s * 1000000 - PROFILING_EPOCH_US) / 1e6,
                    expected[i][0], 0);
        assert_near((double)(s->from_us - PROFILING_EPOCH_US) / 1e6, expected[i][1], 0);
        assert_near((double)(s->until_us - PROFILING_EPOCH_US) / 1e6, expected[i][2], 0);
        assert_near((double)s->lines, expected[i][3], 0);
    }
    profiling_free(p);
}

TEST(one_wild_stamp_moves_nothing_wherever_it_is)
{
    static const size_t places[] = {0, 50, 99};
    for (size_t i = 0; i < 2 * COUNT_OF(places); i++) {
        request *requests = cycle(10, 100, 10);
        requests[places[i / 2]].time_us = i % 2 ? 2 * PROFILING_EPOCH_US : 0;
        profiling *p = profiling_run(exact, 1, requests, 100);
        assert_int_equal(p->count, 1);
        assert_int_equal(p->snapshots[0]->window_start_s, PROFILING_EPOCH_US / 1000000);
        assert_int_equal(p->snapshots[0]->lines, 100);
        profiling_free(p);
        free(requests);
    }
}

TEST(a_clock_that_is_set_back_is_followed)
{
    request *requests = cycle(10, 2000, 10);
    for (size_t i = 1000; i < 2000; i++)
        requests[i].time_us -= INT64_C(86400000000);
    profiling *p = profiling_run(exact, 1, requests, 2000);
    assert_int_equal(p->count, 2);
    assert_int_equal(p->snapshots[1]->window_start_s, p->snapshots[0]->window_start_s - 86400);
    assert_near(rates(p, CURVE_ALL, 100).requests, 1990.0 / 2000, 1e-12);
    profiling_free(p);
    free(requests);
}

TEST(shards_share_out_every_request_once)
{
    request *requests = skewed_requests(2, 20000, 2, 5000, 1000);
    static const char *const shards[] = {"1/3", "2/3", "3/3"};
    double total = 0;
    for (size_t i = 0; i < 3; i++) {
        profiling *p =
            profiling_run((profile_settings){true, .shard = shards[i]}, 2, requests, 20000);
        const snapshot *s = p->snapshots[0];
        assert_near(s->total.requests + s->skipped[0].weight.requests, 20000, 0);
        assert_true(s->total.requests > 3000);
        total += s->total.requests;
        profiling_free(p);
    }
    assert_near(total, 20000, 0);
    free(requests);
}

TEST(the_sample_has_just_the_objects_below_its_rate)
{
    enum { COUNT = 30000 };
    request *requests = skewed_requests(3, COUNT, 1, 20000, 1000);
    profile_settings settings = exact;
    profiling_set_option(&settings, "--sample-size=100");
    profiling *p = profiling_run(settings, 1, requests, COUNT);
    const key_sample *sample = &p->snapshots[0]->classes[0].sample;
    assert_int_equal(sample->count, 100);
    uint64_t wanted = 0, got = 0;
    for (size_t i = 0; i < COUNT; i++)
        wanted += ldexp((double)requests[i].key, -64) <
                  sample->rate * (0.5 + 0.5 * (double)requests[i].size / 262144) * (1 - 1e-9);
    for (size_t i = 0; i < sample->count; i++)
        got += sample->entries[i].requests;
    assert_int_equal(got, wanted);
    profiling_free(p);
    free(requests);
}

TEST(a_saved_state_goes_on_as_if_nothing_had_happened)
{
    enum { COUNT = 100000, CUT = 60000 };
    request *requests = skewed_requests(4, COUNT, 2, 40000, 1000);
    profiling *unbroken = profiling_run(exact, 2, requests, COUNT);
    profiling *first = profiling_start(exact, 2);
    profiler_add(first->profiler, requests, CUT);
    buffer saved = profiling_save(first);
    assert_int_equal(first->count, 0);
    /* With less memory than it was saved under, too. */
    for (int sampled = 0; sampled < 2; sampled++) {
        profiling *second = profiling_load(sampled ? small : exact, saved);
        profiler_add(second->profiler, requests + CUT, COUNT - CUT);
        profiler_flush(second->profiler);
        assert_int_equal(second->count, 1);
        assert_int_equal(second->snapshots[0]->lines, COUNT);
        for (int octave = 16; octave < 30; octave++)
            assert_near(rates(second, 1, exp2(octave)).bytes,
                        rates(unbroken, 1, exp2(octave)).bytes, sampled ? 0.02 : 1e-7);
        profiling_free(second);
    }
    for (size_t length = 0; length < saved.length; length += 1 + length / 2) {
        error err;
        profiling *cut = profiling_start(exact, 0);
        assert_false(
            profiler_load(cut->profiler, profiling_read, &(buffer){saved.data, length}, &err));
        profiling_free(cut);
    }
    buffer_free(&saved);
    profiling_free(first);
    profiling_free(unbroken);
    free(requests);
}

/* The file is the state after the first 45 requests of this cycle. */
static void assert_opens(const char *path)
{
    error err;
    buffer saved = {0};
    request *requests = cycle(30, 60, 100);
    assert_ok(buffer_read_file(&saved, path, 1 << 20, &err), err);
    profiling *p = profiling_load(small, saved);
    profiler_add(p->profiler, requests + 45, 15);
    profiler_flush(p->profiler);
    assert_string_equal(p->snapshots[0]->classes[0].name, "c0");
    assert_int_equal(p->snapshots[0]->id.stream, 7);
    assert_near(rates(p, CURVE_ALL, 3000).requests, 0.5, 1e-9);
    assert_near(rates(p, CURVE_ALL, 2900).requests, 0, 0);
    profiling_free(p);
    buffer_free(&saved);
    free(requests);
}

TEST(a_state_of_each_version_opens)
{
    assert_opens(TEST_DATA "/formats/profiler-v1.state");
    assert_opens(TEST_DATA "/formats/profiler-v2.state");
    assert_opens(TEST_DATA "/formats/profiler-v3.state");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cycle_hits_at_just_its_size_and_not_a_byte_below),
        cmocka_unit_test(a_hit_evicts_nothing_and_so_has_no_part_in_the_eviction_age),
        cmocka_unit_test(the_footprint_of_a_steady_stream_grows_with_time),
        cmocka_unit_test(the_smallest_sample_is_close_unbiased_and_inside_its_band),
        cmocka_unit_test(windows_are_aligned_numbered_and_cover_the_log),
        cmocka_unit_test(one_wild_stamp_moves_nothing_wherever_it_is),
        cmocka_unit_test(a_clock_that_is_set_back_is_followed),
        cmocka_unit_test(shards_share_out_every_request_once),
        cmocka_unit_test(the_sample_has_just_the_objects_below_its_rate),
        cmocka_unit_test(a_saved_state_goes_on_as_if_nothing_had_happened),
        cmocka_unit_test(a_state_of_each_version_opens),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
