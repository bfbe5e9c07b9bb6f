/* Files are put in order by their first time, and each is opened when the stream gets there. Those
 * that are open together, such as the logs of two servers, are merged record by record. */
#include "core/stream/read/reader.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/log/hash.h"
#include "core/stream/interpret/finalizer.h"
#include "core/stream/read/diagnostics.h"
#include "core/stream/read/observer.h"
#include "core/stream/read/order.h"
#include "core/stream/read/pipeline.h"

enum {
    /* A rotated file may end this long after the next starts, as its times are out of order. */
    ROTATION_OVERLAP_S = 300,
    ROTATION_OVERLAP_RECORDS = 1 << 17,
    /* Threads read this far ahead, which keeps them busy while the caller's stack is swept. */
    AHEAD_RECORDS = 1 << 17,
    MAX_THREADED_FILES = 4,
    MAX_EARLY_FILES = 7, /* with more, the caller could not keep up */
    LOOK_AHEAD_BATCHES = 64,
    MAX_CHECKED_FILES = 32, /* a CDN delivers thousands, all in one format */
    SUSPECT_HITS = 5,
    ORDER_RECORDS = 1 << 16, /* the most that are read ahead to see which way time runs */
    GIVE_UP_LINES = 100000,  /* a log with this many, and none readable, is refused */
};

typedef struct {
    const char *path;
    bool regular, binary, compressed, checked;
    proposal cure;
    struct line_route *route; /* to the observer */
    uint64_t file_bytes, counted_bytes;
    int64_t start_us;
    uint64_t head_hash;

    pipeline *early; /* which is read before its turn, with `early_evidence`; or NULL */
    cache_evidence early_evidence;
    pipeline *pipeline; /* NULL unless it is open */
    bool threaded, ended;
    bool ending;  /* it is about to end, so the rest of it goes before any unopened file */
    batch *queue; /* batches that are read ahead; `next` is the first one's next record */
    size_t queued, queue_capacity, next;
    uint64_t emitted;
    bool reversed; /* its newest line is first, so its batches come from `reversal` */
    reversal reversal;
} log_file;

typedef struct {
    const log_job *job;
    thread_pool *pool;
    log_rules *rules;
    finalizer *finalizer;
    diagnostics diagnostics;
    cache_evidence evidence; /* of all the files, as they are one cache's */
    log_file *files;
    size_t count;
    log_file **open; /* a heap, with the file whose record is next at the top */
    size_t open_count, threaded_count, checked_count;
    uint64_t total_bytes, done_bytes;
    bool overlap_warned;
} reader;

typedef struct line_route {
    const log_observer *observer;
    const char *name;
} line_route;

static void show_line(void *context, const scanned_line *line)
{
    const line_route *to = context;
    to->observer->on_line(to->observer->context, to->name, line);
}

static void show_end(const reader *r, const log_file *f)
{
    const log_observer *o = r->job->observer;
    if (o)
        o->on_end(o->context,
                  &(log_facts){pipeline_name(f->pipeline), f->binary, f->reversed, &f->cure});
}

static bool has_threads(const reader *r)
{
    return pool_thread_count(r->pool) > 1 && !r->job->observer;
}

/* Only one thread at a time can inflate a file, so the others start on the files after `current`.
 * Each has been opened and checked before, to put them in order. */
static void read_early(reader *r, const log_file *current)
{
    size_t first = (size_t)(current - r->files) + 1;
    size_t end = first + (size_t)MIN(pool_thread_count(r->pool) - 1, (int)MAX_EARLY_FILES);
    for (log_file *f = r->files + first; f < r->files + MIN(end, r->count); f++) {
        input *in = f->regular && f->compressed && !f->early
                        ? input_open(f->path, r->rules->only == LAYOUT_BINARY, &(error){0})
                        : NULL;
        if (!in)
            continue;
        f->early_evidence = r->evidence;
        pipeline_read_early(f->early = pipeline_new(in, r->rules, &r->evidence, r->pool));
    }
}

