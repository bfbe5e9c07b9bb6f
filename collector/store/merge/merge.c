#include "collector/store/merge/merge.h"

#include <stdlib.h>

#include "collector/store/merge/load.h"
#include "collector/store/sql.h"
#include "core/base/mem.h"
#include "core/base/random.h"

/* What a query costs is what it must decode, so stored merges keep no more detail than this. */
enum {
    MERGE_SAMPLE_ENTRIES = 16384,
    SUM_SAMPLE_ENTRIES = 6144,
    ALL_CLASSES_CELLS = 7200,
    FEWEST_CELLS = 600,
};

void merge_limit_samples(snapshot *s, size_t entries)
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

void merge_limit_cells(snapshot *s)
{
    for (size_t i = 0; i < s->class_count; i++) {
        size_t share = ALL_CLASSES_CELLS / s->class_count;
        descriptor_coarsen(&s->classes[i], share > FEWEST_CELLS ? share : FEWEST_CELLS);
    }
}

/* A POP's only server, with one stream in the span, is one cache whose parts just add. */
static bool is_lone(store *s, const window_span *span)
{
    return sql_integer(s,
                       "SELECT CASE WHEN min(stream) = max(stream) AND (SELECT count(*) FROM"
                       " servers WHERE pop = $1) = 1 THEN 1 END FROM snapshots WHERE" OF_SPAN,
                       "w", span);
}

static snapshot *merge_snapshots(merger_cache *cache, store *s, const window_span *span, error *err)
{
    merger *m = is_lone(s, span) ? merger_new(&(merge_settings){.lone = true})
                                 : merger_cache_get(cache, s, span, err);
    snapshot_list list = {0};
    snapshot *merge = m && store_load_snapshots(s, span, &list, err)
                          ? merger_merge(m, (const snapshot *const *)list.items, list.count)
                          : NULL;
    snapshot_list_clear(&list);
    merger_free(m);
    return merge;
}

/* Sets a merge's POP, window, contributors and id, so that it can be stored. Frees it if that
 * fails. */
static snapshot *label_merge(snapshot *merge, store *s, const window_span *span, int64_t version,
                             error *err)
{
    range_set members = {0};
    summary sums = {0};
    summary_row row = {0};
    sql_rows rows = sql_query(
        s, "SELECT members, repeated, " SUMMARY_READ " FROM snapshots WHERE" OF_SPAN, "w", span);
    /* It lists repeats too: an earlier revision may have, and this one must hold all of that. */
    for (int64_t repeated; sql_next(&rows, "mls", &members, &repeated, &row);)
        if (!repeated)
            summary_add_later(&sums, &row.sums);
    buffer_free(&row.classes);
    merge_limit_cells(merge);
    merge->deployed = summary_deployment(&sums);
    ranges_normalize(&members);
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
    /* Each window length has its own stream, because windows in a stream must not overlap. */
    uint64_t stream = (uint64_t)store_counter(s, "identity") ^ random_mix(merge->window_s);
    merge->id = (snapshot_id){stream, merge->revision, merge->revision};
    if (store_ok(s, err))
        return merge;
    snapshot_free(merge);
    return NULL;
}

snapshot *store_merge_window(merger_cache *cache, store *s, const window_span *span,
                             int64_t version, error *err)
{
    snapshot *merge = merge_snapshots(cache, s, span, err);
    if (!merge)
        return NULL;
    merge_limit_samples(merge, MERGE_SAMPLE_ENTRIES);
    return label_merge(merge, s, span, version, err);
}

/* A run of windows that overlap. If it is a single window, `frame` is that window's merge. */
typedef struct {
    window_span span;
    int64_t frame;
} overlap;

static bool add_overlap(snapshot **sum, store *s, const overlap *c, error *err)
{
    merger_cache *own =
        merger_cache_new(NULL); /* the POP's cached merger is far past these windows */
    snapshot *merge =
        c->frame ? store_decode_frame(s, c->frame, err) : merge_snapshots(own, s, &c->span, err);
    merger_cache_free(own);
    if (!merge)
        return false;
    if (*sum) {
        snapshot_add(*sum, merge);
        snapshot_free(merge);
    } else {
        *sum = merge;
    }
    merge_limit_samples(*sum, SUM_SAMPLE_ENTRIES);
    return true;
}

snapshot *store_sum_windows(store *s, const window_span *span, int64_t version, error *err)
{
    snapshot *sum = NULL;
    overlap c = {{span->pop, .length_s = span->length_s}};
    bool ok = true;
    sql_rows rows = sql_query(s,
                              "SELECT start_s, start_s + length_s, frame FROM windows WHERE" IN_SPAN
                              "ORDER BY start_s",
                              "w", span);
    for (int64_t start_s, end_s, frame; ok && sql_next(&rows, "lll", &start_s, &end_s, &frame);) {
        bool overlaps = start_s < c.span.end_s;
        if (!overlaps) {
            ok = !c.span.end_s || add_overlap(&sum, s, &c, err);
            c.span.start_s = start_s;
        }
        c.span.end_s = end_s > c.span.end_s ? end_s : c.span.end_s;
        c.frame = overlaps ? 0 : frame;
    }
    sql_stop(&rows);
    if (ok && store_ok(s, err) && add_overlap(&sum, s, &c, err))
        return label_merge(sum, s, span, version, err);
    snapshot_free(sum);
    return NULL;
}
