#include "agent/tail/tail.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <time.h>
#include <unistd.h>

#include "agent/tail/lineage.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/net/loop.h"

enum {
    SCAN_EVERY_MS = 1000,
    PAUSE_PER_SCAN = 100, /* times as long as it took, for directories of thousands of files */
    LONGEST_PAUSE_MS = 10000,
    SCAN_REST_MS = 10, /* after one that a change in a directory set off */
    LOST_AFTER_MS = 3000,
    GULP_BYTES = 256 << 10, /* which stays in the processor's cache until it is parsed */
    LEAST_GULP_BYTES = 8 << 10,
    ALL_GULPS_BYTES = 4 << 20,
    ORDER_SLACK_US = 250 * 1000, /* lets busy files take turns in runs rather than by the line */
};

struct tail {
    lineage lineage;
    double rotate_wait_s;
    uint64_t scan_at_ms;
    bool unsettled; /* the last scan is known to be out of date */
    int notifier;   /* inotify; libuv's own watcher would wake for every write */
    uv_poll_t watcher;
    uv_timer_t rest;
    error failure; /* of a read in the last pass */
    notice_limit failure_limit, damage_limit;
    char *scratch;
};

void tail_scan(tail *t)
{
    uint64_t began_ms = loop_now_ms();
    t->unsettled = !lineage_scan(&t->lineage, began_ms);
    uint64_t pause_ms = SCAN_EVERY_MS + PAUSE_PER_SCAN * (loop_now_ms() - began_ms);
    t->scan_at_ms = loop_now_ms() + (pause_ms < LONGEST_PAUSE_MS ? pause_ms : LONGEST_PAUSE_MS);
    for (size_t i = 0; t->notifier >= 0 && i < t->lineage.directories.count; i++)
        inotify_add_watch(t->notifier, t->lineage.directories.items[i],
                          IN_CREATE | IN_DELETE | IN_MOVE | IN_ONLYDIR);
    if (!t->unsettled && loop_now_ms() > LOST_AFTER_MS)
        lineage_report_losses(&t->lineage, loop_now_ms() - LOST_AFTER_MS);
}

static void on_change(uv_poll_t *watcher, int status, int events);

static void on_rested(uv_timer_t *rest)
{
    tail *t = rest->data;
    uv_poll_start(&t->watcher, UV_READABLE, on_change);
}

static void on_change(uv_poll_t *watcher, int status, int events)
{
    (void)status, (void)events;
    tail *t = watcher->data;
    char discarded[4096];
    while (read(t->notifier, discarded, sizeof discarded) > 0)
        continue;
    uint64_t began_ms = loop_now_ms();
    tail_scan(t);
    uv_poll_stop(watcher);
    uv_timer_start(&t->rest, on_rested, SCAN_REST_MS + 20 * (loop_now_ms() - began_ms), 0);
}

tail *tail_open(uv_loop_t *loop, intake *in, json_t *saved)
{
    tail *t = mem_array(1, sizeof *t);
    t->lineage.intake = in;
    t->scratch = mem_array(TRACK_SCRATCH_BYTES, 1);
    lineage_load(&t->lineage, saved, loop_now_ms());
    uv_timer_init(loop, &t->rest);
    t->rest.data = t->watcher.data = t;
    t->notifier = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (t->notifier >= 0) { /* else polling has to do */
        uv_poll_init(loop, &t->watcher, t->notifier);
        on_rested(&t->rest);
    }
    return t;
}

void tail_close(tail *t)
{
    if (!t)
        return;
    lineage_clear(&t->lineage);
    free(t->scratch);
    LOOP_CLOSE_AND_FREE(t, &t->rest, t->notifier >= 0 ? &t->watcher : NULL);
    if (t->notifier >= 0)
        close(t->notifier);
}

void tail_configure(tail *t, const tail_settings *settings)
{
    t->rotate_wait_s = settings->rotate_wait_s;
    lineage_configure(&t->lineage, &settings->logs, &settings->archives, settings->from_start);
    int tries = 0;
    do
        tail_scan(t);
    while (t->unsettled && ++tries < 10);
}

/* A rename or a deletion counts as a change, so the writer has the whole wait to move on. */
static bool is_still(const tail *t, const struct stat *status)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (double)(now.tv_sec - status->st_ctim.tv_sec) +
               1e-9 * (double)(now.tv_nsec - status->st_ctim.tv_nsec) >=
           t->rotate_wait_s;
}

static void report_if_cut(tail *t, const track *file)
{
    if (file->cut && !file->finished) {
        t->lineage.intake->losses[LOSS_FILE]++;
        notice_warn_limited(&t->damage_limit,
                            "%s is damaged or cut short, so its lines after the first %s are lost",
                            file->path, units_bytes((double)file->place.offset).text);
    }
}

