#include "collector/source/scan.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "collector/source/foreign/foreign.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/random.h"
#include "core/base/threads/queue.h"
#include "core/base/units.h"
#include "core/descriptor/codec.h"
#include "core/stream/tap.h"

static const option_spec thread_options[] = {
    {"threads", OPTION_INTEGER, offsetof(scan_settings, threads), "N", "1",
     "Threads that read and profile the log. Any number gives the same result.", 1, 64,
     .local = true},
    {NULL},
};

#define READING "Reading logs"
#define PROFILING "Profiling"

void scan_add_options(option_set *set, scan_settings *settings)
{
    options_add(set, READING, log_options, &settings->log);
    options_add(set, READING, thread_options, settings);
    options_add(set, PROFILING, profile_options, &settings->profile);
    models_add_options(set, &settings->profile);
}

bool scan_has_option(const option_entry *option)
{
    return strcmp(option->title, READING) == 0 || strcmp(option->title, PROFILING) == 0;
}

enum { RECENT_BITS = 12, MOST_TTLS = 1 << 16, MOST_UNWRITTEN = 3 };

/* A warning is given if more than this share of the requests are for an object of another class. */
#define MOST_CLASS_CHANGES 0.005

typedef struct {
    uint64_t key;
    uint16_t class_id;
} last_use;

typedef struct {
    request_sink *on_requests;
    void *context;
    time_t started;
    int shown_percent; /* -1 while there is no bar */
    last_use *recent;  /* by key, if the user chose the classes; else NULL */
    double requests, class_changes;
    index_table ttls; /* the ttl_key() of each TTL that a class has had, if --ttl is given */
    bool notes_ttls;
} reading;

/* Counts the requests whose object had another class at its last use, if that use is still in
 * `recent`. */
static void count_class_changes(reading *r, const request *requests, size_t count)
{
    for (const request *q = requests; q < requests + count; q++) {
        if (q->skip)
            continue;
        last_use *last = &r->recent[q->key >> (64 - RECENT_BITS)];
        r->class_changes += last->key == q->key && last->class_id != q->class_id;
        r->requests++;
        *last = (last_use){q->key, q->class_id};
    }
}

static uint64_t ttl_key(uint16_t class_id, uint32_t ttl_s)
{
    return (uint64_t)class_id << 32 | ttl_s;
}

static void forward(void *context, const request *requests, size_t count)
{
    reading *r = context;
    if (r->recent)
        count_class_changes(r, requests, count);
    for (const request *q = requests;
         r->ttls.count < MOST_TTLS && r->notes_ttls && q < requests + count; q++)
        if (!q->skip)
            HASH_AT(&r->ttls, ttl_key(q->class_id, q->ttl_s));
    r->on_requests(r->context, requests, count);
}

static void erase_bar(reading *r)
{
    if (r->shown_percent >= 0)
        fputs("\r\033[K", stderr);
    r->shown_percent = -1;
}

static void show_warning(void *context, const char *text)
{
    erase_bar(context);
    notice_warn("%s", text);
}

/* A scan that is over in a second or two gets no bar. */
static void show_progress(void *context, double done)
{
    static const char bar[] = "########################################";
    const int width = sizeof bar - 1;
    reading *r = context;
    int percent = (int)(100 * done);
    if (percent == r->shown_percent || time(NULL) < r->started + 2)
        return;
    r->shown_percent = percent;
    fprintf(stderr, "\r[%-*.*s] %3d%%", width, percent * width / 100, bar, percent);
}

static void warn_of_ttls(const reading *r, const log_settings *log, const class_table *classes)
{
    for (size_t i = 0; i < log->ttls.count; i++) {
        const char *text = log->ttls.items[i], *equals = strrchr(text, '=');
        if (!equals || strncmp(text, "*=", 2) == 0 || log->subclasses.count)
            continue;
        uint16_t id = class_table_find(classes, text, (size_t)(equals - text));
        double seconds = 0;
        units_parse_duration(equals + 1, &seconds, &(error){0});
        if (id == UINT16_MAX)
            notice_warn("--ttl '%.80s': the log has no such class, so this does nothing", text);
        else if (r->ttls.count < MOST_TTLS &&
                 !HASH_FIND(&r->ttls, ttl_key(id, (uint32_t)fmin(ceil(seconds), UINT32_MAX))))
            notice_warn(
                "--ttl '%.80s': the log gives that class's TTLs, so this does nothing. To try "
                "it in their place, add --override-ttl, or give it to `cacheprint advise`",
                text);
    }
}

