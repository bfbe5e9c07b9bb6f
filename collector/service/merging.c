#include "collector/service/merging.h"

#include <stdlib.h>

#include "collector/calculus/merge.h"
#include "core/base/mem.h"
#include "core/base/random.h"

enum {
    WARM_POPS = 64,
    HISTORY_WINDOWS = 4096, /* how far back a cold replay is warmed */
    HISTORY_BYTES = 256 << 20,
    GROUP_BYTES = 12 << 20, /* of frames that are decoded at once; a large POP goes in groups */
    MERGE_SAMPLE_ENTRIES = 16384,
    SUM_SAMPLE_ENTRIES = 8192,
};

typedef struct {
    char *pop;
    int64_t length_s;
    merger *merger;
    int64_t start_s; /* of the last window that it saw */
    int64_t version; /* the store's at that time */
    uint64_t used;
} warm_pop;

struct merging {
    warm_pop pops[WARM_POPS];
    uint64_t uses;
};

typedef struct {
    snapshot **items;
    size_t count;
} snapshot_list;

static void clear_list(snapshot_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        snapshot_free(list->items[i]);
    free(list->items);
    *list = (snapshot_list){0};
}

static bool load(store *s, int64_t frame, snapshot_list *list, error *err)
{
    snapshot *decoded = store_decode_frame(s, frame, err);
    if (decoded)
        *MEM_PUSH(list->items, list->count) = decoded;
    return decoded != NULL;
}

static void cool(warm_pop *w)
{
    if (w->merger)
        merger_free(w->merger);
    free(w->pop);
    *w = (warm_pop){0};
}

merging *merging_new(void)
{
    return mem_array(1, sizeof(merging));
}

void merging_free(merging *m)
{
    for (size_t i = 0; m && i < WARM_POPS; i++)
        cool(&m->pops[i]);
    free(m);
}

void merging_limit_samples(snapshot *s, size_t entries)
{
    /* Classes that need less than an even share leave the rest to the others. */
    size_t most = entries;
    for (;; most -= most / 8 + 1) {
        size_t kept = 0;
        for (size_t i = 0; i < s->class_count; i++)
            kept += s->classes[i].sample.count < most ? s->classes[i].sample.count : most;
        if (kept <= entries || most <= 1)
            break;
    }
    for (size_t i = 0; i < s->class_count; i++)
        sample_limit(&s->classes[i].sample, most);
}

/* Empties the list. With no `warm` merger it uses one of its own. */
static snapshot *merge_list(merger *warm, snapshot_list *list)
{
    merger *m = warm ? warm : merger_new(false);
    snapshot *merge = merger_merge(m, (const snapshot *const *)list->items, list->count);
    if (!warm)
        merger_free(m);
    clear_list(list);
    return merge;
}

/* Merges some servers into one that stands for them all. */
static void close_group(snapshot_list *group, snapshot_list *groups)
{
    snapshot *merge = merge_list(NULL, group);
    merging_limit_samples(merge, MERGE_SAMPLE_ENTRIES);
    free(merge->server);
    merge->server = mem_printf("group %zu", groups->count);
    merge->id = (snapshot_id){groups->count + 1, 1, 1};
    merge->contributor_count = 0;
    *MEM_PUSH(groups->items, groups->count) = merge;
}

/* Calls for the snapshots of a span. They come in an order that does not depend on arrival. */
static sqlite3_stmt *query_snapshots(store *s, const window_span *span)
{
    return sql_query(s->db,
                     "SELECT s.frame, s.frame_bytes, server_id FROM snapshots s"
                     " JOIN servers v ON v.id = server_id"
                     " WHERE window_id IN (SELECT id FROM windows WHERE" IN_SPAN ")"
                     " ORDER BY name, shards, shard, start_s, stream, first",
                     SPAN_TYPES, SPAN_ARGUMENTS(span));
}

