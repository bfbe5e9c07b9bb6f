#include "agent/tail/tail.h"

#include <errno.h>
#include <string.h>
#include <sys/inotify.h>
#include <time.h>
#include <unistd.h>

#include "agent/tail/rotation.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/net/loop.h"

enum {
    SCAN_EVERY_MS = 1000,
    PAUSE_PER_SCAN = 100, /* in durations of the scan, for directories of thousands of files */
    MAX_PAUSE_MS = 10000,
    SCAN_PAUSE_MS = 10, /* after a scan that inotify caused */
    LOST_AFTER_MS = 3000,
    CHUNK_BYTES = 256 << 10, /* stays in the CPU's cache until it is parsed */
    MIN_CHUNK_BYTES = 8 << 10,
    ALL_CHUNKS_BYTES = 4 << 20,
    ORDER_SLACK_US = 250 * 1000, /* lets busy files alternate in batches, not line by line */
};

struct tail {
    rotation_tracker rotation;
    double rotate_wait_s;
    uint64_t scan_at_ms;
    bool scan_is_stale; /* the last scan is known to be out of date */
    int inotify_fd;     /* inotify; libuv's own watcher would wake for every write */
    uv_poll_t watcher;
    uv_timer_t pause;
    error failure; /* of a read in the last pass */
    notice_limit failure_limit, damage_limit;
    char *scratch;
};

void tail_scan(tail *t)
{
    uint64_t began_ms = loop_now_ms();
    t->scan_is_stale = !rotation_scan(&t->rotation, began_ms);
    uint64_t pause_ms = SCAN_EVERY_MS + PAUSE_PER_SCAN * (loop_now_ms() - began_ms);
    t->scan_at_ms = loop_now_ms() + (pause_ms < MAX_PAUSE_MS ? pause_ms : MAX_PAUSE_MS);
    for (size_t i = 0; t->inotify_fd >= 0 && i < t->rotation.directories.count; i++)
        inotify_add_watch(t->inotify_fd, t->rotation.directories.items[i],
                          IN_CREATE | IN_DELETE | IN_MOVE | IN_ONLYDIR);
    if (!t->scan_is_stale && loop_now_ms() > LOST_AFTER_MS)
        rotation_report_losses(&t->rotation, loop_now_ms() - LOST_AFTER_MS);
}

static void on_change(uv_poll_t *watcher, int status, int events);

static void resume_watching(uv_timer_t *pause)
{
    tail *t = pause->data;
    uv_poll_start(&t->watcher, UV_READABLE, on_change);
}

static void on_change(uv_poll_t *watcher, int status, int events)
{
    (void)status, (void)events;
    tail *t = watcher->data;
    char discarded[4096];
    while (read(t->inotify_fd, discarded, sizeof discarded) > 0)
        continue;
    uint64_t began_ms = loop_now_ms();
    tail_scan(t);
    uv_poll_stop(watcher);
    uv_timer_start(&t->pause, resume_watching, SCAN_PAUSE_MS + 20 * (loop_now_ms() - began_ms), 0);
}

tail *tail_open(uv_loop_t *loop, intake *in, json_t *saved)
{
    tail *t = mem_array(1, sizeof *t);
    t->rotation.intake = in;
    t->scratch = mem_array(CURSOR_SCRATCH_BYTES, 1);
    rotation_load(&t->rotation, saved, loop_now_ms());
    uv_timer_init(loop, &t->pause);
    t->pause.data = t->watcher.data = t;
    t->inotify_fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (t->inotify_fd >= 0) { /* without inotify it only polls */
        uv_poll_init(loop, &t->watcher, t->inotify_fd);
        resume_watching(&t->pause);
    }
    return t;
}

void tail_close(tail *t)
{
    if (!t)
        return;
    rotation_clear(&t->rotation);
    free(t->scratch);
    LOOP_CLOSE_AND_FREE(t, &t->pause, t->inotify_fd >= 0 ? &t->watcher : NULL);
    if (t->inotify_fd >= 0)
        close(t->inotify_fd);
}

void tail_configure(tail *t, const tail_settings *settings)
{
    t->rotate_wait_s = settings->rotate_wait_s;
    rotation_configure(&t->rotation, &settings->logs, &settings->archives, settings->from_start);
    int tries = 0;
    do
        tail_scan(t);
    while (t->scan_is_stale && ++tries < 10);
}

/* It goes by ctime, which a rename or a deletion changes too. So the writer has all of
 * --rotate-wait to reopen its log. */
static bool is_unchanged_long_enough(const tail *t, const struct stat *status)
{
    double changed_s = (double)status->st_ctim.tv_sec + (double)status->st_ctim.tv_nsec / 1e9;
    return clock_wall_s() - changed_s >= t->rotate_wait_s;
}

static void report_if_incomplete(tail *t, const log_cursor *cursor)
{
    if (cursor->incomplete && !cursor->finished) {
        t->rotation.intake->losses[LOSS_FILE]++;
        notice_warn_limited(&t->damage_limit,
                            "%s is damaged or cut short, so its lines after the first %s are lost",
                            cursor->path, units_bytes((double)cursor->position.offset).text);
    }
}