static void let_go(tail *t, track *file, const struct stat *status)
{
    report_if_cut(t, file);
    file->finished |= file->cut;
    track_close(file);
    file->closed = *status;
    file->seen_ms = loop_now_ms();
}

/* Reads a gulp of one file, and closes it if it is done with. */
static void read_file(tail *t, track *file, size_t gulp)
{
    struct stat status = file->role == ROLE_LIVE ? (struct stat){0} : content_stat(file->content);
    bool retiring = file->role != ROLE_LIVE && is_still(t, &status);
    /* What only looks rotated may be a quiet live log, halfway through a line. */
    track_status result = track_read(file, t->scratch, gulp, retiring && file->role != ROLE_NAMED);
    if (result == TRACK_FAILED) {
        error_set(&t->failure, "%s: %s. Check its disk", file->path, strerror(errno));
        notice_warn_limited(&t->failure_limit, "%s", t->failure.text);
        file->at_end = true;
        if (errno == ESTALE)
            track_close(file);
    } else if (result == TRACK_REWRITTEN) {
        lineage_rewritten(&t->lineage, file, loop_now_ms());
        t->unsettled = true;
    } else if (file->at_end && !track_is_waiting(file) &&
               (retiring || (file->finished && file->role != ROLE_LIVE))) {
        let_go(t, file, &status);
    } else if (file->role == ROLE_NONE && !status.st_nlink && file->queued) {
        t->lineage.intake->wants_checkpoint = true;
    }
}

/* Hands over a run of the earliest records. False if no file has any. */
static bool hand_over_earliest(const lineage *l)
{
    track *first = NULL;
    int64_t second_us = INT64_MAX;
    for (size_t i = 0; i < l->count; i++) {
        track *file = l->tracks[i];
        if (!track_is_waiting(file))
            continue;
        track *later = file;
        if (!first || track_time_us(file) < track_time_us(first)) {
            later = first;
            first = file;
        }
        if (later && track_time_us(later) < second_us)
            second_us = track_time_us(later);
    }
    if (first)
        track_hand_over(first, second_us == INT64_MAX ? second_us : second_us + ORDER_SLACK_US);
    return first;
}

static bool is_due(const track *file)
{
    return file->content && !file->at_end && !track_is_waiting(file);
}

bool tail_read(tail *t, uint64_t budget_ms)
{
    uint64_t deadline_ms = loop_now_ms() + budget_ms;
    if (t->unsettled || loop_now_ms() >= t->scan_at_ms)
        tail_scan(t);
    const lineage *l = &t->lineage;
    size_t open = 1;
    for (size_t i = 0; i < l->count; i++) {
        l->tracks[i]->at_end = false;
        open += l->tracks[i]->content != NULL;
    }
    size_t gulp = ALL_GULPS_BYTES / open;
    gulp = gulp > GULP_BYTES ? GULP_BYTES : gulp < LEAST_GULP_BYTES ? LEAST_GULP_BYTES : gulp;
    t->failure.kind = ERROR_NONE;
    bool settled_at_start = !t->unsettled;
    do {
        bool all_known = true; /* whether each file has shown its next record, or has none */
        for (size_t i = 0; i < l->count; i++) {
            if (is_due(l->tracks[i]))
                read_file(t, l->tracks[i], gulp);
            all_known &= !is_due(l->tracks[i]);
        }
        if (all_known && !hand_over_earliest(l))
            return t->unsettled;
    } while (loop_now_ms() < deadline_ms && !(t->unsettled && settled_at_start));
    return true;
}

void tail_conclude(tail *t)
{
    lineage_report_losses(&t->lineage, UINT64_MAX);
    for (size_t i = 0; i < t->lineage.count; i++) {
        const track *file = t->lineage.tracks[i];
        if (!file->content || file->finished)
            continue;
        report_if_cut(t, file);
        if (!content_is_packed(file->content) &&
            (uint64_t)content_stat(file->content).st_size > file->place.offset)
            notice_warn("%s stops in the middle of a line, which counts once it is whole",
                        file->path);
    }
}

json_t *tail_save(const tail *t)
{
    return lineage_save(&t->lineage);
}

tail_state tail_inspect(const tail *t)
{
    const lineage *l = &t->lineage;
    tail_state state = {.trouble = t->failure.kind   ? t->failure.text
                                   : l->trouble.kind ? l->trouble.text
                                                     : NULL};
    for (size_t i = 0; i < l->count; i++) {
        const track *file = l->tracks[i];
        state.open_files += file->content != NULL;
        if (file->content && !content_is_packed(file->content)) {
            double left = (double)content_stat(file->content).st_size - (double)file->place.offset;
            state.behind_bytes += left > 0 ? left : 0;
        }
    }
    for (size_t i = 0; i < l->pattern_count; i++)
        if (!l->patterns[i].files && !l->patterns[i].archive)
            state.missing = l->patterns[i].name;
    return state;
}
