#include "collector/store/merge/load.h"

#include <math.h>
#include <stdlib.h>

#include "collector/store/sql.h"
#include "core/base/mem.h"

/* Frames take some five times their size once they are decoded. */
enum { WHOLE_UP_TO_BYTES = 12 << 20, FEWEST_SAMPLE_ENTRIES = 48 };

void snapshot_list_clear(snapshot_list *list)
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
    snapshot *trimmed = snapshot_copy(s); /* frees the room that the arrays no longer need */
    snapshot_free(s);
    return trimmed;
}

bool store_load_snapshots(store *s, const window_span *span, snapshot_list *list, error *err)
{
    bool ok = true;
    sql_rows rows =
        sql_query(s,
                  "SELECT frame, sum(frame_bytes) OVER () FROM snapshots"
                  " JOIN servers v ON v.id = server_id WHERE" OF_SPAN
                  "AND repeated = 0 ORDER BY name, shards, shard, start_s, stream, first",
                  "w", span);
    int64_t frame;
    for (double all_bytes; ok && sql_next(&rows, "ld", &frame, &all_bytes);) {
        double share = WHOLE_UP_TO_BYTES / all_bytes;
        snapshot *next = store_decode_frame(s, frame, err);
        ok = next != NULL;
        if (ok)
            *MEM_PUSH(list->items, list->count) = share < 1 ? thinned(next, share) : next;
    }
    sql_stop(&rows);
    ok = ok && store_ok(s, err) && (list->count || error_set(err, "a window has no snapshot"));
    if (!ok)
        snapshot_list_clear(list);
    return ok;
}
