#include "collector/service/drift/round.h"

#include <math.h>
#include <stdlib.h>
#include <zstd.h>

#include "collector/store/clock.h"
#include "core/base/mem.h"

enum { MOST_STATE_BYTES = 1 << 30 };

/* A window whose snapshots leave more than this of it uncovered may have a part still to come. */
#define UNCOVERED_SHARE 0.02

typedef struct {
    drift_round *round;
    store *reader;
    drift *drift;
    snapshot **parts; /* of one server's window */
    size_t part_count;
    bool whole; /* no more parts of that will come */
} pass;

static store_drift_blob blob_of(const char *server, int64_t time_s, const void *bytes,
                                size_t length)
{
    store_drift_blob blob = {server ? mem_text(server) : NULL, time_s};
    buffer_append(&blob.bytes, bytes, length);
    return blob;
}

static void keep_hour(void *context, const char *server, int64_t start_s, const buffer *hour)
{
    drift_round *r = ((pass *)context)->round;
    *MEM_PUSH(r->hours, r->hour_count) = blob_of(server, start_s, hour->data, hour->length);
}

static void find_hour(void *context, const char *server, int64_t start_s, buffer *out)
{
    const pass *p = context;
    store_read_drift_hour(p->reader, p->round->pop, server, start_s, out);
}

static void on_alert(void *context, const alert *a, drift_event event)
{
    drift_round *r = ((pass *)context)->round;
    json_t *json = alert_json(a);
    if (event != DRIFT_UPDATED)
        json_array_append(r->events, json);
    json_object_set_new(r->alerts, alert_text(json, "id"), json);
}

/* No detector knows these alerts any more, so nothing else would resolve them. */
static void withdraw_orphans(drift_round *r, store *reader)
{
    json_t *orphans = store_list_orphan_alerts(reader, r->pop);
    for (size_t i = 0; i < json_array_size(orphans); i++) {
        json_t *a = json_array_get(orphans, i);
        alert_withdraw(a, (double)store_clock(reader).newest_s);
        json_array_append(r->events, a);
        json_object_set(r->alerts, alert_text(a, "id"), a);
    }
    json_decref(orphans);
}

static double reached_s(void *context, const char *server)
{
    const pass *p = context;
    store_progress reached = store_read_progress(p->reader, p->round->pop, server);
    return reached.heard_s > p->round->heard_after_s ? INFINITY : reached.newest_s;
}

static void keep_state(void *context, const char *server, double until_s, drift_verdict verdict,
                       const buffer *state)
{
    drift_round *r = context;
    size_t room = ZSTD_compressBound(state->length);
    char *packed = mem_array(room, 1);
    size_t length = ZSTD_compress(packed, room, state->data, state->length, 1);
    *MEM_PUSH(r->states, r->state_count) =
        blob_of(server, (int64_t)until_s, packed, ZSTD_isError(length) ? 0 : length);
    r->states[r->state_count - 1].verdict = drift_verdict_names[verdict];
    free(packed);
}

/* A state that does not load is left out, and that server starts afresh. */
static void load_state(void *detector, const char *server, const buffer *packed)
{
    unsigned long long length = ZSTD_getFrameContentSize(packed->data, packed->length);
    if (length > MOST_STATE_BYTES)
        return;
    char *state = mem_array(length, 1);
    if (ZSTD_decompress(state, length, packed->data, packed->length) == length)
        drift_load(detector, server, state, length);
    free(state);
}

/* Gives the detector a server's window, unless a part of it may still come. */
static void flush_parts(pass *p)
{
    for (size_t i = 0; i < p->part_count; i++)
        if (p->whole)
            drift_add(p->drift, p->parts[i]);
        else
            snapshot_free(p->parts[i]);
    free(p->parts);
    p->parts = NULL;
    p->part_count = 0;
    p->whole = false;
}

static void add_part(pass *p, snapshot *s, int64_t newest_s)
{
    const snapshot *last = p->part_count ? p->parts[0] : NULL;
    if (last && (last->window_start_s != s->window_start_s || strcmp(last->server, s->server) != 0))
        flush_parts(p);
    int64_t end_s = s->window_start_s + s->window_s;
    p->whole |= newest_s > end_s ||
                (double)end_s - (double)s->until_us / 1e6 <= UNCOVERED_SHARE * (double)s->window_s;
    *MEM_PUSH(p->parts, p->part_count) = s;
}

static bool judge(pass *p, const store_drift_snapshot *ready, size_t count, error *err)
{
    for (size_t i = 0; i < count; i++) {
        /* The store itself reports a damaged frame, and sets it aside. */
        snapshot *s = store_decode_frame(p->reader, ready[i].frame, err);
        if (s)
            add_part(p, s, ready[i].newest_s);
    }
    flush_parts(p);
    drift_judge(p->drift);
    return store_in_time(p->reader, err);
}

bool drift_round_work(void *round, store *reader, error *err)
{
    drift_round *r = round;
    r->alerts = json_object();
    r->events = json_array();
    withdraw_orphans(r, reader);
    /* A window is judged when every server has sent it, except those that are overdue. */
    double horizon_s =
        store_drift_horizon_s(reader, r->pop, r->clock_s - r->settings.silence_s, r->heard_after_s);
    size_t count;
    store_drift_snapshot *ready = store_drift_snapshots(reader, r->pop, horizon_s, &count);
    if (!ready && !r->tick)
        return store_ok(reader, err);
    pass p = {r, reader};
    p.drift = drift_new(r->pop, &r->settings,
                        &(drift_hooks){&p, keep_hour, find_hour, on_alert, reached_s});
    store_each_drift_state(reader, r->pop, load_state, p.drift);
    bool ok = !ready || judge(&p, ready, count, err);
    free(ready);
    r->counts = *drift_count(p.drift);
    r->more = r->counts.all > 0;
    if (r->clock_s > 0)
        drift_tick(p.drift, r->clock_s);
    drift_save(p.drift, keep_state, r);
    drift_free(p.drift);
    return ok && store_ok(reader, err);
}

void drift_round_store(const drift_round *r, store *db)
{
    for (size_t i = 0; i < r->hour_count; i++)
        store_save_drift_hour(db, r->pop, &r->hours[i]);
    for (size_t i = 0; i < r->state_count; i++)
        store_save_drift_state(db, r->pop, &r->states[i]);
    for (void *at = json_object_iter(r->alerts); at; at = json_object_iter_next(r->alerts, at))
        store_save_alert(db, json_object_iter_value(at));
    /* Windows that the round has read may have been taken back meanwhile. */
    store_rewind_drift(db, r->pop);
    if (r->hour_count)
        store_expire_drift(db, r->pop, r->clock_s);
}

static void free_blobs(store_drift_blob *blobs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(blobs[i].server);
        buffer_free(&blobs[i].bytes);
    }
    free(blobs);
}

void drift_round_clear(drift_round *r)
{
    free_blobs(r->hours, r->hour_count);
    free_blobs(r->states, r->state_count);
    json_decref(r->alerts);
    json_decref(r->events);
    free(r->pop);
    *r = (drift_round){0};
}
