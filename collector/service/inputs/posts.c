/* POST /v1/snapshots. The posts that are waiting are decoded together off the loop, and stored in
 * one transaction, so a fleet that reports all at once costs few syncs. */
#include <stdlib.h>

#include "collector/service/inputs/input.h"
#include "core/base/mem.h"

enum { BATCH_BYTES = 4 << 20 };

typedef struct post {
    struct post *next;
    http_request *request;
    size_t first, end; /* its items in the batch */
} post;

typedef struct {
    service *service;
    post *waiting, **last;
    post *taken; /* by the job that is under way */
    ingest_batch batch;
    double max_frame_bytes;
    input_log log;
} posts;

static bool read_posts(void *job, store *reader, error *err)
{
    (void)reader, (void)err;
    posts *all = job;
    for (post *p = all->taken; p; p = p->next) {
        const buffer *body = http_request_body(p->request);
        p->first = all->batch.count;
        ingest_read(&all->batch, body->data, body->length, all->max_frame_bytes, "a post");
        p->end = all->batch.count;
    }
    return true;
}

static void answer(const post *p, const ingest_batch *batch)
{
    json_int_t counts[INGEST_OUTCOMES] = {0};
    const ingest_item *bad = NULL;
    for (size_t i = p->first; i < p->end; i++) {
        counts[batch->items[i].outcome]++;
        bad = !bad && batch->items[i].outcome >= INGEST_DAMAGED ? &batch->items[i] : bad;
    }
    json_t *json = json_object();
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        json_object_set_new(json, ingest_outcome_names[i], json_integer(counts[i]));
    if (bad) {
        char *text = mem_printf("%s: %s", bad->origin, bad->why);
        json_object_set_new(json, "error", json_of_text(text));
        free(text);
    }
    http_answer_json(p->request, !bad ? 200 : bad->outcome == INGEST_OVERSIZED ? 413 : 400, json);
}

static void take_posts(posts *all);

static void store_posts(void *job, const error *failure)
{
    posts *all = job;
    error err;
    if (!failure) {
        store_begin(service_store(all->service));
        failure = input_commit(all->service, &all->batch, &all->log, &err) ? NULL : &err;
    }
    for (post *p; (p = all->taken); free(p)) {
        all->taken = p->next;
        if (failure)
            http_answer_error(p->request, 503, "nothing was stored: %s", failure->text);
        else
            answer(p, &all->batch);
    }
    ingest_clear(&all->batch);
    take_posts(all);
}

static void take_posts(posts *all)
{
    if (all->taken || !all->waiting)
        return;
    post *last = all->taken = all->waiting;
    for (size_t bytes = 0;
         last->next && (bytes += http_request_body(last->request)->length) < BATCH_BYTES;)
        last = last->next;
    all->waiting = last->next;
    all->last = all->waiting ? all->last : &all->waiting;
    last->next = NULL;
    all->max_frame_bytes = service_settings_of(all->service)->max_snapshot_bytes;
    service_run(all->service, SERVICE_INGEST, read_posts, store_posts, all);
}

static void on_post(void *state, http_request *request)
{
    posts *all = state;
    const char *encoding = http_request_header(request, "Content-Encoding");
    if (!http_request_body(request)->length || (encoding && strcmp(encoding, "identity") != 0)) {
        http_answer_error(request, 400,
                          "the body is %s. Send a snapshot file as it is: curl --data-binary @FILE",
                          encoding ? "encoded" : "empty");
    } else if (service_admit(all->service, SERVICE_INGEST, request)) {
        post *p = *all->last = mem_array(1, sizeof *p);
        p->request = request;
        all->last = &p->next;
        take_posts(all);
    }
}

static void *start(service *s, const void *settings, error *err)
{
    (void)settings, (void)err;
    posts *all = mem_array(1, sizeof *all);
    *all = (posts){s, .last = &all->waiting};
    return all;
}

static const http_route routes[] = {{"POST", "/v1/snapshots", on_post}, {NULL}};

const service_module posts_module = {"posts", .start = start, .stop = free, .routes = routes};
