/* A fixed number of threads that share the work of several sources. The thread that made the pool
 * is one of them: it works whenever it has to wait. One lock guards the state of every source. */
#pragma once

#include <stdbool.h>

typedef struct thread_pool thread_pool;

/* A thread takes work from the first source that has some. */
typedef enum { WORK_URGENT, WORK_USUAL, WORK_SPARE } work_priority;

typedef struct work_source {
    /* Called with the lock held. Does one piece of work, during which it lets go of the lock. False
     * if it has none. */
    bool (*work)(void *context);
    void *context;
    work_priority priority;
    /* The pool's own. */
    struct work_source *next;
    unsigned users;
} work_source;

/* Starts `threads` less one, or as many as the system gives. */
thread_pool *pool_new(int threads);
/* Every source must have been removed. Takes NULL too. */
void pool_free(thread_pool *p);

int pool_thread_count(const thread_pool *p);

void pool_lock(thread_pool *p);
void pool_unlock(thread_pool *p);

/* ---- With the lock held ---- */

/* Says that there is work for one more thread. */
void pool_wake(thread_pool *p);

/* These three are for the thread that made the pool. */
void pool_add(thread_pool *p, work_source *source);
/* Returns once no thread is working for it. */
void pool_remove(thread_pool *p, work_source *source);
/* Does a piece of any source's work, or else waits until another thread has finished one or
 * has found more. */
void pool_help(thread_pool *p);
