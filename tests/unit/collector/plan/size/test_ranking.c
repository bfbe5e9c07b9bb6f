#include "tests/support/check.h"

#include <math.h>
#include <stdlib.h>

#include "collector/plan/size/ranking.h"
#include "core/base/random.h"

enum { OBJECTS = 150, CLASSES = 3, REQUESTS = 4000 };

typedef struct {
    uint64_t size, count, last;
    bool cached;
} known;

static request draw(uint64_t *seed, bool sizes_change)
{
    uint64_t key = (uint64_t)(OBJECTS * pow(random_unit(seed), 3));
    request q = {key, .size = 1 + random_mix(key) % 1000, .class_id = key % CLASSES,
                 .flags = REQUEST_SIZE_KNOWN};
    if (sizes_change && random_below(seed, 4) == 0) {
        q.size = 1 + random_below(seed, 1000);
        q.flags = random_below(seed, 2) ? REQUEST_SIZE_KNOWN : 0;
    }
    return q;
}

static bool outranks(const known *a, const known *b, rank_policy policy)
{
    return policy == RANK_LFU && a->count != b->count ? a->count > b->count : a->last > b->last;
}

/* Eq. 10, word for word. */
static double depth_by_definition(const known *all, uint64_t key, rank_rules rules)
{
    if (!all[key].count)
        return INFINITY;
    uint64_t depth = all[key].size;
    for (uint64_t other = 0; other < OBJECTS; other++)
        if ((!rules.classes_apart || other % CLASSES == key % CLASSES) &&
            outranks(&all[other], &all[key], rules.policy))
            depth += all[other].size;
    return (double)depth;
}

static void use(known *k, const request *q, uint64_t now, bool in_objects)
{
    if (q->flags & REQUEST_SIZE_KNOWN || q->size > k->size)
        k->size = in_objects ? 1 : q->size;
    k->count++;
    k->last = now;
}

TEST(depths_equal_their_definition)
{
    for (uint64_t variant = 0; variant < 16; variant++) {
        rank_rules rules = {variant & 1 ? RANK_LFU : RANK_LRU, variant & 2, variant & 4};
        ranking *r = ranking_new(rules);
        known all[OBJECTS] = {0};
        uint64_t seed = variant;
        for (uint64_t now = 1; now <= REQUESTS; now++) {
            request q = draw(&seed, variant & 8);
            assert_true(ranking_use(r, &q) == depth_by_definition(all, q.key, rules));
            use(&all[q.key], &q, now, rules.in_objects);
        }
        rank_totals expected = {0};
        for (size_t i = 0; i < OBJECTS; i++) {
            expected.objects += all[i].count > 0;
            expected.bytes += (double)all[i].size;
        }
        assert_near(ranking_totals(r).objects, expected.objects, 0);
        assert_near(ranking_totals(r).bytes, expected.bytes, 0);
        ranking_free(r);
    }
}

/* Stores the object, and then evicts the lowest in rank, which may be that one, until all fit. */
static void store(known *all, uint64_t key, uint64_t capacity, rank_policy policy)
{
    all[key].cached = true;
    for (;;) {
        uint64_t held = 0;
        known *lowest = NULL;
        for (known *k = all; k < all + OBJECTS; k++)
            if (k->cached) {
                held += k->size;
                lowest = !lowest || outranks(lowest, k, policy) ? k : lowest;
            }
        if (!lowest || held <= capacity)
            return;
        lowest->cached = false;
    }
}

TEST(a_simulated_cache_hits_just_the_requests_that_lie_within_its_size)
{
    for (uint64_t variant = 0; variant < 8; variant++) {
        /* With unequal sizes, LFU leaves gaps that a small object of low rank could borrow. */
        rank_rules rules = {variant & 1 ? RANK_LFU : RANK_LRU, .in_objects = variant & 1};
        uint64_t seed = variant, capacity = (5 + 12 * variant) * (rules.in_objects ? 1 : 500);
        ranking *r = ranking_new(rules);
        known all[OBJECTS] = {0};
        for (uint64_t now = 1; now <= REQUESTS; now++) {
            request q = draw(&seed, false);
            assert_int_equal(ranking_use(r, &q) <= (double)capacity, all[q.key].cached);
            use(&all[q.key], &q, now, rules.in_objects);
            store(all, q.key, capacity, rules.policy);
        }
        ranking_free(r);
    }
}

TEST(a_long_loop_finds_every_object_at_the_bottom)
{
    enum { LOOP = 20000 };
    for (rank_policy policy = RANK_LRU; policy <= RANK_LFU; policy++) {
        ranking *r = ranking_new((rank_rules){policy});
        for (uint64_t i = 0; i < 4 * LOOP; i++) {
            double depth = ranking_use(r, &(request){i % LOOP, .size = UINT64_C(1) << 33});
            assert_true(depth == (i < LOOP ? INFINITY : LOOP * 0x1p33));
        }
        ranking_free(r);
    }
}

TEST(groups_hold_the_objects_of_each_count)
{
    static const uint64_t keys[] = {1, 2, 1, 3, 4, 1, 2, 1, 4};
    ranking *r = ranking_new((rank_rules){RANK_LFU});
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
        ranking_use(r, &(request){keys[i], .size = 10 * keys[i]});
    size_t count;
    rank_group *groups = ranking_groups(r, &count);
    const rank_group expected[] = {{1, 1, 30}, {2, 2, 60}, {4, 1, 10}};
    assert_int_equal(count, 3);
    assert_memory_equal(groups, expected, sizeof expected);
    free(groups);
    ranking_free(r);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(depths_equal_their_definition),
        cmocka_unit_test(a_simulated_cache_hits_just_the_requests_that_lie_within_its_size),
        cmocka_unit_test(a_long_loop_finds_every_object_at_the_bottom),
        cmocka_unit_test(groups_hold_the_objects_of_each_count),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
