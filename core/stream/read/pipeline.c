/* Each thread in turn reads the next chunk of whole lines, then scans it while others read theirs,
 * so text stays in the cache of the core that read it. A chunk is scanned in the format_state that
 * was current when it was read. If an earlier chunk turns out to change that, the caller scans it
 * again. The caller takes chunks too, whenever the next batch is not ready. */
#include "core/stream/read/pipeline.h"

#include <pthread.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/stream/read/binary.h"

enum { MAX_WORKERS = 15, CHUNKS_PER_WORKER = 6, MAX_CHUNKS = MAX_WORKERS * CHUNKS_PER_WORKER + 1 };
enum { PAGE_BYTES = 4096 };

typedef struct {
    buffer text;
    size_t first, end; /* of its lines in `text` */
    uint64_t position;
    bool scanned, last, failed;
    format_state before, after;
    batch batch;
} chunk;

struct pipeline {
    const log_rules *rules;
    scanner *scanner; /* the caller's */
    line_tally tally;
    uint64_t position;
    pthread_t workers[MAX_WORKERS];
    int worker_count;

    /* These belong to the thread that has set `reading`. */
    input *input;
    buffer carried; /* the start of a line that the last chunk ended in */
    error failure;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t changed;
    format_state format_state;
    chunk *chunks[MAX_CHUNKS];
    size_t chunk_count;
    uint64_t started, consumed; /* chunk number n is in chunks[n % chunk_count] */
    bool reading, all_read, ended, closing;
};

/* Shortens each run of NULs (a hole left by copytruncate), so that none makes a line too long. */
static size_t shorten_holes(char *text, size_t length)
{
    size_t kept = 0, run = 0;
    for (size_t i = 0; i < length; i++) {
        run = text[i] ? 0 : run + 1;
        if (run <= 8)
            text[kept++] = text[i];
    }
    return kept;
}

/* Reads up to the end of a line. Of one that is too long it keeps only enough to show that. */
static bool read_chunk(pipeline *p, chunk *c)
{
    bool binary = input_is_binary(p->input);
    size_t wanted = BATCH_TEXT_BYTES - (binary ? BATCH_TEXT_BYTES % BINARY_RECORD_BYTES : 0);
    buffer *text = &c->text;
    /* Page-align the read: some processors copy five times slower when the target's offset in
     * its page is just past the source's. */
    text->length = 0;
    buffer_extend(text, PAGE_BYTES + p->carried.length + wanted + LOG_PADDING);
    text->length = c->first = -((uintptr_t)text->data + p->carried.length) % PAGE_BYTES;
    if (p->carried.length)
        buffer_append(text, p->carried.data, p->carried.length);
    p->carried.length = 0;
    for (;;) {
        size_t start = text->length, got;
        char *fresh = buffer_extend(text, wanted + LOG_PADDING);
        if (!input_read(p->input, fresh, wanted, &got, &p->failure))
            return false;
        c->last = got < wanted;
        c->end = start + got;
        const char *newline = binary || c->last ? NULL : memrchr(fresh, '\n', got);
        if (newline) {
            c->end = (size_t)(newline + 1 - text->data);
            buffer_append(&p->carried, newline + 1, start + got - c->end);
        }
        if (newline || binary || c->last)
            break;
        size_t from = start < c->first + 8 ? c->first : start - 8;
        text->length = from + shorten_holes(text->data + from, start + got - from);
        /* A hole ends a line, so what follows it must be kept. */
        const char *hole = memrchr(text->data + from, '\0', text->length - from);
        if (text->length - c->first > 2 * LOG_MAX_LINE_BYTES + wanted && hole) {
            c->end = (size_t)(hole + 1 - text->data);
            buffer_append(&p->carried, hole + 1, text->length - c->end);
            break;
        }
        if (text->length - c->first > 2 * LOG_MAX_LINE_BYTES + wanted)
            text->length = start;
    }
    memset(text->data + c->end, 0, LOG_PADDING);
    c->position = input_position(p->input);
    /* A CDN delivers an hour as thousands of small files, which are all merged at once. */
    if (c->last)
        input_release(p->input);
    return true;
}

static void scan_chunk(const pipeline *p, scanner *s, chunk *c)
{
    span text = {c->text.data + c->first, c->end - c->first};
    batch_clear(&c->batch);
    format_state_copy(&c->after, &c->before);
    if (input_is_binary(p->input))
        binary_scan(p->rules, text, &c->batch);
    else
        scanner_run(s, &c->after, text, &c->batch);
}