/* A snapshot or descriptor file that is compressed or piped gets here, as if it were a log. */
static bool refuse_other_sources(const char *head, size_t length, error *err)
{
    if (codec_sniff(head, length))
        return error_set(
            err,
            "this is a snapshot file, packed or in a pipe. Save it unpacked, and name that file");
    return !foreign_sniff(head, length) ||
           error_set(
               err,
               "this is a descriptor file of Tragen's or JEDI's, not a log. Name the file itself");
}

static bool read_logs(const text_list *paths, const scan_settings *settings, thread_pool *pool,
                      class_table *classes, request_sink *on_requests, void *context, error *err)
{
    reading r = {on_requests, context, time(NULL), -1};
    log_job job = {.paths = paths,
                   .settings = &settings->log,
                   .classes = classes,
                   .pool = pool,
                   .by_cache = settings->by_cache,
                   .on_requests = forward,
                   .on_warning = settings->is_second_reading ? NULL : show_warning,
                   .on_progress = isatty(STDERR_FILENO) ? show_progress : NULL,
                   .context = &r,
                   .check_head = refuse_other_sources,
                   .observer = settings->observer};
    const log_settings *log = &settings->log;
    if (log->class_rules.count || (log->class_by && strcmp(log->class_by, "none") != 0))
        r.recent = mem_array(1 << RECENT_BITS, sizeof *r.recent);
    r.notes_ttls = log->ttls.count > 0;
    bool ok = log_read(&job, err);
    erase_bar(&r);
    free(r.recent);
    if (ok && !settings->is_second_reading)
        warn_of_ttls(&r, log, classes);
    HASH_FREE(&r.ttls);
    if (!ok || settings->is_second_reading)
        return ok;
    if (r.class_changes > MOST_CLASS_CHANGES * r.requests)
        notice_warn("these classes share objects, and each class is taken to hold its own copy, so "
                    "the hit rates are too low. For the whole cache's, use --class-by none and "
                    "no --class-rule");
    return ok;
}

bool scan_requests(const text_list *paths, const scan_settings *settings, class_table *classes,
                   request_sink *on_requests, void *context, error *err)
{
    thread_pool *pool = pool_new((int)settings->threads);
    bool ok = read_logs(paths, settings, pool, classes, on_requests, context, err);
    pool_free(pool);
    return ok;
}

typedef struct {
    const scan_settings *settings;
    const class_table *classes;
} tap_state;

static void call_tap(void *context, request_batch *batch)
{
    const tap_state *tap = context;
    tap->settings->tap(tap->settings->tap_context, tap->classes, batch);
}

static const model_type tap_model = {"tap", .add = call_tap};

static void queue_snapshot(void *queue, snapshot *s)
{
    *(snapshot **)work_queue_next(queue) = s;
    work_queue_push(queue);
}

static void write_snapshot(void *sink, void *item)
{
    sink_add(sink, *(snapshot **)item);
}

bool scan_logs(const text_list *paths, const scan_settings *settings, scan_sink *sink, error *err)
{
    class_table *classes = class_table_new((size_t)settings->log.max_classes);
    tap_state tap = {settings, classes};
    profile_settings profile = settings->profile;
    thread_pool *pool = profile.pool = pool_new((int)settings->threads);
    work_queue *unwritten =
        work_queue_new(pool, sizeof(snapshot *), MOST_UNWRITTEN, write_snapshot, sink);
    profiler *p = profiler_new(&profile, classes, random_unique(), queue_snapshot, unwritten, err);
    const char *shard = settings->profile.shard;
    if (p && settings->tap && (!shard || strcmp(shard, "1/1") == 0))
        profiler_attach(p, &tap_model, &tap);
    scan_settings keyed = *settings;
    key_tap keys = {profiler_see_key, profiler_see_server, p, settings->profile.shares_names};
    keyed.log.key_tap = settings->profile.finds_causes ? &keys : NULL;
    bool ok = p && read_logs(paths, &keyed, pool, classes, profiler_add, p, err);
    if (ok)
        profiler_finish(p);
    work_queue_free(unwritten);
    if (ok && !sink->count)
        ok = error_set(err, "%s: no log lines%s. Name an access log that has requests in it",
                       paths->items[0], paths->count > 1 ? ", nor in the other logs" : "");
    sink_finish(sink, ok);
    profiler_free(p);
    pool_free(pool);
    class_table_free(classes);
    return ok;
}
