#include "collector/store/merge/merge.h"

#include <stdlib.h>

#include "collector/store/merge/load.h"
#include "core/base/mem.h"
#include "core/base/random.h"

/* What a query costs is what it must decode, so stored merges keep no more detail than this. */
enum {
    MERGE_SAMPLE_ENTRIES = 16384,
    SUM_SAMPLE_ENTRIES = 6144,
    ALL_CLASSES_CELLS = 7200,
    FEWEST_CELLS = 600,
};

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

void merging_limit_cells(snapshot *s)
{
    for (size_t i = 0; i < s->class_count; i++) {
        size_t share = ALL_CLASSES_CELLS / s->class_count;
        descriptor_coarsen(&s->classes[i], share > FEWEST_CELLS ? share : FEWEST_CELLS);
    }
}

/* A POP's only server, with one stream in the span, is one cache whose parts just add. */
static bool is_lone(store *s, const window_span *span)
{
    return sql_integer(s->db,
                       "SELECT min(stream) = max(stream) AND"
                       " (SELECT count(*) FROM servers WHERE pop = ?1) = 1 FROM snapshots"
                       " WHERE window_id IN (SELECT id FROM windows WHERE" IN_SPAN ")",
                       SPAN_TYPES, SPAN_ARGUMENTS(span));
}

static snapshot *merge_snapshots(replays *r, store *s, const window_span *span, error *err)
{
    merger *m = is_lone(s, span) ? merger_new_with(&(merge_settings){.lone = true})
                                 : replays_merger(r, s, span, err);
    snapshot_list list = {0};
    snapshot *merge = m && loading_snapshots(s, span, &list, err)
                          ? merger_merge(m, (const snapshot *const *)list.items, list.count)
                          : NULL;
    loading_clear(&list);
    merger_free(m);
    return merge;
}

/* Makes a merge fit to store: its name, window and contributors. Frees it if that fails. */
static snapshot *stamp(snapshot *merge, store *s, const window_span *span, int64_t version,
                       error *err)
{
    range_set members = {0};
    summary sums = {0};
    sqlite3_stmt *rows = sql_query(s->db,
                                   "SELECT members, " SUMMARY_COLUMNS " FROM snapshots"
                                   " WHERE window_id IN (SELECT id FROM windows WHERE" IN_SPAN ")",
                                   SPAN_TYPES, SPAN_ARGUMENTS(span));
    while (sql_row(s->db, rows)) {
        ranges_add_column(&members, rows, 0);
        summary more = summary_read(rows, 1);
        summary_add_later(&sums, &more);
    }
    merging_limit_cells(merge);
    merge->deployed = summary_deployment(&sums);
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

snapshot *merging_window(replays *r, store *s, const window_span *span, int64_t version, error *err)
{
    snapshot *merge = merge_snapshots(r, s, span, err);
    if (!merge)
        return NULL;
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
    replays *own = replays_new(NULL); /* the POP's kept merger is far past these windows */
    snapshot *merge =
        c->frame ? store_decode_frame(s, c->frame, err) : merge_snapshots(own, s, &c->span, err);
    replays_free(own);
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
