/* The sampled stack and its parts. test_profiler.c has its error band. */
#include <math.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/model/lru/sampled/epochs.h"
#include "core/model/lru/sampled/table.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

static const profile_settings small = {.memory_bytes = 0x1p19};

static volume rates(const profiling *p, double cache_bytes)
{
    curve_point point = curve_at(p->curve, CURVE_ALL, cache_bytes);
    return curve_rates(point.hits, point.total);
}

static double margin_of(const profiling *p, double cache_bytes)
{
    curve_point point = curve_at(p->curve, CURVE_ALL, cache_bytes);
    return point.margin.requests / point.total.requests;
}

TEST(a_bucket_is_searched_alike_with_and_without_vectors)
{
    uint64_t seed = 1;
    for (int round = 0; round < 10000; round++) {
        _Alignas(64) table_bucket b;
        for (size_t way = 0; way < TABLE_WAYS; way++) {
            b.low[way] = (uint32_t)random_below(&seed, 3);
            b.high[way] = (uint32_t)random_below(&seed, 3);
        }
        table_id id = random_below(&seed, 3) << 32 | (1 + random_below(&seed, 2));
        assert_int_equal(table_ways_for(&b, id), table_ways_for_plain(&b, id));
    }
}

static size_t keep_even_stamps(void *unused, table_object *objects, size_t count, uint16_t *staying)
{
    (void)unused;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (objects[i].stamp % 2 == 0)
            staying[kept++] = (uint16_t)i;
    return kept;
}

/* All the objects have the last bucket for a home, so they spill round the table's end. */
TEST(a_sweep_keeps_objects_that_have_spilled)
{
    enum { BUCKETS = 300, COUNT = 1000 };
    object_table t = {0};
    table_resize(&t, BUCKETS);
    t.times_us[TABLE_USED] = mem_array((size_t)BUCKETS * TABLE_WAYS, sizeof(int64_t));
    for (uint32_t i = 0; i < COUNT; i++)
        table_put(&t, (table_object){table_id_of(UINT64_MAX - 256 * i, 0), 1, i},
                  (int64_t[TABLE_TIMES]){i});
    table_sweep(&t, keep_even_stamps, NULL);
    assert_int_equal(t.count, COUNT / 2);
    for (size_t slot = 0; slot < (size_t)BUCKETS * TABLE_WAYS; slot++)
        if (table_object_at(&t, slot).id)
            assert_int_equal(t.times_us[TABLE_USED][slot], table_object_at(&t, slot).stamp);
    for (uint32_t i = 0; i < COUNT; i += 2)
        table_put(&t, (table_object){table_id_of(UINT64_MAX - 256 * i, 0), 1, i},
                  (int64_t[TABLE_TIMES]){i});
    assert_int_equal(t.count, COUNT / 2);
    table_free(&t);
}

/* The judge adds up every request since the object's last that is still its own object's last. */
TEST(epochs_give_recent_depths_exactly_and_older_ones_closely)
{
    enum { COUNT = 30000, OBJECTS = 6000, RENUMBERED_EVERY = 7001 };
    epochs *e = epochs_new();
    epochs_add_classes(e, 2);
    AUTO_FREE uint32_t *positions = mem_array(OBJECTS, sizeof *positions);
    AUTO_FREE size_t *last_uses = mem_array(OBJECTS, sizeof *last_uses); /* from 1 */
    AUTO_FREE size_t *objects = mem_array(COUNT, sizeof *objects);
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT; i++) {
        size_t object = objects[i] = (size_t)(OBJECTS * pow(random_unit(&seed), 3));
        size_t last = last_uses[object];
        float size = (float)(100 + object % 100);
        uint16_t class_id = object % 2;
        uint32_t now = e->next;
        epochs_append(e, 1, &size, &class_id, &(int64_t){(int64_t)i * 1000});
        if (last)
            epochs_add(e, positions[object], class_id, -size);
        if (last && i % 10 == 0) {
            double own = 0, shared = 0, share = i - last < 1000 ? 0 : 0.02;
            for (size_t k = last; k < i; k++) {
                double bytes =
                    last_uses[objects[k]] == k + 1 ? 100 + (double)(objects[k] % 100) : 0;
                shared += bytes;
                own += objects[k] % 2 == class_id ? bytes : 0;
            }
            reuse_distance d = epochs_between(e, positions[object], now, class_id);
            assert_near(d.shared_bytes, shared, share * shared);
            assert_near(d.own_bytes, own, 2 * share * own);
            assert_near(d.gap_s / ((double)(i + 1 - last) / 1000), 1, 0.01);
        }
        positions[object] = now;
        last_uses[object] = i + 1;
        if (i % RENUMBERED_EVERY == 0) {
            for (size_t k = 0; k < OBJECTS; k++)
                positions[k] = epochs_renumbered(e, positions[k]);
            epochs_renumber(e);
        }
    }
    assert_true(e->count < COUNT / EPOCH_UNIT / 2);
    epochs_free(e);
}