/* What was read early stands only if the files between have shown nothing new. */
static bool take_early(const reader *r, log_file *f)
{
    if (memcmp(&f->early_evidence, &r->evidence, sizeof r->evidence) == 0)
        f->pipeline = f->early;
    else
        pipeline_close(f->early);
    f->early = NULL;
    return f->pipeline;
}

/* `for_good` is false if it will be closed and opened again. */
static bool open_file(reader *r, log_file *f, bool for_good, error *err)
{
    if (take_early(r, f))
        return true;
    input *in = input_open(f->path, r->rules->only == LAYOUT_BINARY, err);
    if (!in)
        return false;
    f->pipeline = pipeline_new(in, r->rules, &r->evidence, r->pool);
    f->compressed = input_is_compressed(in);
    f->binary = input_is_binary(in);
    if (for_good && r->job->observer) {
        f->route = mem_copy(&(line_route){r->job->observer, input_name(in)}, 1, sizeof *f->route);
        pipeline_observe(f->pipeline, show_line, f->route);
    }
    span head = input_head(in);
    if (r->job->check_head && !r->job->check_head(head.text, head.length, err))
        return error_at(err, "%s", input_name(in));
    if (f->binary || f->checked || r->checked_count == MAX_CHECKED_FILES)
        return true;
    f->checked = true;
    r->checked_count++;
    if (diagnostics_add_head(&r->diagnostics, input_name(in), head, &f->cure, err))
        return true;
    /* An observer is there to show what is wrong. */
    if (r->job->observer)
        diagnostics_warn(&r->diagnostics, "other commands refuse %s", err->text);
    return r->job->observer;
}

static void close_file(log_file *f)
{
    pipeline_close(f->early);
    pipeline_close(f->pipeline);
    for (size_t i = 0; i < f->queue_capacity; i++)
        batch_free(&f->queue[i]);
    free(f->queue);
    free(f->route);
    f->route = NULL;
    reversal_clear(&f->reversal);
    f->pipeline = f->early = NULL;
    f->queue = NULL;
    f->queued = f->queue_capacity = 0;
    f->ended = f->reversed = false;
}

/* Adds a batch that has records to the queue, unless the file ends. */
static bool read_more(reader *r, log_file *f, error *err)
{
    if (f->queued == f->queue_capacity)
        MEM_PUSH(f->queue, f->queue_capacity)->count = 0;
    batch *b = &f->queue[f->queued];
    do {
        if (!(f->reversed ? reversal_pop(&f->reversal, b, &f->ended, err)
                          : pipeline_next(f->pipeline, b, &f->ended, err)))
            return false;
        const line_tally *tally = pipeline_tally(f->pipeline);
        if ((f->ended || tally->readable + tally->unreadable >= GIVE_UP_LINES) &&
            !diagnostics_check(r->rules, pipeline_name(f->pipeline), tally, &f->cure, err)) {
            show_end(r, f);
            return false;
        }
    } while (!f->ended && !b->count);
    f->queued += !f->ended;
    evidence_add(&r->evidence, pipeline_evidence(f->pipeline));
    return true;
}

/* Reads all the rest of a file, and queues its last batch. */
static bool reverse_file(reader *r, log_file *f, error *err)
{
    while (f->queued) {
        for (size_t i = 0; i < f->queued; i++)
            if (!reversal_push(&f->reversal, &f->queue[i], err))
                return error_at(err, "%s", pipeline_name(f->pipeline));
        f->queued = 0;
        if (!f->ended && !read_more(r, f, err))
            return false;
    }
    f->reversed = true;
    return read_more(r, f, err);
}

/* Queues the batches that have the file's oldest records. */
static bool read_oldest(reader *r, log_file *f, error *err)
{
    const line_tally *tally = pipeline_tally(f->pipeline);
    log_order order;
    while (!(order = order_of(order_steps(f->queue, f->queued), f->ended)) && !f->ended &&
           tally->readable < ORDER_RECORDS && tally->unreadable < 2 * GIVE_UP_LINES)
        if (!read_more(r, f, err))
            return false;
    return order != ORDER_NEWEST_FIRST || reverse_file(r, f, err);
}

