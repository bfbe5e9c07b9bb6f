#include "core/base/threads/pool.h"

#include <pthread.h>

#include "core/base/mem.h"

/* More would only wait for the lock. */
enum { MOST_WORKERS = 15 };

struct thread_pool {
    pthread_t workers[MOST_WORKERS];
    int worker_count;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t has_work, has_progress;
    work_source *sources; /* in order of priority */
    bool closing;
};

static bool work(thread_pool *p)
{
    for (work_source *source = p->sources; source; source = source->next) {
        source->users++;
        bool worked = source->work(source->context);
        source->users--;
        if (worked)
            return true;
    }
    return false;
}

static void *run_worker(void *context)
{
    thread_pool *p = context;
    pool_lock(p);
    while (!p->closing) {
        if (work(p))
            pthread_cond_signal(&p->has_progress);
        else
            pthread_cond_wait(&p->has_work, &p->lock);
    }
    pool_unlock(p);
    return NULL;
}

thread_pool *pool_new(int threads)
{
    thread_pool *p = mem_array(1, sizeof *p);
    /* The lock is held for far less time than it takes to sleep, so a thread spins first. */
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
#ifdef __GLIBC__
    pthread_mutexattr_settype(&kind, PTHREAD_MUTEX_ADAPTIVE_NP);
#endif
    pthread_mutex_init(&p->lock, &kind);
    pthread_mutexattr_destroy(&kind);
    pthread_cond_init(&p->has_work, NULL);
    pthread_cond_init(&p->has_progress, NULL);
    while (p->worker_count < MIN(threads - 1, (int)MOST_WORKERS) &&
           pthread_create(&p->workers[p->worker_count], NULL, run_worker, p) == 0)
        p->worker_count++;
    return p;
}

void pool_free(thread_pool *p)
{
    if (!p)
        return;
    pool_lock(p);
    p->closing = true;
    pthread_cond_broadcast(&p->has_work);
    pool_unlock(p);
    for (int i = 0; i < p->worker_count; i++)
        pthread_join(p->workers[i], NULL);
    pthread_cond_destroy(&p->has_progress);
    pthread_cond_destroy(&p->has_work);
    pthread_mutex_destroy(&p->lock);
    free(p);
}

int pool_thread_count(const thread_pool *p)
{
    return p->worker_count + 1;
}

void pool_lock(thread_pool *p)
{
    pthread_mutex_lock(&p->lock);
}

void pool_unlock(thread_pool *p)
{
    pthread_mutex_unlock(&p->lock);
}

void pool_wake(thread_pool *p)
{
    pthread_cond_signal(&p->has_work);
    pthread_cond_signal(&p->has_progress);
}

void pool_add(thread_pool *p, work_source *source)
{
    work_source **place = &p->sources;
    while (*place && (*place)->priority <= source->priority)
        place = &(*place)->next;
    source->next = *place;
    *place = source;
    pool_wake(p);
}

void pool_remove(thread_pool *p, work_source *source)
{
    work_source **place = &p->sources;
    while (*place != source)
        place = &(*place)->next;
    *place = source->next;
    while (source->users)
        pthread_cond_wait(&p->has_progress, &p->lock);
}

void pool_help(thread_pool *p)
{
    if (!work(p))
        pthread_cond_wait(&p->has_progress, &p->lock);
}