static request *scattered_requests(size_t count, size_t classes)
{
    request *requests = skewed_requests(5, count, classes, 300000 / classes, 100000);
    for (size_t i = 0; i < count; i++)
        requests[i].key = random_mix(requests[i].key);
    return requests;
}

static void assert_like_exact(profile_settings settings, size_t classes, const request *requests,
                              size_t count)
{
    profiling *sampled = profiling_run(settings, classes, requests, count);
    settings.exact = true;
    profiling *truth = profiling_run(settings, classes, requests, count);
    assert_false(curve_sum(sampled->curve)->exact);
    for (int octave = 20; octave < 32; octave++) {
        double size = exp2(octave), age_s = curve_at(truth->curve, CURVE_ALL, size).eviction_age_s;
        curve_point got = curve_at(sampled->curve, CURVE_ALL, size);
        double margin = fmin(0.015, 0.002 + got.margin.requests / got.total.requests);
        assert_near(rates(sampled, size).requests, rates(truth, size).requests, margin);
        assert_near(got.eviction_age_s, age_s, 0.1 * age_s);
    }
    profiling_free(truth);
    profiling_free(sampled);
}

TEST(it_has_many_classes_and_obeys_expiries_as_the_exact_stack_does)
{
    enum { COUNT = 100000 };
    AUTO_FREE request *of_many = scattered_requests(COUNT, 40);
    assert_like_exact(small, 40, of_many, COUNT);
    AUTO_FREE request *requests = scattered_requests(COUNT, 1);
    assert_like_exact((profile_settings){.memory_bytes = 0x1p19, .idle_expiry_s = 300}, 1, requests,
                      COUNT);
    /* The first TTL comes when the stack is already sampled. */
    for (request *r = requests + COUNT / 2; r < requests + COUNT; r++) {
        r->ttl_s = 100;
        r->flags |= REQUEST_HONOUR_TTL;
    }
    assert_like_exact(small, 1, requests, COUNT);
}

TEST(it_forgets_what_is_past_the_horizon)
{
    enum { COUNT = 100000 };
    AUTO_FREE request *requests = mem_array(COUNT, sizeof *requests);
    for (size_t i = 0; i < COUNT; i++)
        requests[i] = plain_request((double)i, i, 100);
    profile_settings settings = {.memory_bytes = 0x1p19, .horizon_s = 10000};
    profiling *p = profiling_run(settings, 1, requests, COUNT);
    /* It forgets only when it is full, which is at most 20,000 objects later. */
    assert_in_range(p->snapshots[p->count - 1]->classes[0].footprint_bytes, 1000000, 3200000);
    profiling_free(p);
}

TEST(keys_with_the_smallest_hashes_cannot_overfill_it)
{
    enum { COUNT = 40000 };
    AUTO_FREE request *requests = mem_array(COUNT, sizeof *requests);
    for (uint64_t i = 0; i < COUNT; i++) {
        uint64_t high = random_mix(i) >> 32;
        requests[i] = plain_request((double)i, 0, 100);
        requests[i].key = (high << 32 | high) * 0xf1de83e19937733du; /* undoes the multiplier */
        assert_true(table_sample_hash(table_id_of(stack_hash_of(&requests[i]), 0)) == 0);
    }
    profiling *p = profiling_run(small, 1, requests, COUNT);
    assert_near(curve_sum(p->curve)->total.requests, COUNT, 0);
    profiling_free(p);
}