/* Putting the files in order */

static bool find_start(reader *r, log_file *f, error *err)
{
    if (!open_file(r, f, !f->regular, err) || !read_oldest(r, f, err))
        return false;
    const batch *b = NULL;
    for (size_t i = f->queued; i-- > 0;)
        b = f->queue[i].tally.readable ? &f->queue[i] : b;
    for (size_t i = b ? b->count : 0; i-- > 0;) {
        if (b->records[i].time_us != REQUEST_NO_TIME)
            f->start_us = b->records[i].time_us;
        f->head_hash = f->head_hash * 31 + b->records[i].key + (uint64_t)b->records[i].time_us;
    }
    /* A pipe cannot be read again. */
    if (f->regular)
        close_file(f);
    return true;
}

/* The N of access.log.N or access.log.N.gz, which is larger for an older file; else 0. */
static long rotation_of(const char *path)
{
    const char *name = strrchr(path, '/');
    long number = 0;
    for (const char *p = name ? name : path; (p = strchr(p, '.'));) {
        size_t digits = strspn(++p, "0123456789");
        if (digits && digits < 4 &&
            (!p[digits] || !strcmp(p + digits, ".gz") || !strcmp(p + digits, ".zst")))
            number = strtol(p, NULL, 10);
    }
    return number;
}

COMPARATOR(compare_files, log_file, ASCENDING(start_us),
           COMPARE(rotation_of(b->path), rotation_of(a->path)), strverscmp(a->path, b->path));

static bool hash_content(const char *path, uint64_t *hash, error *err)
{
    input *in = input_open(path, false, err);
    char *piece = mem_array(BATCH_TEXT_BYTES, 1);
    bool ok = in;
    *hash = 0;
    for (size_t got = BATCH_TEXT_BYTES; ok && got == BATCH_TEXT_BYTES;)
        if ((ok = input_read(in, piece, BATCH_TEXT_BYTES, &got, err)))
            *hash = *hash * 31 + hash_text((span){piece, got});
    free(piece);
    input_close(in);
    return ok;
}

/* logrotate leaves both access.log.1 and access.log.1.gz if it is stopped while compressing. */
static bool find_original(reader *r, size_t kept, const log_file *f, const log_file **original,
                          error *err)
{
    *original = NULL;
    for (size_t i = kept; i-- > 0 && r->files[i].start_us == f->start_us && !*original;) {
        const log_file *other = &r->files[i];
        uint64_t a, b;
        if (!f->regular || !other->regular || !f->head_hash || other->head_hash != f->head_hash)
            continue;
        if (!hash_content(other->path, &a, err) || !hash_content(f->path, &b, err))
            return false;
        *original = a == b ? other : NULL;
    }
    return true;
}

static bool drop_copies(reader *r, error *err)
{
    for (size_t i = 1; i < r->count; i++) {
        const log_file *original;
        if (!find_original(r, i, &r->files[i], &original, err))
            return false;
        if (!original)
            continue;
        diagnostics_warn(&r->diagnostics, "%s: has the same lines as %s, so they count once",
                         r->files[i].path, original->path);
        r->total_bytes -= r->files[i].file_bytes;
        proposal_clear(&r->files[i].cure);
        memmove(&r->files[i], &r->files[i + 1], (--r->count - i) * sizeof *r->files);
        i--;
    }
    return true;
}

static bool order_files(reader *r, error *err)
{
    for (size_t i = 0; i < r->count; i++) {
        log_file *f = &r->files[i];
        struct stat status;
        f->path = r->job->paths->items[i];
        f->regular =
            strcmp(f->path, "-") != 0 && !stat(f->path, &status) && S_ISREG(status.st_mode);
        f->file_bytes = f->regular ? (uint64_t)status.st_size : 0;
        r->total_bytes += f->file_bytes;
        if (r->count > 1 && !find_start(r, f, err))
            return false;
    }
    mem_sort(r->files, r->count, sizeof *r->files, compare_files);
    return drop_copies(r, err);
}

