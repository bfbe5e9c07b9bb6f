/* Each thread in turn reads the next chunk of whole lines, then scans it while others read theirs,
 * so text stays in the cache of the core that read it. A chunk is scanned in the format_state that
 * was current when it was read. Chunks are then confirmed in order: if an earlier one has changed
 * that state, the chunk is scanned again. Its batch waits for the caller without its text. The
 * caller takes chunks too, whenever the next batch is not ready. */
#include "core/stream/read/pipeline.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/stream/read/binary.h"
#include "core/stream/read/spill.h"

enum {
    CHUNKS_PER_THREAD = 2,
    /* What a batch counts for at least, in a limit on those that wait. */
    LEAST_BATCH_RECORDS = 512,
    MOST_SPILL_BYTES = 1 << 30,
    PAGE_BYTES = 4096,
};

/* How things stand after a batch. */
typedef struct {
    uint64_t position;
    cache_evidence evidence;
    bool last, failed;
} progress;

typedef struct piece {
    batch batch;
    progress progress;
    struct piece *next;
} piece;

typedef struct chunk {
    buffer text;
    size_t first, end; /* of its lines in `text` */
    scanner *scanner;
    format_state before, after;
    bool scanned;
    piece *piece;
    struct chunk *next;
} chunk;

struct pipeline {
    const log_rules *rules;
    thread_pool *pool;
    line_observer *observer;
    void *observer_context;

    /* The caller's. */
    line_tally tally;
    progress progress;
    work_source source;
    bool is_source, is_early;

    /* These belong to the thread that has set `reading`. */
    input *input;
    buffer carried; /* the start of a line that the last chunk ended in */
    error failure;

    /* Batches that come before those in `ready`. Its owner is the thread that has set `confirming`,
     * and after `is_early` the caller. */
    spill spill;

    /* Under the pool's lock. */
    format_state format_state;
    chunk *chunks, **chunks_end, *spare_chunks; /* `chunks` are not yet confirmed */
    piece *ready, **ready_end, *spare_pieces;
    size_t chunk_count, most_chunks, ready_records, most_records;
    bool reading, confirming, all_read, spills;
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
    progress *at = &c->piece->progress;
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
        at->last = got < wanted;
        c->end = start + got;
        const char *newline = binary || at->last ? NULL : memrchr(fresh, '\n', got);
        if (newline) {
            c->end = (size_t)(newline + 1 - text->data);
            buffer_append(&p->carried, newline + 1, start + got - c->end);
        }
        if (newline || binary || at->last)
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
    at->position = input_position(p->input);
    /* A CDN delivers an hour as thousands of small files, which are all merged at once. */
    if (at->last)
        input_release(p->input);
    return true;
}

static void scan_chunk(const pipeline *p, chunk *c)
{
    span text = {c->text.data + c->first, c->end - c->first};
    batch *b = &c->piece->batch;
    batch_clear(b);
    format_state_copy(&c->after, &c->before);
    if (input_is_binary(p->input))
        binary_scan(p->rules, text, b);
    else
        scanner_run(c->scanner, &c->after, text, b);
    c->piece->progress.evidence = c->after.evidence;
}

/* ---- The work. All of it starts and ends with the lock held. ---- */

static size_t records_of(const piece *one)
{
    return MAX(one->batch.count, (size_t)LEAST_BATCH_RECORDS);
}

/* The one that was used last is the most likely to be in a cache. */
#define TAKE_SPARE(list)                                                         \
    ({                                                                           \
        __typeof__(list) spare = (list) ? (list) : mem_array(1, sizeof *(list)); \
        (list) = spare->next;                                                    \
        spare->next = NULL;                                                      \
        spare;                                                                   \
    })
#define KEEP_SPARE(list, item) ((item)->next = (list), (list) = (item))

static bool can_read(const pipeline *p)
{
    return !p->reading && !p->all_read && p->chunk_count < p->most_chunks &&
           p->ready_records < p->most_records;
}

static void read_and_scan(pipeline *p)
{
    chunk *c = *p->chunks_end = TAKE_SPARE(p->spare_chunks);
    p->chunks_end = &c->next;
    p->chunk_count++;
    c->piece = TAKE_SPARE(p->spare_pieces);
    c->scanned = false;
    p->reading = true;
    pool_unlock(p->pool);
    progress *at = &c->piece->progress;
    at->failed = !read_chunk(p, c);

    pool_lock(p->pool);
    p->reading = false;
    p->all_read = at->failed || at->last;
    format_state_copy(&c->before, &p->format_state);
    if (can_read(p) && p->most_chunks > 1)
        pool_wake(p->pool);
    pool_unlock(p->pool);
    if (!c->scanner) {
        c->scanner = scanner_new(p->rules);
        scanner_observe(c->scanner, p->observer, p->observer_context);
    }
    if (!at->failed)
        scan_chunk(p, c);

    pool_lock(p->pool);
    c->scanned = true;
}

static bool spill_piece(pipeline *p, const piece *one)
{
    return !one->progress.failed && spill_bytes(&p->spill) < MOST_SPILL_BYTES &&
           spill_add(&p->spill, &one->batch, &one->progress, sizeof one->progress, &(error){0});
}

