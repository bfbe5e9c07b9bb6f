#include "core/base/threads/queue.h"

#include "tests/support/check.h"

typedef struct {
    size_t taken, out_of_order;
} tally;

static void take(void *context, void *item)
{
    tally *t = context;
    t->out_of_order += *(size_t *)item != t->taken++;
}

TEST(two_queues_take_their_items_in_order_with_any_number_of_threads)
{
    enum { COUNT = 20000, DRAINED_EVERY = 777 };
    for (int threads = 1; threads <= 4; threads++) {
        thread_pool *pool = pool_new(threads);
        tally tallies[2] = {0};
        work_queue *queues[] = {work_queue_new(pool, sizeof(size_t), 1, take, &tallies[0]),
                                work_queue_new(pool, sizeof(size_t), 9, take, &tallies[1])};
        assert_int_equal(work_queue_defers(queues[0]), threads > 1);
        for (size_t i = 0; i < COUNT; i++)
            for (size_t k = 0; k < 2; k++) {
                *(size_t *)work_queue_next(queues[k]) = i;
                work_queue_push(queues[k]);
                if (i % DRAINED_EVERY == 0) {
                    work_queue_drain(queues[k]);
                    assert_int_equal(tallies[k].taken, i + 1);
                }
            }
        for (size_t k = 0; k < 2; k++) {
            work_queue_free(queues[k]);
            assert_int_equal(tallies[k].taken, COUNT);
            assert_int_equal(tallies[k].out_of_order, 0);
        }
        pool_free(pool);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_queues_take_their_items_in_order_with_any_number_of_threads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
