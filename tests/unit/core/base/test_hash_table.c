#include "core/base/hash_table.h"
#include "tests/support/check.h"

enum { KEYS = 300, STEPS = 50000 };

/* An array indexed by key is the reference. Few keys keep the table small, so that runs of full
 * slots often cross its end. */
TEST(adding_and_removing_agree_with_an_array)
{
    for (uint64_t seed = 0; seed < 8; seed++) {
        index_table table = {0};
        size_t expected[KEYS] = {0}, count = 0, keys = 40 + 35 * seed;
        uint64_t random = seed;
        for (size_t step = 1; step <= STEPS; step++) {
            uint64_t key = random_below(&random, keys);
            index_slot *slot = HASH_FIND(&table, key);
            assert_int_equal(slot ? slot->index : 0, expected[key]);
            if (slot && random_below(&random, 3) == 0) {
                HASH_REMOVE(&table, slot);
                expected[key] = 0;
                count--;
            } else {
                count += !slot;
                HASH_AT(&table, key)->index = expected[key] = step;
            }
            assert_int_equal(table.count, count);
        }
        HASH_FREE(&table);
    }
}

TEST(every_key_can_be_stored_and_starts_at_zero)
{
    number_table table = {0};
    assert_null(HASH_FIND(&table, 0));
    HASH_AT(&table, 0)->value += 1;
    HASH_AT(&table, UINT64_MAX)->value += 2;
    assert_near(HASH_AT(&table, 0)->value, 1, 0);
    assert_near(HASH_AT(&table, UINT64_MAX)->value, 2, 0);
    assert_int_equal(table.count, 2);
    HASH_FREE(&table);
}

static bool is_even(void *slot, void *context)
{
    (void)context;
    return ((number_slot *)slot)->key % 2 == 0;
}

TEST(a_rebuild_keeps_the_chosen_entries)
{
    number_table table = {0};
    for (uint64_t key = 1; key <= 1000; key++)
        HASH_AT(&table, key)->value = (double)key;
    HASH_REBUILD(&table, 501, is_even, NULL);
    double sum = 0;
    HASH_EACH (slot, &table)
        sum += slot->value;
    assert_near(sum, 500 * 501, 0);
    assert_null(HASH_FIND(&table, 7));
    HASH_FREE(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(adding_and_removing_agree_with_an_array),
        cmocka_unit_test(every_key_can_be_stored_and_starts_at_zero),
        cmocka_unit_test(a_rebuild_keeps_the_chosen_entries),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