static void retire(tail *t, log_cursor *cursor, const struct stat *status)
{
    report_if_incomplete(t, cursor);
    cursor->finished |= cursor->incomplete;
    cursor_close(cursor);
    cursor->closed = *status;
    cursor->seen_ms = loop_now_ms();
}

/* Reads a chunk of one file, and closes the file if it is finished. */
static void read_file(tail *t, log_cursor *cursor, size_t chunk_bytes)
{
    struct stat status = cursor->role == ROLE_LIVE ? (struct stat){0} : log_file_stat(cursor->file);
    bool retiring = cursor->role != ROLE_LIVE && is_unchanged_long_enough(t, &status);
    /* A file whose name only looks rotated may be a quiet live log, halfway through a line. */
    cursor_status result =
        cursor_read(cursor, t->scratch, chunk_bytes, retiring && cursor->role != ROLE_NAMED);
    if (result == CURSOR_FAILED) {
        error_set(&t->failure, "%s: %s. Check its disk", cursor->path, strerror(errno));
        notice_warn_limited(&t->failure_limit, "%s", t->failure.text);
        cursor->at_end = true;
        if (errno == ESTALE)
            cursor_close(cursor);
    } else if (result == CURSOR_REWRITTEN) {
        rotation_rewritten(&t->rotation, cursor, loop_now_ms());
        t->scan_is_stale = true;
    } else if (cursor->at_end && !cursor_is_waiting(cursor) &&
               (retiring || (cursor->finished && cursor->role != ROLE_LIVE))) {
        retire(t, cursor, &status);
    } else if (cursor->role == ROLE_NONE && !status.st_nlink && cursor->queued) {
        t->rotation.intake->wants_checkpoint = true;
    }
}

/* Passes on the earliest queued records of one file. False if no file has any. */
static bool emit_earliest(const rotation_tracker *l)
{
    log_cursor *first = NULL;
    int64_t second_us = INT64_MAX;
    for (size_t i = 0; i < l->count; i++) {
        log_cursor *cursor = l->cursors[i];
        if (!cursor_is_waiting(cursor))
            continue;
        log_cursor *later = cursor;
        if (!first || cursor_time_us(cursor) < cursor_time_us(first)) {
            later = first;
            first = cursor;
        }
        if (later && cursor_time_us(later) < second_us)
            second_us = cursor_time_us(later);
    }
    if (first)
        cursor_emit(first, second_us == INT64_MAX ? second_us : second_us + ORDER_SLACK_US);
    return first;
}

static bool needs_read(const log_cursor *cursor)
{
    return cursor->file && !cursor->at_end && !cursor_is_waiting(cursor);
}

bool tail_read(tail *t, uint64_t budget_ms)
{
    uint64_t deadline_ms = loop_now_ms() + budget_ms;
    if (t->scan_is_stale || loop_now_ms() >= t->scan_at_ms)
        tail_scan(t);
    const rotation_tracker *l = &t->rotation;
    size_t open = 1;
    for (size_t i = 0; i < l->count; i++) {
        l->cursors[i]->at_end = false;
        open += l->cursors[i]->file != NULL;
    }
    size_t chunk_bytes = MIN(CHUNK_BYTES, MAX(MIN_CHUNK_BYTES, ALL_CHUNKS_BYTES / open));
    t->failure.kind = ERROR_NONE;
    bool fresh_at_start = !t->scan_is_stale;
    do {
        bool all_known = true; /* whether each file has a record queued, or is at its end */
        for (size_t i = 0; i < l->count; i++) {
            if (needs_read(l->cursors[i]))
                read_file(t, l->cursors[i], chunk_bytes);
            all_known &= !needs_read(l->cursors[i]);
        }
        if (all_known && !emit_earliest(l))
            return t->scan_is_stale;
    } while (loop_now_ms() < deadline_ms && !(t->scan_is_stale && fresh_at_start));
    return true;
}

void tail_report_losses(tail *t)
{
    rotation_report_losses(&t->rotation, UINT64_MAX);
    for (size_t i = 0; i < t->rotation.count; i++) {
        const log_cursor *cursor = t->rotation.cursors[i];
        if (!cursor->file || cursor->finished)
            continue;
        report_if_incomplete(t, cursor);
        if (!log_file_is_compressed(cursor->file) &&
            (uint64_t)log_file_stat(cursor->file).st_size > cursor->position.offset)
            notice_warn("%s stops in the middle of a line, which counts once it is whole",
                        cursor->path);
    }
}

json_t *tail_save(const tail *t)
{
    return rotation_save(&t->rotation);
}

tail_state tail_inspect(const tail *t)
{
    const rotation_tracker *l = &t->rotation;
    tail_state state = {.trouble = t->failure.kind   ? t->failure.text
                                   : l->trouble.kind ? l->trouble.text
                                                     : NULL};
    for (size_t i = 0; i < l->count; i++) {
        const log_cursor *cursor = l->cursors[i];
        state.open_files += cursor->file != NULL;
        if (cursor->file && !log_file_is_compressed(cursor->file)) {
            double left =
                (double)log_file_stat(cursor->file).st_size - (double)cursor->position.offset;
            state.behind_bytes += left > 0 ? left : 0;
        }
    }
    for (size_t i = 0; i < l->pattern_count; i++)
        if (!l->patterns[i].files && !l->patterns[i].archive)
            state.missing = l->patterns[i].name;
    return state;
}
