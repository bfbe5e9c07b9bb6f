/* A selection of the store as a feed. It lists what it will read first, so its cost is known before
 * any frame is decoded. A window that is pending is merged as it is read, by the code that will
 * merge it for the store: an answer holds all that was acknowledged, and does not change later. */
#include "collector/store/merge/merge.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { FINEST_UP_TO_S = 6 * HOUR_S };

/* Whoever merges a feed holds a whole window in memory, so that has a limit of its own. */
#define WINDOW_SHARE_OF_LIMIT (1.0 / 16)

typedef struct {
    window_span span;
    int64_t frame; /* 0 if it is to be merged */
    int64_t version;
    double bytes;
    size_t place;
} entry;

typedef struct {
    feed base;
    store *store;
    text_list pops;
    entry *entries;
    size_t count, next;
    replays *replays;
} stored_feed;

/* The selection's arguments, ?1 to ?3, and the condition on a row that has a window. */
#define CHOSEN_TYPES "tdd"
#define CHOSEN_ARGUMENTS(pop, which) \
    pop, (which)->since_s, (which)->until_s ? (which)->until_s : INFINITY
#define CHOSEN " pop = ?1 AND start_s < ?3 AND start_s + length_s > ?2 "
#define WHOLE_HOUR " h.pop = ?1 AND h.start_s >= ?2 AND h.start_s + 3600 <= ?3 AND h.frame > 0 "

static void add_rows(stored_feed *f, const char *pop, sqlite3_stmt *rows)
{
    while (sql_row(f->store->db, rows)) {
        int64_t start_s = sqlite3_column_int64(rows, 0), length_s = sqlite3_column_int64(rows, 1);
        entry e = {{pop, start_s, start_s + length_s, length_s},
                   sqlite3_column_int64(rows, 2),
                   sqlite3_column_int64(rows, 3),
                   sqlite3_column_double(rows, 4),
                   f->count};
        *MEM_PUSH(f->entries, f->count) = e;
    }
}

static void list_snapshots(stored_feed *f, const char *pop, const selection *which)
{
    add_rows(f, pop,
             sql_query(f->store->db,
                       "SELECT start_s, length_s, frame, 0, frame_bytes FROM servers v"
                       " CROSS JOIN snapshots ON server_id = v.id"
                       " WHERE" CHOSEN "AND name = coalesce(?4, name)"
                       " ORDER BY name, shard, stream, first",
                       CHOSEN_TYPES "t", CHOSEN_ARGUMENTS(pop, which), which->server));
}

static void list_merges(stored_feed *f, const char *pop, const selection *which, bool hours,
                        bool settled)
{
    add_rows(f, pop,
             sql_query(f->store->db,
                       "SELECT start_s, 3600, frame, 0, frame_bytes FROM hours h"
                       " WHERE ?4 AND" WHOLE_HOUR "UNION ALL"
                       " SELECT start_s, length_s, iif(stale, 0, frame), version,"
                       "  iif(stale, snapshot_bytes, frame_bytes)"
                       " FROM (SELECT *, merged_version < version AND NOT ?5 AS stale FROM windows)"
                       " AS w WHERE" CHOSEN "AND NOT (?4 AND EXISTS (SELECT 1 FROM hours h WHERE"
                       "  h.start_s = w.start_s / 3600 * 3600 AND fine_s = length_s AND" WHOLE_HOUR
                       ")) AND (stale OR frame > 0)",
                       CHOSEN_TYPES "ii", CHOSEN_ARGUMENTS(pop, which), (int)hours, (int)settled));
}

static bool wants_hours(const stored_feed *f, const selection *which, int resolution)
{
    for (size_t i = 0; resolution == STORE_AUTO && i < f->pops.count; i++)
        if (sql_integer(f->store->db, "SELECT sum(length_s) FROM windows WHERE" CHOSEN,
                        CHOSEN_TYPES, CHOSEN_ARGUMENTS(f->pops.items[i], which)) > FINEST_UP_TO_S)
            return true;
    return resolution == STORE_HOURS;
}

static int by_start(const void *left, const void *right)
{
    const entry *a = left, *b = right;
    return a->span.start_s != b->span.start_s ? COMPARE(a->span.start_s, b->span.start_s)
                                              : COMPARE(a->place, b->place);
}

static bool too_much(double bytes, double limit, const char *what, error *err)
{
    return error_set(err,
                     "%s %s of snapshots, and --max-query-size allows %s. Ask about less, with "
                     "pop, server, since or until",
                     what, units_bytes(bytes).text, units_bytes(limit).text);
}

