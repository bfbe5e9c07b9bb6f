/* The queue's depths against LRU caches of several sizes, from which objects are also removed. */
#include <string.h>

#include "core/base/random.h"
#include "core/model/fit/queue.h"
#include "tests/support/check.h"

enum { OBJECTS = 40, STEPS = 4000 };

/* Objects of one size, for which a larger cache holds all that a smaller one does. */
typedef struct {
    size_t capacity, count;
    size_t newest_first[OBJECTS];
} list;

static bool take_out(list *l, size_t object)
{
    size_t i = 0;
    while (i < l->count && l->newest_first[i] != object)
        i++;
    if (i == l->count)
        return false;
    l->count--;
    memmove(l->newest_first + i, l->newest_first + i + 1, (l->count - i) * sizeof(size_t));
    return true;
}

static void put_first(list *l, size_t object)
{
    l->count = MIN(l->count + 1, l->capacity);
    memmove(l->newest_first + 1, l->newest_first, (l->count - 1) * sizeof(size_t));
    l->newest_first[0] = object;
}

TEST(a_cache_holds_just_the_objects_that_are_within_its_size)
{
    list caches[] = {{3}, {10}, {25}};
    queue q = {0};
    queue_entry entries[OBJECTS] = {0};
    queue_reset(&q, STEPS);
    size_t hits = 0;
    for (uint64_t step = 0; step < STEPS; step++) {
        size_t object = random_mix(2 * step) % OBJECTS;
        bool is_removal = random_mix(2 * step + 1) % 4 == 0;
        queue_entry *e = &entries[object];
        double depth = e->place ? queue_depth(&q, e).bytes : 1e9;
        for (list *l = caches; l < caches + COUNT_OF(caches); l++) {
            bool is_held = take_out(l, object);
            assert_int_equal(is_held, depth <= 100 * (double)l->capacity);
            hits += is_held;
            if (!is_removal)
                put_first(l, object);
        }
        if (is_removal)
            queue_leave(&q, e);
        else
            queue_enter(&q, e, 100, 1);
    }
    assert_true(hits > STEPS / 2);
    queue_clear(&q);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cache_holds_just_the_objects_that_are_within_its_size),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
