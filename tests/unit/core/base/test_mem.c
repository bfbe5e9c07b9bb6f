#include <string.h>

#include "core/base/mem.h"
#include "tests/support/check.h"

typedef struct {
    double bytes;
    const char *name;
    int row;
} object;

COMPARATOR(largest_first, object, DESCENDING(bytes), strcmp(a->name, b->name), ASCENDING(row));
POINTER_COMPARATOR(by_row, object, ASCENDING(row));

TEST(a_later_key_decides_only_a_tie)
{
    object objects[] = {{1, "a", 4}, {2.5, "b", 3}, {2.5, "b", 2}, {2.5, "a", 1}, {2.75, "z", 0}};
    const object *pointers[] = {&objects[2], &objects[0], &objects[1]};
    mem_sort(objects, COUNT_OF(objects), sizeof *objects, largest_first);
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        assert_int_equal(objects[i].row, i);
    assert_int_equal(largest_first(objects, objects), 0);
    mem_sort(pointers, COUNT_OF(pointers), sizeof *pointers, by_row);
    for (size_t i = 0; i < COUNT_OF(pointers); i++)
        assert_int_equal(pointers[i]->row, i);
}

TEST(a_binary_search_agrees_with_a_linear_one)
{
    static const int values[] = {1, 3, 3, 3, 4, 8, 8, 9};
    for (size_t from = 0; from <= COUNT_OF(values); from++) {
        for (size_t until = from; until <= COUNT_OF(values); until++) {
            for (int wanted = 0; wanted <= 10; wanted++) {
                size_t expected = from;
                while (expected < until && values[expected] < wanted)
                    expected++;
                assert_int_equal(BISECT(i, from, until, values[i] >= wanted), expected);
            }
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_later_key_decides_only_a_tie),
        cmocka_unit_test(a_binary_search_agrees_with_a_linear_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