static snapshot *merge_snapshots(merger *warm, store *s, const window_span *span, error *err)
{
    snapshot_list group = {0}, groups = {0};
    int64_t bytes = 0, server = 0;
    bool ok = true;
    sqlite3_stmt *rows = query_snapshots(s, span);
    while (ok && sql_row(s->db, rows)) {
        if (bytes > GROUP_BYTES && server != sqlite3_column_int64(rows, 2)) {
            close_group(&group, &groups);
            bytes = 0;
        }
        server = sqlite3_column_int64(rows, 2);
        bytes += sqlite3_column_int64(rows, 1);
        ok = load(s, sqlite3_column_int64(rows, 0), &group, err);
    }
    sql_stop(rows);
    ok = ok && sql_ok(s->db, err) && (group.count || error_set(err, "a window has no snapshot"));
    if (ok && groups.count)
        close_group(&group, &groups);
    snapshot *merge = ok ? merge_list(warm, groups.count ? &groups : &group) : NULL;
    clear_list(&group);
    clear_list(&groups);
    return merge;
}

/* Shows the merger the POP's windows that start after `after_s` and end by the span's start. */
static bool warm_up(merger *m, store *s, const window_span *span, int64_t after_s, error *err)
{
    sqlite3_stmt *rows = sql_query(
        s->db,
        "SELECT start_s, length_s, frame FROM (SELECT *, sum(size) OVER (ORDER BY start_s DESC)"
        " AS room FROM (SELECT start_s, length_s, iif(merged_version < version, NULL, frame) AS"
        " frame, iif(merged_version < version, snapshot_bytes, frame_bytes) AS size FROM windows"
        " WHERE pop = ?1 AND start_s > ?2 AND start_s < ?3 AND start_s + length_s <= ?3"
        " ORDER BY start_s DESC LIMIT ?4)) WHERE room <= ?5 ORDER BY start_s",
        "tllii", span->pop, after_s, span->start_s, HISTORY_WINDOWS, HISTORY_BYTES);
    bool ok = true;
    while (ok && sql_row(s->db, rows)) {
        int64_t start_s = sqlite3_column_int64(rows, 0), length_s = sqlite3_column_int64(rows, 1);
        int64_t frame = sqlite3_column_int64(rows, 2);
        window_span earlier = {span->pop, start_s, start_s + length_s, length_s};
        snapshot *merge =
            frame ? store_decode_frame(s, frame, err) : merge_snapshots(NULL, s, &earlier, err);
        ok = merge != NULL;
        if (ok)
            merger_warm(m, (const snapshot *const[]){merge}, 1);
        snapshot_free(merge);
    }
    sql_stop(rows);
    return ok && sql_ok(s->db, err);
}

/* Whether the stack is still what the store's earlier windows would build. */
static bool still_holds(const warm_pop *w, store *s, const window_span *span)
{
    return w->start_s <= span->start_s &&
           !sql_integer(s->db,
                        "SELECT 1 FROM windows WHERE pop = ?1 AND start_s <= ?2 AND start_s < ?3"
                        " AND version > ?4",
                        "tlll", span->pop, w->start_s, span->start_s, w->version);
}

static warm_pop *warm_for(merging *m, store *s, const window_span *span, error *err)
{
    warm_pop *w = m->pops;
    bool known = false;
    for (warm_pop *p = m->pops; !known && p < m->pops + WARM_POPS; p++) {
        known = p->pop && p->length_s == span->length_s && strcmp(p->pop, span->pop) == 0;
        w = known || p->used < w->used ? p : w;
    }
    if (!known || !still_holds(w, s, span)) {
        cool(w);
        *w = (warm_pop){mem_text(span->pop), span->length_s, merger_new(false), -1};
    }
    if (!warm_up(w->merger, s, span, w->start_s, err)) {
        cool(w);
        return NULL;
    }
    w->start_s = span->start_s;
    w->version = store_counter(s, "version");
    w->used = ++m->uses;
    return w;
}