/* Merging them */

static int64_t next_time(const log_file *f)
{
    return f->queue->records[f->next].time_us;
}

/* Of equal times, the earlier file's come first. */
static bool goes_before(const log_file *f, const log_file *g)
{
    return next_time(f) != next_time(g) ? next_time(f) < next_time(g) : f < g;
}

/* The place of a heap entry's earlier child; past the end if it has none. */
static size_t earlier_child(const reader *r, size_t place)
{
    size_t child = 2 * place + 1;
    return child + (child + 1 < r->open_count && goes_before(r->open[child + 1], r->open[child]));
}

/* Puts `f` in the heap, starting from a free place. */
static void heap_place(reader *r, size_t place, log_file *f)
{
    for (; place && goes_before(f, r->open[(place - 1) / 2]); place = (place - 1) / 2)
        r->open[place] = r->open[(place - 1) / 2];
    for (size_t child;
         (child = earlier_child(r, place)) < r->open_count && goes_before(r->open[child], f);
         place = child)
        r->open[place] = r->open[child];
    r->open[place] = f;
}

static void finish_file(reader *r, log_file *f)
{
    diagnostics_end_file(&r->diagnostics, pipeline_name(f->pipeline), pipeline_tally(f->pipeline),
                         &f->cure);
    show_end(r, f);
    r->threaded_count -= f->threaded;
    close_file(f);
}

/* The first lines of a log may leave it open how they are to be read. If later ones settle that,
 * the file is read again from its start. An observer always sees only the second reading. */
static bool look_ahead(reader *r, log_file *f, error *err)
{
    cache_evidence first = r->evidence;
    while (!f->ended && f->queued < LOOK_AHEAD_BATCHES && evidence_is_open(&r->evidence))
        if (!read_more(r, f, err))
            return false;
    if (!evidence_changes_reading(&first, &r->evidence) && !r->job->observer)
        return true;
    close_file(f);
    return open_file(r, f, true, err) && read_more(r, f, err);
}

static bool start_file(reader *r, log_file *f, error *err)
{
    bool looks_ahead = f == r->files && f->regular;
    if (!f->pipeline && !(open_file(r, f, !looks_ahead, err) && read_more(r, f, err) &&
                          (!looks_ahead || look_ahead(r, f, err)) && read_oldest(r, f, err)))
        return false;
    if (!f->queued) {
        finish_file(r, f);
        return true;
    }
    f->threaded =
        has_threads(r) && !f->ended && !f->reversed && r->threaded_count < MAX_THREADED_FILES;
    if (f->threaded)
        pipeline_share(f->pipeline, r->threaded_count++ ? AHEAD_RECORDS / 8 : AHEAD_RECORDS);
    if (has_threads(r) && !r->open_count)
        read_early(r, f);
    heap_place(r, r->open_count++, f);
    return true;
}

/* `f` has reached the time at which another file starts. Looks ahead for whether it is about to
 * end, as the earlier of two rotated files is, or goes on overlaps the other. */
static bool check_if_ending(reader *r, log_file *f, int64_t start_us, error *err)
{
    uint64_t left = 0;
    for (size_t i = 0; i < f->queued; i++) {
        const batch *b = &f->queue[i];
        for (size_t k = i ? 0 : f->next; k < b->count; k++)
            if (++left > ROTATION_OVERLAP_RECORDS || left > f->emitted ||
                b->records[k].time_us > start_us + ROTATION_OVERLAP_S * US_PER_S)
                return true;
        if (i + 1 == f->queued && !f->ended && !read_more(r, f, err))
            return false;
    }
    f->ending = true;
    return true;
}

static void report_progress(reader *r, log_file *f)
{
    uint64_t position = f->regular ? pipeline_position(f->pipeline) : 0;
    r->done_bytes += position - f->counted_bytes;
    f->counted_bytes = position;
    if (r->job->on_progress && r->total_bytes)
        r->job->on_progress(r->job->context, r->done_bytes < r->total_bytes
                                                 ? (double)r->done_bytes / (double)r->total_bytes
                                                 : 1);
}