/* Called with the lock held. Reads and scans a chunk if it can, and else waits for a change. */
static void work_or_wait(pipeline *p, scanner *s)
{
    if (p->reading || p->all_read || p->started - p->consumed == p->chunk_count) {
        pthread_cond_wait(&p->changed, &p->lock);
        return;
    }
    chunk **place = &p->chunks[p->started++ % p->chunk_count];
    chunk *c = *place ? *place : (*place = mem_array(1, sizeof *c));
    p->reading = true;
    pthread_mutex_unlock(&p->lock);
    c->failed = !read_chunk(p, c);

    pthread_mutex_lock(&p->lock);
    p->reading = false;
    p->all_read = c->failed || c->last;
    format_state_copy(&c->before, &p->format_state);
    pthread_cond_broadcast(&p->changed);
    pthread_mutex_unlock(&p->lock);
    if (!c->failed)
        scan_chunk(p, s, c);

    pthread_mutex_lock(&p->lock);
    c->scanned = true;
    pthread_cond_broadcast(&p->changed);
}

static void *run_worker(void *context)
{
    pipeline *p = context;
    scanner *s = scanner_new(p->rules);
    pthread_mutex_lock(&p->lock);
    while (!p->closing && !p->all_read)
        work_or_wait(p, s);
    pthread_mutex_unlock(&p->lock);
    scanner_free(s);
    return NULL;
}

pipeline *pipeline_new(input *in, const log_rules *rules)
{
    pipeline *p = mem_array(1, sizeof *p);
    p->rules = rules;
    p->input = in;
    p->scanner = scanner_new(rules);
    p->chunk_count = 1;
    pthread_mutex_init(&p->lock, NULL);
    pthread_cond_init(&p->changed, NULL);
    return p;
}

void pipeline_observe(pipeline *p, line_observer *observer, void *context)
{
    scanner_observe(p->scanner, observer, context);
}

void pipeline_add_workers(pipeline *p, int count)
{
    count = count < MAX_WORKERS ? count : MAX_WORKERS;
    p->chunk_count = (size_t)count * CHUNKS_PER_WORKER + 1;
    /* If the system has no more threads to give, the caller does more of the work. */
    while (p->worker_count < count &&
           pthread_create(&p->workers[p->worker_count], NULL, run_worker, p) == 0)
        p->worker_count++;
}

void pipeline_close(pipeline *p)
{
    if (!p)
        return;
    pthread_mutex_lock(&p->lock);
    p->closing = true;
    pthread_cond_broadcast(&p->changed);
    pthread_mutex_unlock(&p->lock);
    for (int i = 0; i < p->worker_count; i++)
        pthread_join(p->workers[i], NULL);
    for (size_t i = 0; i < p->chunk_count; i++) {
        chunk *c = p->chunks[i];
        if (!c)
            continue;
        buffer_free(&c->text);
        format_state_free(&c->before);
        format_state_free(&c->after);
        batch_free(&c->batch);
        free(c);
    }
    pthread_cond_destroy(&p->changed);
    pthread_mutex_destroy(&p->lock);
    format_state_free(&p->format_state);
    buffer_free(&p->carried);
    scanner_free(p->scanner);
    input_close(p->input);
    free(p);
}

bool pipeline_next(pipeline *p, batch *b, bool *ended, error *err)
{
    if ((*ended = p->ended))
        return true;
    chunk **next = &p->chunks[p->consumed % p->chunk_count];
    pthread_mutex_lock(&p->lock);
    while (!*next || !(*next)->scanned)
        work_or_wait(p, p->scanner);
    pthread_mutex_unlock(&p->lock);
    chunk *c = *next;
    if (c->failed) {
        *err = p->failure;
        return false;
    }
    if (!format_state_equal(&c->before, &p->format_state) ||
        (c->batch.needs_previous && p->worker_count)) {
        format_state_copy(&c->before, &p->format_state);
        scan_chunk(p, p->scanner, c);
    }
    batch used = *b;
    *b = c->batch;
    c->batch = used;
    line_tally_add(&p->tally, &b->tally);
    p->position = c->position;
    p->ended = c->last;

    pthread_mutex_lock(&p->lock);
    format_state_copy(&p->format_state, &c->after);
    c->scanned = false;
    /* Waking a worker costs the caller, who is the bottleneck, so it waits for several chunks. */
    if (p->started - ++p->consumed <= p->chunk_count / 2)
        pthread_cond_broadcast(&p->changed);
    pthread_mutex_unlock(&p->lock);
    return true;
}

cache_evidence *pipeline_evidence(pipeline *p)
{
    return &p->format_state.evidence;
}

const char *pipeline_name(const pipeline *p)
{
    return input_name(p->input);
}

const line_tally *pipeline_tally(const pipeline *p)
{
    return &p->tally;
}

uint64_t pipeline_position(const pipeline *p)
{
    return p->position;
}