static bool check_size(const stored_feed *f, size_t from, double *bytes, error *err)
{
    double limit = f->store->limits.frame_bytes;
    for (size_t i = from; i < f->count; i++)
        *bytes += f->entries[i].bytes;
    return !limit || *bytes <= limit || too_much(*bytes, limit, "the query needs at least", err);
}

static bool check_windows(const stored_feed *f, error *err)
{
    double limit = f->store->limits.frame_bytes * WINDOW_SHARE_OF_LIMIT, bytes = 0;
    for (size_t i = 0; limit && i < f->count; i++) {
        const entry *e = &f->entries[i];
        bytes =
            (i && e->span.start_s == e[-1].span.start_s ? bytes : 0) + (e->frame ? e->bytes : 0);
        if (bytes > limit)
            return too_much(bytes, limit, "one window of the query has at least", err);
    }
    return true;
}

static snapshot *merge_now(stored_feed *f, const entry *e, error *err)
{
    snapshot *merge = merging_window(f->replays, f->store, &e->span, e->version, err);
    const entry *later = e + 1, *end = f->entries + f->count;
    while (later < end && (later->frame || later->span.pop != e->span.pop))
        later++;
    if (later == end)
        replays_forget(f->replays, &e->span);
    return merge;
}

static bool next_snapshot(feed *base, snapshot **out, error *err)
{
    stored_feed *f = (stored_feed *)base;
    *out = NULL;
    if (f->next == f->count)
        return true;
    const entry *e = &f->entries[f->next++];
    *out = e->frame ? store_decode_frame(f->store, e->frame, err) : merge_now(f, e, err);
    return *out != NULL;
}

static void rewind_feed(feed *base)
{
    ((stored_feed *)base)->next = 0;
}

static void close_feed(feed *base)
{
    stored_feed *f = (stored_feed *)base;
    replays_free(f->replays);
    text_list_free(&f->pops);
    free(f->entries);
    free(f);
}

static stored_feed *open_feed(store *s, const selection *which, const store_reading *how,
                              error *err)
{
    stored_feed *f = mem_array(1, sizeof *f);
    *f = (stored_feed){
        {next_snapshot, rewind_feed, close_feed}, s, .replays = replays_new(s->replays)};
    store_reading reading = how ? *how : (store_reading){0};
    if (which->pop)
        text_list_add(&f->pops, which->pop);
    bool ok = which->pop || store_pops(s, &f->pops, err);
    bool by_server = which->by_server || which->server;
    bool hours = !by_server && wants_hours(f, which, reading.resolution);
    double bytes = 0;
    for (size_t i = 0; ok && i < f->pops.count; i++) {
        size_t from = f->count;
        if (by_server)
            list_snapshots(f, f->pops.items[i], which);
        else
            list_merges(f, f->pops.items[i], which, hours, reading.settled);
        ok = sql_ok(s->db, err) && check_size(f, from, &bytes, err);
    }
    mem_sort(f->entries, f->count, sizeof *f->entries, by_start);
    if (ok)
        return f;
    close_feed(&f->base);
    return NULL;
}

feed *store_feed(store *s, const selection *which, const store_reading *how, error *err)
{
    stored_feed *f = open_feed(s, which, how, err);
    if (f && !check_windows(f, err)) {
        close_feed(&f->base);
        return NULL;
    }
    return f ? &f->base : NULL;
}

size_t store_feed_length(const feed *f)
{
    return ((const stored_feed *)f)->count;
}

static bool encode_entry(stored_feed *f, const entry *e, buffer *out, error *err)
{
    if (e->frame)
        return store_copy_frame(f->store, e->frame, out, err);
    snapshot *merge = merge_now(f, e, err);
    if (!merge)
        return false;
    codec_encode(merge, CODEC_COMPACT, out);
    snapshot_free(merge);
    return true;
}

bool store_export(store *s, const selection *which, const store_reading *how, FILE *out, error *err)
{
    stored_feed *f = open_feed(s, which, how, err);
    if (!f)
        return false;
    buffer frame = {0};
    bool ok = true;
    for (size_t i = 0; ok && !ferror(out) && i < f->count; i++, frame.length = 0)
        if ((ok = encode_entry(f, &f->entries[i], &frame, err)))
            fwrite(frame.data, 1, frame.length, out);
    if (ok && (fflush(out) != 0 || ferror(out)))
        ok = error_set(err, "%s: %s. Make room on its disk", s->directory, strerror(errno));
    buffer_free(&frame);
    close_feed(&f->base);
    return ok;
}
