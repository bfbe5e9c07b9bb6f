#include "collector/service/workers.h"

#include <stdlib.h>

#include "collector/store/merge/mergers.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/net/loop.h"

enum { MOST_THREADS = 2, STACK_BYTES = 8 << 20 };

typedef struct task {
    struct task *next;
    service_lane lane;
    double seconds, frame_bytes;
    service_work_fn *work;
    service_done_fn *done;
    void *job;
    bool ok;
    error err;
    int64_t damaged_frame;
} task;

typedef struct {
    task *first, *last;
} queue;

typedef struct {
    lanes *all;
    queue waiting;
    uv_cond_t wake;
    uv_thread_t threads[MOST_THREADS];
    size_t thread_count, load;
} lane_state;

struct lanes {
    char *directory, *url;
    lanes_after_fn *after;
    void *context;
    merger_cache *mergers;
    uv_mutex_t lock; /* of the queues and `closing` */
    lane_state each[SERVICE_LANES];
    queue finished;
    uv_async_t on_finished;
    atomic_bool stopping;
    bool closing;
};

static void push(queue *q, task *t)
{
    t->next = NULL;
    *(q->first ? &q->last->next : &q->first) = t;
    q->last = t;
}

static task *pop(queue *q)
{
    task *t = q->first;
    q->first = t ? t->next : NULL;
    return t;
}

static void perform(lanes *l, task *t, store **reader)
{
    *reader = *reader ? *reader : store_open_reader(&(store_place){l->directory, l->url}, &t->err);
    store *s = *reader;
    if (!s)
        return;
    double until_s = t->seconds ? clock_monotonic_s() + t->seconds : 0;
    store_set_job(s, (store_job){&l->stopping, until_s, t->frame_bytes, l->mergers});
    store_begin(s);
    t->ok = store_ok(s, &t->err) && store_in_time(s, &t->err) && t->work(t->job, s, &t->err);
    /* Work that passes over a frame that it cannot read must not pass over a lost connection. */
    if (t->ok && store_is_away(s))
        t->ok = error_set(&t->err, "the connection to the database was lost. Try again");
    t->damaged_frame = store_take_damaged_frame(s);
    store_set_job(s, (store_job){0});
    store_rollback(s);
}

static void serve(void *context)
{
    lane_state *mine = context;
    lanes *l = mine->all;
    store *reader = NULL;
    uv_mutex_lock(&l->lock);
    while (!l->closing) {
        task *t = pop(&mine->waiting);
        if (!t) {
            uv_cond_wait(&mine->wake, &l->lock);
            continue;
        }
        uv_mutex_unlock(&l->lock);
        perform(l, t, &reader);
        uv_mutex_lock(&l->lock);
        push(&l->finished, t);
        uv_async_send(&l->on_finished);
    }
    uv_mutex_unlock(&l->lock);
    store_close(reader);
}

static void on_finished(uv_async_t *handle)
{
    lanes *l = handle->data;
    uv_mutex_lock(&l->lock);
    queue finished = l->finished;
    l->finished = (queue){0};
    uv_mutex_unlock(&l->lock);
    for (task *t; (t = pop(&finished)); free(t)) {
        l->each[t->lane].load--;
        t->done(t->job, t->ok ? NULL : &t->err);
        l->after(l->context, t->damaged_frame);
    }
}

lanes *lanes_new(uv_loop_t *loop, const store_place *place, lanes_after_fn *after, void *context)
{
    lanes *l = mem_array(1, sizeof *l);
    *l = (lanes){place->directory ? mem_text(place->directory) : NULL,
                 place->url ? mem_text(place->url) : NULL, after, context, merger_cache_new(NULL)};
    uv_mutex_init(&l->lock);
    for (size_t i = 0; i < SERVICE_LANES; i++) {
        l->each[i].all = l;
        uv_cond_init(&l->each[i].wake);
    }
    uv_async_init(loop, &l->on_finished, on_finished);
    l->on_finished.data = l;
    return l;
}

void lanes_add(lanes *l, service_lane lane, double seconds, double frame_bytes,
               service_work_fn *work, service_done_fn *done, void *job)
{
    lane_state *chosen = &l->each[lane];
    task *t = mem_array(1, sizeof *t);
    *t = (task){NULL, lane, seconds, frame_bytes, work, done, job};
    size_t most = lane == SERVICE_QUERY ? MOST_THREADS : 1;
    uv_thread_options_t options = {UV_THREAD_HAS_STACK_SIZE, STACK_BYTES};
    if (++chosen->load > chosen->thread_count && chosen->thread_count < most &&
        uv_thread_create_ex(&chosen->threads[chosen->thread_count], &options, serve, chosen) == 0)
        chosen->thread_count++;
    uv_mutex_lock(&l->lock);
    if (chosen->thread_count) {
        push(&chosen->waiting, t);
        uv_cond_signal(&chosen->wake);
    } else {
        error_set(&t->err, "no thread can be started. Raise the limit on tasks");
        push(&l->finished, t);
        uv_async_send(&l->on_finished);
    }
    uv_mutex_unlock(&l->lock);
}

size_t lanes_load(const lanes *l, service_lane lane)
{
    size_t load = 0;
    for (size_t i = 0; i < SERVICE_LANES; i++)
        load += lane == i || lane == SERVICE_LANES ? l->each[i].load : 0;
    return load;
}

void lanes_stop(lanes *l)
{
    l->stopping = true;
}

void lanes_free(lanes *l)
{
    uv_mutex_lock(&l->lock);
    l->closing = true;
    uv_mutex_unlock(&l->lock);
    for (lane_state *each = l->each; each < l->each + SERVICE_LANES; each++) {
        uv_cond_broadcast(&each->wake);
        for (size_t i = 0; i < each->thread_count; i++)
            uv_thread_join(&each->threads[i]);
        uv_cond_destroy(&each->wake);
    }
    uv_mutex_destroy(&l->lock);
    merger_cache_free(l->mergers);
    MEM_FREE(l->directory, l->url);
    LOOP_CLOSE_AND_FREE(l, &l->on_finished);
}
