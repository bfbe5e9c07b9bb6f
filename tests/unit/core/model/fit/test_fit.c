/* A fit on a sample that holds a small part of the requests. tests/e2e/fit has whole logs. */
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/model/cache/cache.h"
#include "core/model/cache/policy.h"
#include "core/model/fit/fit.h"
#include "tests/support/check.h"

enum { REQUESTS = 400000, RECORDS = 1 << 17 };

static class_table *one_class(void)
{
    class_table *classes = class_table_new(4);
    class_table_intern(classes, "web", 3);
    return classes;
}

/* Ten a second, with popularity near Zipf's and sizes up to 64 kB. */
static cache_request request_at(uint64_t i)
{
    uint64_t key = random_mix((uint64_t)pow(2e6, random_fraction(random_mix(i))));
    uint64_t size = 1 + random_mix(key) % 65536;
    return (cache_request){key, (int64_t)i * 100000, size, size, .weight = 1};
}

/* The first quarter of the requests only warms the cache. */
static fit_sample *sample_of(const cache_model *m, const class_table *classes)
{
    cache *c = cache_new(m, &(cache_settings){0});
    fit_sample *s = fit_sample_new(RECORDS);
    cache_add_classes(c, classes);
    for (uint64_t i = 0; i < REQUESTS; i++) {
        cache_request r = request_at(i);
        r.outcome = cache_serve(c, &r).outcome;
        if (i >= REQUESTS / 4)
            fit_sample_add(s, &r, 1);
        assert_true(s->record_count <= RECORDS);
    }
    cache_free(c);
    return s;
}

static void assert_found(const cache_model *m)
{
    class_table *classes = one_class();
    fit_sample *s = sample_of(m, classes);
    assert_false(fit_sample_is_whole(s));
    fit_result found;
    fit_run(s, classes, &(fit_hints){.overhead_bytes = -1, .block_bytes = -1}, &found);
    assert_ptr_equal(found.model.eviction.policy, m->eviction.policy);
    assert_int_equal(found.model.min_uses, m->min_uses);
    assert_near(found.model.cache_bytes, m->cache_bytes, 0.05 * m->cache_bytes);
    assert_near(found.model.idle_expiry_s, m->idle_expiry_s, 0.1 * m->idle_expiry_s);
    assert_true(found.limits[LIMIT_BYTES].low <= m->cache_bytes || m->cache_bytes == 0);
    assert_true(found.limits[LIMIT_BYTES].high >= m->cache_bytes);
    assert_true(fit_agreement_share(&found.score.all) > 0.99);
    fit_result_clear(&found);
    fit_sample_free(s);
    class_table_free(classes);
}

TEST(lru_on_the_second_use)
{
    cache_model m = cache_model_ideal();
    m.cache_bytes = 100e6;
    m.min_uses = 2;
    assert_found(&m);
}

TEST(fifo)
{
    cache_model m = cache_model_ideal();
    m.cache_bytes = 400e6;
    m.eviction = candidate_of(&fifo_policy);
    assert_found(&m);
}

TEST(an_idle_expiry)
{
    cache_model m = cache_model_ideal();
    m.idle_expiry_s = 1800;
    assert_found(&m);
}

TEST(the_reach_is_the_longest_idle_time_that_hits)
{
    cache_model m = cache_model_ideal();
    m.idle_expiry_s = 900;
    class_table *classes = one_class();
    fit_sample *s = sample_of(&m, classes);
    assert_near(fit_sample_reach(s).seconds, 900, 120);
    for (size_t i = 0; i < s->record_count; i += 50)
        s->records[i].outcome = OUTCOME_HIT; /* strays do not stretch it much */
    assert_near(fit_sample_reach(s).seconds, 1200, 400);
    fit_sample_free(s);
    class_table_free(classes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lru_on_the_second_use),
        cmocka_unit_test(fifo),
        cmocka_unit_test(an_idle_expiry),
        cmocka_unit_test(the_reach_is_the_longest_idle_time_that_hits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