static void confirm(pipeline *p)
{
    chunk *c = p->chunks;
    piece *one = c->piece;
    bool is_stale = !one->progress.failed && (!format_state_equal(&c->before, &p->format_state) ||
                                              (one->batch.needs_previous && p->most_chunks > 1));
    bool spills = p->spills;
    if (is_stale || spills) {
        p->confirming = true;
        pool_unlock(p->pool);
        if (is_stale) {
            format_state_copy(&c->before, &p->format_state);
            scan_chunk(p, c);
        }
        spills = spills && spill_piece(p, one);
        pool_lock(p->pool);
        p->confirming = false;
        p->spills &= spills;
    }
    format_state_copy(&p->format_state, &c->after);
    if (!(p->chunks = c->next))
        p->chunks_end = &p->chunks;
    p->chunk_count--;
    KEEP_SPARE(p->spare_chunks, c);
    if (spills) {
        KEEP_SPARE(p->spare_pieces, one);
        return;
    }
    *p->ready_end = one;
    p->ready_end = &one->next;
    p->ready_records += records_of(one);
}

static bool can_confirm(const pipeline *p)
{
    return p->chunks && p->chunks->scanned && !p->confirming;
}

static bool work(void *context)
{
    pipeline *p = context;
    bool reads = can_read(p);
    if (reads)
        read_and_scan(p);
    while (can_confirm(p))
        confirm(p);
    return reads;
}

/* ---- The caller's side ---- */

pipeline *pipeline_new(input *in, const log_rules *rules, const cache_evidence *evidence,
                       thread_pool *pool)
{
    pipeline *p = mem_array(1, sizeof *p);
    p->rules = rules;
    p->pool = pool;
    p->input = in;
    p->format_state.evidence = p->progress.evidence = *evidence;
    p->chunks_end = &p->chunks;
    p->ready_end = &p->ready;
    p->most_chunks = p->most_records = 1;
    return p;
}

void pipeline_observe(pipeline *p, line_observer *observer, void *context)
{
    p->observer = observer;
    p->observer_context = context;
}

static void join_pool(pipeline *p, work_priority priority)
{
    p->source = (work_source){work, p, priority};
    p->is_source = true;
    p->most_chunks = CHUNKS_PER_THREAD * (size_t)pool_thread_count(p->pool);
    pool_add(p->pool, &p->source);
}

static void leave_pool(pipeline *p)
{
    if (p->is_source)
        pool_remove(p->pool, &p->source);
    p->is_source = p->is_early = p->spills = false;
}

void pipeline_share(pipeline *p, size_t most_records)
{
    pool_lock(p->pool);
    p->most_records = most_records;
    join_pool(p, WORK_USUAL);
    pool_unlock(p->pool);
}

void pipeline_read_early(pipeline *p)
{
    pool_lock(p->pool);
    p->is_early = p->spills = true;
    join_pool(p, WORK_SPARE);
    pool_unlock(p->pool);
}

static void free_pieces(piece *list)
{
    for (piece *next; list; list = next) {
        next = list->next;
        batch_free(&list->batch);
        free(list);
    }
}

void pipeline_close(pipeline *p)
{
    if (!p)
        return;
    pool_lock(p->pool);
    leave_pool(p);
    pool_unlock(p->pool);
    /* A thread confirms what it has scanned before it leaves, so every chunk is spare. */
    for (chunk *c = p->spare_chunks, *next; c; c = next) {
        next = c->next;
        buffer_free(&c->text);
        scanner_free(c->scanner);
        format_state_free(&c->before);
        format_state_free(&c->after);
        free(c);
    }
    free_pieces(p->ready);
    free_pieces(p->spare_pieces);
    spill_clear(&p->spill);
    format_state_free(&p->format_state);
    buffer_free(&p->carried);
    input_close(p->input);
    free(p);
}

static void take_ready(pipeline *p, batch *b)
{
    pool_lock(p->pool);
    while (!p->ready)
        if (!work(p))
            pool_help(p->pool);
    piece *one = p->ready;
    if (!(p->ready = one->next))
        p->ready_end = &p->ready;
    /* Waking a thread costs the caller, who is the bottleneck, so it waits for several chunks. */
    if ((p->ready_records -= records_of(one)) < p->most_records / 8 * 7 && can_read(p))
        pool_wake(p->pool);
    batch used = *b;
    *b = one->batch;
    one->batch = used;
    p->progress = one->progress;
    KEEP_SPARE(p->spare_pieces, one);
    pool_unlock(p->pool);
}

bool pipeline_next(pipeline *p, batch *b, bool *ended, error *err)
{
    if ((*ended = p->progress.last))
        return true;
    if (p->is_early) {
        pool_lock(p->pool);
        leave_pool(p);
        pool_unlock(p->pool);
    }
    if (!spill_bytes(&p->spill))
        take_ready(p, b);
    else if (!spill_take_first(&p->spill, b, &p->progress, sizeof p->progress, err))
        return error_at(err, "%s", pipeline_name(p));
    if (p->progress.failed) {
        *err = p->failure;
        return false;
    }
    line_tally_add(&p->tally, &b->tally);
    return true;
}

const char *pipeline_name(const pipeline *p)
{
    return input_name(p->input);
}

const cache_evidence *pipeline_evidence(const pipeline *p)
{
    return &p->progress.evidence;
}

const line_tally *pipeline_tally(const pipeline *p)
{
    return &p->tally;
}

uint64_t pipeline_position(const pipeline *p)
{
    return p->progress.position;
}
