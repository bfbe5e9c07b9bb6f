/* Items that one function takes in order, on whichever thread of a pool is free. With no other
 * thread it takes each as it is pushed. Only the thread that made the pool calls these. */
#pragma once

#include <stddef.h>

#include "core/base/threads/pool.h"

typedef struct work_queue work_queue;

typedef void work_queue_fn(void *context, void *item);

/* `pool` may be NULL. */
work_queue *work_queue_new(thread_pool *pool, size_t item_bytes, size_t most_items,
                           work_queue_fn *take, void *context);
/* Drains it first. */
void work_queue_free(work_queue *q);

/* Whether an item may be taken after work_queue_push() has returned. */
bool work_queue_defers(const work_queue *q);

/* Room for the next item, which may hold an earlier one. */
void *work_queue_next(work_queue *q);
void work_queue_push(work_queue *q);

/* Returns once every item has been taken. */
void work_queue_drain(work_queue *q);
