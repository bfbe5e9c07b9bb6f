/* A selection of the store as a feed. It lists what it will read first, so its cost is known before
 * any frame is decoded. A window that is pending is merged as it is read, by the code that will
 * merge it for the store: an answer holds all that was acknowledged, and does not change later. */
#include <errno.h>
#include <stdlib.h>

#include "collector/store/fleet.h"
#include "collector/store/merge/merge.h"
#include "collector/store/sql.h"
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
    size_t place; /* in the order of listing */
} entry;

typedef struct {
    feed base;
    store *store;
    text_list pops;
    entry *entries;
    size_t count, next;
    merger_cache *mergers;
} stored_feed;

/* Of one POP. Each gives an entry's start, length, frame, version and bytes. */
#define WHOLE_HOURS \
    " $5 = 1 AND h.pop = $1 AND h.start_s >= $3 AND h.start_s + 3600 <= $4 AND h.frame > 0 "
static const char snapshots_query[] =
    "SELECT start_s, length_s, frame, 0, frame_bytes FROM servers v CROSS JOIN snapshots"
    " WHERE server_id = v.id AND pop = $1 AND name = coalesce($2, name) AND repeated = 0"
    " AND" IN_TIME "ORDER BY name, shard, stream, first";
static const char doubted_query[] =
    "SELECT start_s, length_s, frame, 0, frame_bytes FROM servers v CROSS JOIN doubted"
    " WHERE server_id = v.id AND pop = $1 AND name = coalesce($2, name) AND" IN_TIME
    "ORDER BY name, shard, frame";
/* $5 is whether to use hours, and $6 whether to use only what is merged already. */
static const char merges_query[] =
    "SELECT start_s, 3600, frame, 0, frame_bytes FROM hours h WHERE" WHOLE_HOURS "UNION ALL"
    " SELECT start_s, length_s, CASE WHEN stale THEN 0 ELSE frame END, version,"
    "  CASE WHEN stale THEN snapshot_bytes ELSE frame_bytes END"
    " FROM (SELECT *, merged_version < version AND $6 = 0 AS stale FROM windows) AS w"
    " WHERE pop = $1 AND" IN_TIME "AND (stale OR frame > 0) AND NOT EXISTS (SELECT 1 FROM hours h"
    "  WHERE" WHOLE_HOURS "AND h.start_s = w.start_s / 3600 * 3600 AND fine_s = length_s)";

static void list_entries(stored_feed *f, const selection *of_pop, bool hours,
                         const store_reading *how)
{
    bool by_server = of_pop->by_server || of_pop->server;
    const char *text = how->doubted ? doubted_query : by_server ? snapshots_query : merges_query;
    sql_rows rows = sql_query(f->store, text, "qii", of_pop, hours, how->settled);
    entry e = {{of_pop->pop}};
    while (sql_next(&rows, "lllld", &e.span.start_s, &e.span.length_s, &e.frame, &e.version,
                    &e.bytes)) {
        e.span.end_s = e.span.start_s + e.span.length_s;
        e.place = f->count;
        *MEM_PUSH(f->entries, f->count) = e;
    }
}

COMPARATOR(by_start, entry, ASCENDING(span.start_s), ASCENDING(place));

static bool too_much(double bytes, double limit, const char *what, error *err)
{
    return error_set(err,
                     "%s %s of snapshots, and --max-query-size allows %s. Ask about less, with "
                     "pop, server, since or until",
                     what, units_bytes(bytes).text, units_bytes(limit).text);
}

static bool check_size(const stored_feed *f, size_t from, double *bytes, error *err)
{
    double limit = f->store->job.frame_bytes;
    for (size_t i = from; i < f->count; i++)
        *bytes += f->entries[i].bytes;
    return !limit || *bytes <= limit || too_much(*bytes, limit, "the query needs at least", err);
}

static bool check_windows(const stored_feed *f, error *err)
{
    double limit = f->store->job.frame_bytes * WINDOW_SHARE_OF_LIMIT, bytes = 0;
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
    snapshot *merge = store_merge_window(f->mergers, f->store, &e->span, e->version, err);
    const entry *later = e + 1, *end = f->entries + f->count;
    while (later < end && (later->frame || later->span.pop != e->span.pop))
        later++;
    if (later == end)
        merger_cache_forget(f->mergers, &e->span);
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
    merger_cache_free(f->mergers);
    text_list_free(&f->pops);
    free(f->entries);
    free(f);
}

static stored_feed *open_feed(store *s, const selection *which, const store_reading *how,
                              error *err)
{
    stored_feed *f = mem_array(1, sizeof *f);
    *f = (stored_feed){
        {next_snapshot, rewind_feed, close_feed}, s, .mergers = merger_cache_new(s->job.mergers)};
    store_reading reading = how ? *how : (store_reading){0};
    if (which->pop)
        text_list_add(&f->pops, which->pop);
    bool ok = which->pop || store_pops(s, &f->pops, err);
    bool hours = reading.resolution == STORE_HOURS ||
                 (reading.resolution == STORE_AUTO && store_covered_s(s, which) > FINEST_UP_TO_S);
    ok = ok && store_ok(s, err);
    double bytes = 0;
    selection of_pop = *which;
    for (size_t i = 0; ok && i < f->pops.count; i++) {
        size_t from = f->count;
        of_pop.pop = f->pops.items[i];
        list_entries(f, &of_pop, hours, &reading);
        ok = store_ok(s, err) && check_size(f, from, &bytes, err);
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
