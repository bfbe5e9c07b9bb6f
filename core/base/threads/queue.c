#include "core/base/threads/queue.h"

#include "core/base/mem.h"

struct work_queue {
    thread_pool *pool; /* NULL if it has no other thread */
    work_source source;
    work_queue_fn *take;
    void *context;
    char *items; /* item number n is at n % most_items */
    size_t item_bytes, most_items;

    /* Under the pool's lock. */
    size_t pushed, taken;
    bool is_taking;
};

static void *item_at(const work_queue *q, size_t number)
{
    return q->items + number % q->most_items * q->item_bytes;
}

/* Takes several at once, so that what `take` works on stays in one core's cache. */
static bool take_items(void *context)
{
    work_queue *q = context;
    size_t first = q->taken, end = MIN(q->pushed, first + q->most_items / 2);
    if (q->is_taking || first == end)
        return false;
    q->is_taking = true;
    pool_unlock(q->pool);
    for (size_t number = first; number < end; number++)
        q->take(q->context, item_at(q, number));
    pool_lock(q->pool);
    q->is_taking = false;
    q->taken = end;
    return true;
}

work_queue *work_queue_new(thread_pool *pool, size_t item_bytes, size_t most_items,
                           work_queue_fn *take, void *context)
{
    pool = pool && pool_thread_count(pool) > 1 ? pool : NULL;
    most_items = pool ? MAX(2u, most_items) : 1;
    work_queue *q = MEM_NEW(work_queue, pool, {take_items, .priority = WORK_URGENT}, take, context,
                            mem_array(most_items, item_bytes), item_bytes, most_items);
    q->source.context = q;
    if (pool) {
        pool_lock(pool);
        pool_add(pool, &q->source);
        pool_unlock(pool);
    }
    return q;
}

void work_queue_free(work_queue *q)
{
    work_queue_drain(q);
    if (q->pool) {
        pool_lock(q->pool);
        pool_remove(q->pool, &q->source);
        pool_unlock(q->pool);
    }
    MEM_FREE(q->items, q);
}

bool work_queue_defers(const work_queue *q)
{
    return q->pool;
}

void *work_queue_next(work_queue *q)
{
    return item_at(q, q->pushed);
}

static void wait_for_at_most(work_queue *q, size_t items)
{
    while (q->pushed - q->taken > items)
        pool_help(q->pool);
}

void work_queue_push(work_queue *q)
{
    if (!q->pool) {
        q->take(q->context, q->items);
        return;
    }
    pool_lock(q->pool);
    /* Waking a thread takes about as long as a small item, so it waits for several. */
    if (++q->pushed - q->taken > q->most_items / 4 && !q->is_taking)
        pool_wake(q->pool);
    wait_for_at_most(q, q->most_items - 1);
    pool_unlock(q->pool);
}

void work_queue_drain(work_queue *q)
{
    if (!q->pool)
        return;
    pool_lock(q->pool);
    wait_for_at_most(q, 0);
    pool_unlock(q->pool);
}
