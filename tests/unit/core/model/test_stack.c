#include "core/model/lru/stack.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

typedef enum { REUSE, EXPIRED, COLD } verdict;

typedef struct {
    verdict verdict;
    double size, gap_s, own_bytes, shared_bytes;
} outcome;

static void use_all(stack *s, const request *requests, size_t count, outcome *outcomes)
{
    int64_t clock_us[STACK_BATCH];
    float sizes[STACK_BATCH];
    stack_outcomes got;
    for (size_t i = 0; i < count; i++)
        clock_us[i] = requests[i].time_us;
    assert_false(stack_is_full(s));
    stack_use(s, &(stack_uses){count, requests, clock_us, sizes}, &got);
    assert_int_equal(got.reuse_count + got.first_use_count, count);
    for (const uint32_t *i = got.first_uses; i < got.first_uses + got.first_use_count; i++)
        outcomes[*i] = (outcome){COLD, sizes[*i]};
    for (const stack_reuse *r = got.reuses; r < got.reuses + got.reuse_count; r++)
        outcomes[r->index] =
            (outcome){r->expired ? EXPIRED : REUSE, sizes[r->index], r->distance.gap_s,
                      r->distance.own_bytes, r->distance.shared_bytes};
}

static outcome use(stack *s, const request *r)
{
    outcome only = {0};
    use_all(s, r, 1, &only);
    return only;
}

/* The judge is a list that is searched from its front. */
static void compare_with_a_list(size_t classes, size_t objects, double memory_bytes)
{
    enum { COUNT = 40000, BATCH = 100 };
    request *requests = skewed_requests(classes, COUNT, classes, objects, 1000);
    const request **list = mem_array(COUNT, sizeof *list);
    size_t length = 0;
    stack *s = stack_new(&(stack_settings){memory_bytes});
    for (size_t first = 0; first < COUNT; first += BATCH) {
        outcome outcomes[BATCH] = {0};
        use_all(s, requests + first, BATCH, outcomes);
        for (const outcome *e = outcomes; e < outcomes + BATCH; e++) {
            const request *r = &requests[first + (size_t)(e - outcomes)];
            double own = 0, shared = 0;
            size_t at = 0;
            for (; at < length && list[at]->key != r->key; at++) {
                shared += (double)list[at]->size;
                own += list[at]->class_id == r->class_id ? (double)list[at]->size : 0;
            }
            assert_int_equal(e->verdict, at < length ? REUSE : COLD);
            if (at < length) {
                assert_near(e->shared_bytes, shared + (double)r->size, 0);
                assert_near(e->own_bytes, own + (double)r->size, 0);
                assert_near(e->gap_s, (double)(r->time_us - list[at]->time_us) / 1e6, 0.0011);
            }
            length += at == length;
            memmove(&list[1], &list[0], at * sizeof *list);
            list[0] = r;
        }
    }
    stack_free(s);
    free(list);
    free(requests);
}

TEST(depths_equal_a_list_for_few_classes)
{
    compare_with_a_list(3, 1000, 0);
}

TEST(depths_equal_a_list_for_many_classes)
{
    compare_with_a_list(150, 20, 0);
}

TEST(a_stack_is_not_full_while_its_objects_fit)
{
    compare_with_a_list(2, 1500, 0x1p19);
}

TEST(a_size_is_learned_unless_it_is_known)
{
    stack *s = stack_new(&(stack_settings){0});
    request whole = plain_request(0, 1, 5000), not_modified = plain_request(1, 1, 0);
    request shrunk = plain_request(2, 1, 70);
    not_modified.flags = 0;
    use(s, &whole);
    assert_near(use(s, &not_modified).size, 5000, 0);
    outcome last = use(s, &shrunk);
    assert_near(last.shared_bytes, 5000, 0);
    assert_near(last.size, 70, 0);
    stack_free(s);
}

TEST(objects_may_be_empty_or_huge)
{
    stack *s = stack_new(&(stack_settings){0});
    request empty = plain_request(0, 1, 0), huge = plain_request(0, 2, UINT64_C(6) << 30);
    use(s, &empty);
    assert_int_equal(use(s, &empty).verdict, REUSE);
    assert_near(use(s, &empty).shared_bytes, 0, 0);
    use(s, &huge);
    assert_near(use(s, &empty).shared_bytes, 6 * 0x1p30, 0);
    stack_free(s);
}

TEST(one_key_in_two_classes_is_two_objects)
{
    stack *s = stack_new(&(stack_settings){0});
    request first = plain_request(0, 1, 10), second = first;
    second.class_id = 1;
    use(s, &first);
    assert_int_equal(use(s, &second).verdict, COLD);
    stack_free(s);
}

TEST(a_ttl_runs_from_the_fetch_and_idleness_from_the_last_use)
{
    static const struct {
        double second;
        verdict verdict;
    } uses[] = {{0, COLD}, {6, REUSE}, {12, EXPIRED}, {19, REUSE}, {21, REUSE}, {23, EXPIRED}};
    stack *s = stack_new(&(stack_settings){.idle_expiry_s = 8});
    for (size_t i = 0; i < COUNT_OF(uses); i++) {
        request r = plain_request(uses[i].second, 1, 10);
        r.ttl_s = 10;
        r.flags |= REQUEST_HONOUR_TTL;
        assert_int_equal(use(s, &r).verdict, uses[i].verdict);
    }
    request idle = plain_request(32, 1, 10);
    assert_int_equal(use(s, &idle).verdict, EXPIRED);
    stack_free(s);
}

TEST(gaps_of_years_are_kept)
{
    stack *s = stack_new(&(stack_settings){0});
    request first = plain_request(0, 1, 10), other = plain_request(5e7, 2, 10);
    request again = plain_request(1e8, 1, 10);
    use(s, &first);
    use(s, &other);
    assert_near(use(s, &again).gap_s, 1e8, 100);
    stack_free(s);
}

TEST(places_by_depth_and_by_time)
{
    stack *s = stack_new(&(stack_settings){0});
    for (uint64_t i = 0; i < 1000; i++) {
        request r = plain_request((double)i, i, 100);
        r.class_id = i % 2;
        use(s, &r);
    }
    double above, bytes[2];
    const stack_view_type *view = stack_view_of(s).type;
    stack_place place = view->place_at_depth(s, 30150, &above);
    assert_near(above, 30100, 0);
    assert_near((double)(view->clock_below(s, place) - PROFILING_EPOCH_US), 698e6, 1100);
    view->bytes_down_to(s, STACK_NO_PLACE, place, bytes);
    assert_near(bytes[0], 15000, 0);
    assert_near(bytes[1], 15100, 0);
    assert_int_equal(view->place_at_depth(s, 100000, &above), 0);
    place = view->place_at_time(s, PROFILING_EPOCH_US + 899500000, STACK_NO_PLACE);
    view->bytes_down_to(s, STACK_NO_PLACE, place, bytes);
    assert_near(bytes[0] + bytes[1], 10000, 0);
    stack_free(s);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(depths_equal_a_list_for_few_classes),
        cmocka_unit_test(depths_equal_a_list_for_many_classes),
        cmocka_unit_test(a_stack_is_not_full_while_its_objects_fit),
        cmocka_unit_test(a_size_is_learned_unless_it_is_known),
        cmocka_unit_test(objects_may_be_empty_or_huge),
        cmocka_unit_test(one_key_in_two_classes_is_two_objects),
        cmocka_unit_test(a_ttl_runs_from_the_fetch_and_idleness_from_the_last_use),
        cmocka_unit_test(gaps_of_years_are_kept),
        cmocka_unit_test(places_by_depth_and_by_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
