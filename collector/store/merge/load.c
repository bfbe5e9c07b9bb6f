#include "collector/store/merge/load.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

/* Frames take some five times their size once they are decoded. */
enum { WHOLE_UP_TO_BYTES = 12 << 20, FEWEST_SAMPLE_ENTRIES = 48 };

void loading_clear(snapshot_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        snapshot_free(list->items[i]);
    free(list->items);
    *list = (snapshot_list){0};
}

/* The sum of many servers smooths away each one's detail, so little is lost with it. */
static snapshot *thinned(snapshot *s, double share)
{
    for (descriptor *d = s->classes; s->class_count && d < s->classes + s->class_count; d++) {
        size_t cells = d->span_count > d->reuse_count ? d->span_count : d->reuse_count;
        descriptor_coarsen(d, (size_t)ceil(share * (double)cells));
        sample_limit(&d->sample,
                     (size_t)fmax(share * (double)d->sample.count, FEWEST_SAMPLE_ENTRIES));
    }
    snapshot *snug = snapshot_copy(s); /* the arrays above kept their room */
    snapshot_free(s);
    return snug;
}

bool loading_snapshots(store *s, const window_span *span, snapshot_list *list, error *err)
{
    bool ok = true;
    sqlite3_stmt *rows = sql_query(s->db,
                                   "SELECT frame, sum(frame_bytes) OVER () FROM snapshots"
                                   " JOIN servers v ON v.id = server_id"
                                   " WHERE window_id IN (SELECT id FROM windows WHERE" IN_SPAN ")"
                                   " ORDER BY name, shards, shard, start_s, stream, first",
                                   SPAN_TYPES, SPAN_ARGUMENTS(span));
    while (ok && sql_row(s->db, rows)) {
        double share = WHOLE_UP_TO_BYTES / sqlite3_column_double(rows, 1);
        snapshot *next = store_decode_frame(s, sqlite3_column_int64(rows, 0), err);
        ok = next != NULL;
        if (ok)
            *MEM_PUSH(list->items, list->count) = share < 1 ? thinned(next, share) : next;
    }
    sql_stop(rows);
    ok = ok && sql_ok(s->db, err) && (list->count || error_set(err, "a window has no snapshot"));
    if (!ok)
        loading_clear(list);
    return ok;
}
