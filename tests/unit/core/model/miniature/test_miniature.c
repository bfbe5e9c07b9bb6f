/* A miniature cache against the full cache that it stands for. */
#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/log/bytes.h"
#include "core/model/cache/policy.h"
#include "core/model/miniature/miniature.h"
#include "tests/support/check.h"

enum { REQUESTS = 400 * STREAM_BATCH, FEW_OBJECTS = 2000 };

#define LOGGED_BYTES 100e6

typedef struct {
    class_table *classes;
    cache_model model;
    cache *logged, *full;
    uint64_t sent;
    double full_extra_misses;
} scene;

/* The log is that of a cache of LOGGED_BYTES, and the full cache has `cache_bytes`. */
static scene *scene_new(const policy *p, int64_t min_uses, double cache_bytes)
{
    scene *s = MEM_NEW(scene, class_table_new(4), cache_model_ideal());
    class_table_intern(s->classes, "web", 3);
    s->model.eviction = candidate_of(p);
    s->model.min_uses = min_uses;
    s->logged = cache_new(&s->model, &(cache_settings){LOGGED_BYTES});
    s->full = cache_new(&s->model, &(cache_settings){cache_bytes});
    cache_add_classes(s->logged, s->classes);
    cache_add_classes(s->full, s->classes);
    return s;
}

static void scene_free(scene *s)
{
    cache_free(s->logged);
    cache_free(s->full);
    class_table_free(s->classes);
    free(s);
}

/* Ten a second, with popularity near Zipf's and sizes up to 64 kB. */
static cache_request next_request(scene *s)
{
    uint64_t key = random_mix((uint64_t)pow(2e6, random_fraction(random_mix(++s->sent))));
    uint64_t size = 1 + random_mix(key) % 65536;
    cache_request r = {key, (int64_t)s->sent * 100000, size, size, .weight = 1};
    r.outcome = cache_serve(s->logged, &r).outcome;
    r.flags = REQUEST_SIZE_KNOWN | (outcome_is_hit(r.outcome) ? REQUEST_HIT : REQUEST_MISS);
    s->full_extra_misses +=
        outcome_is_hit(r.outcome) - outcome_is_hit(cache_serve(s->full, &r).outcome);
    return r;
}

/* `twin` may be NULL. */
static miniature_gap run(scene *s, miniature *m, miniature *twin, size_t requests)
{
    miniature_gap gap = {0};
    for (size_t done = 0; done < requests; done += STREAM_BATCH) {
        cache_request batch[STREAM_BATCH];
        for (size_t i = 0; i < STREAM_BATCH; i++)
            batch[i] = next_request(s);
        miniature_add(m, batch, NULL, STREAM_BATCH, &gap);
        if (twin)
            miniature_add(twin, batch, NULL, STREAM_BATCH, &(miniature_gap){0});
    }
    return gap;
}

static miniature *miniature_for(const scene *s, double cache_bytes, miniature_limits limits)
{
    return miniature_new(&s->model, cache_bytes, limits, s->classes, NULL);
}

static size_t count_entries(const miniature *m)
{
    miniature_contents contents = miniature_list(m);
    free(contents.entries);
    return contents.count;
}

TEST(with_no_limit_it_is_the_full_cache)
{
    scene *s = scene_new(&lru_policy, 2, LOGGED_BYTES / 4);
    miniature *m = miniature_for(s, LOGGED_BYTES / 4, (miniature_limits){0});
    run(s, m, NULL, REQUESTS / 4);
    assert_true(s->full_extra_misses > 100);
    assert_near(miniature_tally_of(m, 0).extra_misses.requests, s->full_extra_misses, 0);
    assert_near(miniature_tally_of(m, 0).variance.requests, 0, 0);
    assert_false(miniature_summary_of(m).is_sampled);
    miniature_free(m);
    scene_free(s);
}