TEST(a_saved_one_goes_on_alike_and_opens_under_other_settings)
{
    enum { COUNT = 120000, CUT = 72000 };
    AUTO_FREE request *requests = scattered_requests(COUNT, 2);
    profile_settings larger = {.memory_bytes = 0x1p20};
    profiling *first = profiling_run(larger, 2, requests, CUT);
    AUTO(buffer) saved = profiling_save(first);
    curve_free(first->curve);
    first->curve = curve_new();
    profiler_add(first->profiler, requests + CUT, COUNT - CUT);
    profiler_flush(first->profiler);
    const profile_settings others[] = {
        larger, small, {.memory_bytes = 0x1p22, .idle_expiry_s = 1e6}};
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        profiling *second = profiling_load(others[i], saved);
        profiler_add(second->profiler, requests + CUT, COUNT - CUT);
        profiler_flush(second->profiler);
        assert_false(curve_sum(second->curve)->exact);
        for (int octave = 20; octave < 33; octave++) {
            /* Under other settings it keeps another sample. */
            double size = exp2(octave);
            double margin = i ? hypot(margin_of(first, size), margin_of(second, size)) : 0;
            assert_near(rates(second, size).requests, rates(first, size).requests, 0.003 + margin);
        }
        profiling_free(second);
    }
    /* A damaged byte is either refused or harmless, which the sanitizers judge. */
    for (size_t at = 0; at < saved.length; at += 1 + at / 12) {
        profiling *damaged = profiling_start(small, 0);
        saved.data[at] ^= 0x41;
        if (profiler_load(damaged->profiler, profiling_read, &(buffer){saved.data, saved.length},
                          &(error){0}))
            profiler_add(damaged->profiler, requests + CUT, 600);
        saved.data[at] ^= 0x41;
        profiling_free(damaged);
    }
    profiling_free(first);
}

/* The file is the state after one use each of these objects, which overfill 512 KiB. */
static void assert_opens(const char *path)
{
    enum { OBJECTS = 16500 };
    error err;
    AUTO(buffer) saved = {0};
    assert_ok(buffer_read_file(&saved, path, 1 << 20, &err), err);
    profiling *p = profiling_load((profile_settings){.memory_bytes = 0x1p21}, saved);
    for (uint64_t i = 0; i < OBJECTS; i++) {
        request again = plain_request((double)(OBJECTS + i), i, 100);
        profiler_add(p->profiler, &again, 1);
    }
    profiler_flush(p->profiler);
    assert_false(curve_sum(p->curve)->exact);
    assert_near(rates(p, 110 * OBJECTS).requests, 1, 0.02);
    assert_near(rates(p, 90 * OBJECTS).requests, 0, 0.02);
    profiling_free(p);
}

TEST(a_sample_of_each_version_opens)
{
    assert_opens(TEST_DATA "/formats/lru-sampled-v1.state");
    assert_opens(TEST_DATA "/formats/lru-sampled-v2.state");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_bucket_is_searched_alike_with_and_without_vectors),
        cmocka_unit_test(a_sweep_keeps_objects_that_have_spilled),
        cmocka_unit_test(epochs_give_recent_depths_exactly_and_older_ones_closely),
        cmocka_unit_test(it_has_many_classes_and_obeys_expiries_as_the_exact_stack_does),
        cmocka_unit_test(it_forgets_what_is_past_the_horizon),
        cmocka_unit_test(keys_with_the_smallest_hashes_cannot_overfill_it),
        cmocka_unit_test(a_saved_one_goes_on_alike_and_opens_under_other_settings),
        cmocka_unit_test(a_sample_of_each_version_opens),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