/* Hands over the next record of `f`, and those after it in its batch up to `until_us`. */
static bool emit_until(reader *r, log_file *f, int64_t until_us, error *err)
{
    batch *b = f->queue;
    size_t end = until_us == INT64_MAX ? b->count : f->next + 1;
    while (end < b->count && b->records[end].time_us <= until_us)
        end++;
    if (!f->next)
        diagnostics_add_batch(&r->diagnostics, pipeline_name(f->pipeline), b);
    b->path = f->path;
    finalizer_add(r->finalizer, b, f->next, end);
    f->emitted += end - f->next;
    f->next = end % b->count;
    if (f->next)
        return true;
    batch used = *b;
    memmove(b, b + 1, --f->queued * sizeof *b);
    f->queue[f->queued] = used;
    report_progress(r, f);
    return f->queued || f->ended || read_more(r, f, err);
}

/* Hands over records of the file at the top of the heap, until another is due or is to be opened.
 */
static bool advance(reader *r, int64_t start_us, error *err)
{
    log_file *f = r->open[0];
    size_t second = earlier_child(r, 0);
    int64_t until_us =
        second < r->open_count ? next_time(r->open[second]) - (r->open[second] < f) : INT64_MAX;
    if (!emit_until(r, f, !f->ending && start_us < until_us ? start_us : until_us, err))
        return false;
    if (!f->queued) {
        finish_file(r, f);
        f = r->open[--r->open_count];
    }
    if (r->open_count)
        heap_place(r, 0, f);
    return true;
}

static void warn_of_overlap(reader *r, const log_file *f, const log_file *other)
{
    if (r->job->by_cache && !r->overlap_warned)
        diagnostics_warn(&r->diagnostics,
                         "%s and %s overlap in time, and logs that are named together are one "
                         "cache's. If they are separate servers', scan each with its own "
                         "--server, and name the snapshot files",
                         f->path, other->path);
    r->overlap_warned = true;
}

static bool merge(reader *r, error *err)
{
    for (size_t started = 0; started < r->count || r->open_count;) {
        log_file *f = r->open_count ? r->open[0] : NULL;
        int64_t start_us = started < r->count ? r->files[started].start_us : INT64_MAX;
        if (f && !f->ending && next_time(f) > start_us && !check_if_ending(r, f, start_us, err))
            return false;
        bool overlaps = f && !f->ending && next_time(f) > start_us;
        if (overlaps)
            warn_of_overlap(r, f, &r->files[started]);
        if (!(!f || overlaps ? start_file(r, &r->files[started++], err)
                             : advance(r, start_us, err)))
            return false;
    }
    finalizer_flush(r->finalizer);
    return true;
}

bool log_read(const log_job *job, error *err)
{
    reader r = {.job = job, .rules = rules_new(job->settings, err), .count = job->paths->count};
    if (!r.rules)
        return false;
    r.pool = job->pool ? job->pool : pool_new(1);
    r.finalizer = finalizer_new(r.rules, job->classes, job->on_requests, job->context);
    r.diagnostics =
        (diagnostics){.rules = r.rules, .on_warning = job->on_warning, .context = job->context};
    r.files = mem_array(r.count, sizeof *r.files);
    r.open = mem_array(r.count, sizeof *r.open);
    bool ok = order_files(&r, err) && merge(&r, err);
    if (ok && r.count)
        diagnostics_check_hits(&r.diagnostics, r.files->path, SUSPECT_HITS);
    for (size_t i = 0; i < r.count; i++) {
        close_file(&r.files[i]);
        proposal_clear(&r.files[i].cure);
    }
    free(r.files);
    free(r.open);
    finalizer_free(r.finalizer);
    rules_free(r.rules);
    if (!job->pool)
        pool_free(r.pool);
    return ok;
}