/* Gives a merge its name, its window and its contributors. Frees it if that fails. */
static snapshot *stamp(snapshot *merge, store *s, const window_span *span, int64_t version,
                       error *err)
{
    range_set members = {0};
    sqlite3_stmt *rows = sql_query(
        s->db,
        "SELECT members FROM snapshots WHERE window_id IN (SELECT id FROM windows WHERE" IN_SPAN
        ")",
        SPAN_TYPES, SPAN_ARGUMENTS(span));
    while (sql_row(s->db, rows))
        ranges_add_column(&members, rows, 0);
    ranges_tidy(&members);
    free(merge->contributors);
    free(merge->server);
    free(merge->pop);
    merge->contributors = members.items;
    merge->contributor_count = members.count;
    merge->server = mem_text("");
    merge->pop = mem_text(span->pop);
    merge->shard = merge->shards = 1;
    merge->from_scan = merge->ends_scan = false;
    merge->window_start_s = span->start_s;
    merge->window_s = span->end_s - span->start_s;
    merge->revision = (uint64_t)version;
    /* A stream for each length, as the windows of one length are one cache's, one after another. */
    uint64_t stream = (uint64_t)store_counter(s, "identity") ^ random_mix(merge->window_s);
    merge->id = (snapshot_id){stream, merge->revision, merge->revision};
    if (sql_ok(s->db, err))
        return merge;
    snapshot_free(merge);
    return NULL;
}

snapshot *merging_window(merging *m, store *s, const window_span *span, int64_t version, error *err)
{
    /* One stream is one cache, whose parts just add. */
    bool several = sql_integer(s->db,
                               "SELECT min(stream) < max(stream) FROM snapshots"
                               " WHERE window_id = (SELECT id FROM windows WHERE" IN_SPAN ")",
                               SPAN_TYPES, SPAN_ARGUMENTS(span));
    warm_pop *w = several ? warm_for(m, s, span, err) : NULL;
    snapshot *merge = several && !w ? NULL : merge_snapshots(w ? w->merger : NULL, s, span, err);
    if (!merge) {
        if (w)
            cool(w);
        return NULL;
    }
    merging_limit_samples(merge, MERGE_SAMPLE_ENTRIES);
    return stamp(merge, s, span, version, err);
}

/* Windows that overlap, and the merge of the only one if they are one. */
typedef struct {
    window_span span;
    int64_t frame;
} cluster;

static bool add_cluster(snapshot **sum, store *s, const cluster *c, error *err)
{
    snapshot *merge = NULL;
    if (c->frame) {
        merge = store_decode_frame(s, c->frame, err);
    } else {
        merger *m = merger_new(false);
        if (warm_up(m, s, &c->span, -1, err))
            merge = merge_snapshots(m, s, &c->span, err);
        merger_free(m);
    }
    if (!merge)
        return false;
    if (*sum) {
        snapshot_add(*sum, merge);
        snapshot_free(merge);
    } else {
        *sum = merge;
    }
    merging_limit_samples(*sum, SUM_SAMPLE_ENTRIES);
    return true;
}

snapshot *merging_sum(store *s, const window_span *span, int64_t version, error *err)
{
    snapshot *sum = NULL;
    cluster c = {{span->pop, .length_s = span->length_s}};
    bool ok = true;
    sqlite3_stmt *rows = sql_query(
        s->db,
        "SELECT start_s, start_s + length_s, frame FROM windows WHERE" IN_SPAN "ORDER BY start_s",
        SPAN_TYPES, SPAN_ARGUMENTS(span));
    while (ok && sql_row(s->db, rows)) {
        int64_t start_s = sqlite3_column_int64(rows, 0), end_s = sqlite3_column_int64(rows, 1);
        bool overlaps = start_s < c.span.end_s;
        if (!overlaps) {
            ok = !c.span.end_s || add_cluster(&sum, s, &c, err);
            c.span.start_s = start_s;
        }
        c.span.end_s = end_s > c.span.end_s ? end_s : c.span.end_s;
        c.frame = overlaps ? 0 : sqlite3_column_int64(rows, 2);
    }
    sql_stop(rows);
    if (ok && sql_ok(s->db, err) && add_cluster(&sum, s, &c, err))
        return stamp(sum, s, span, version, err);
    snapshot_free(sum);
    return NULL;
}