TEST(a_sample_keeps_to_its_memory_and_its_variance)
{
    const policy *policies[] = {&lru_policy, &fifo_policy};
    for (size_t i = 0; i < 2 * COUNT_OF(policies); i++) {
        scene *s = scene_new(policies[i / 2], 1 + (int64_t)i % 2, 4 * LOGGED_BYTES);
        miniature *m = miniature_for(s, 4 * LOGGED_BYTES, (miniature_limits){FEW_OBJECTS});
        run(s, m, NULL, REQUESTS);
        miniature_tally t = miniature_tally_of(m, 0);
        assert_true(miniature_summary_of(m).is_sampled);
        assert_true(count_entries(m) <= FEW_OBJECTS + STREAM_BATCH);
        assert_near(t.extra_misses.requests, s->full_extra_misses, 0.01 * REQUESTS);
        assert_near(t.extra_misses.requests, s->full_extra_misses, 5 * sqrt(t.variance.requests));
        miniature_free(m);
        scene_free(s);
    }
}

TEST(it_keeps_to_its_requests_a_second)
{
    scene *s = scene_new(&lru_policy, 1, 4 * LOGGED_BYTES);
    miniature *m = miniature_for(s, 4 * LOGGED_BYTES, (miniature_limits){5000, .most_per_s = 2});
    run(s, m, NULL, REQUESTS / 2);
    miniature_gap gap = run(s, m, NULL, REQUESTS / 4);
    assert_true(gap.sampled_requests > 0);
    assert_true(gap.sampled_requests < 0.25 * gap.requests);
    miniature_free(m);
    scene_free(s);
}

static bool write_to_buffer(void *out, const void *bytes, size_t length)
{
    buffer_append(out, bytes, length);
    return true;
}

static bool read_from_span(void *context, void *bytes, size_t length)
{
    span *in = context;
    if (length > in->length)
        return false;
    memcpy(bytes, in->text, length);
    *in = (span){in->text + length, in->length - length};
    return true;
}

/* Its `entries` are NULL if the bytes are refused. */
static miniature_contents load(span bytes, size_t class_count)
{
    record_reader in = {read_from_span, &bytes};
    miniature_contents contents = miniature_contents_load(&in, class_count);
    if (in.failed)
        free(contents.entries);
    return in.failed ? (miniature_contents){0} : contents;
}

TEST(one_that_is_saved_and_loaded_goes_on_as_before)
{
    scene *s = scene_new(&lru_policy, 2, 2 * LOGGED_BYTES);
    miniature_limits limits = {4 * FEW_OBJECTS};
    miniature *m = miniature_for(s, 2 * LOGGED_BYTES, limits);
    run(s, m, NULL, REQUESTS / 2);
    AUTO(buffer) saved = {0};
    miniature_contents contents = miniature_list(m);
    miniature_contents_save(&contents, &(record_writer){write_to_buffer, &saved});
    free(contents.entries);
    assert_null(load((span){saved.data, saved.length - 1}, 1).entries);
    assert_null(load((span){saved.data, saved.length}, 0).entries);

    contents = load((span){saved.data, saved.length}, 1);
    miniature *twin = miniature_new(&s->model, 2 * LOGGED_BYTES, limits, s->classes, &contents);
    free(contents.entries);
    miniature_reset(m);
    run(s, m, twin, REQUESTS / 20);
    double extra = miniature_tally_of(m, 0).extra_misses.requests;
    assert_true(extra < -50);
    assert_near(miniature_tally_of(twin, 0).extra_misses.requests, extra, 0.01 * fabs(extra));
    miniature_free(twin);
    miniature_free(m);
    scene_free(s);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_no_limit_it_is_the_full_cache),
        cmocka_unit_test(a_sample_keeps_to_its_memory_and_its_variance),
        cmocka_unit_test(it_keeps_to_its_requests_a_second),
        cmocka_unit_test(one_that_is_saved_and_loaded_goes_on_as_before),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
