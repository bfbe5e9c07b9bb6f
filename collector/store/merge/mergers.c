/* A merger may be shown each window only once, and a late server reopens a window. So the kept
 * merger stops short of the window that is asked for, and that is merged on a copy. */
#include "collector/store/merge/mergers.h"

#include <stdlib.h>
#include <uv.h>

#include "collector/store/merge/load.h"
#include "core/base/mem.h"

enum {
    /* How much history a cold start reads: the latest as the servers sent it, which teaches a
     * replay more, and what lies before that as merges. */
    RECENT_BYTES = 32 << 20,
    DISTANT_BYTES = 64 << 20,
    /* The POPs share the first, at up to 64 bytes an object. */
    ALL_OBJECTS = 3 << 20,
    MOST_OBJECTS = 3 << 15,
    FEWEST_OBJECTS = 3 << 10,
    IDLE_S = 2 * DAY_S,
};

typedef struct {
    char *pop;
    int64_t length_s;
    merger *merger;
    size_t objects;
    int64_t until_s; /* it has seen the windows that start before this */
    int64_t version; /* the store's at that time */
    double used_s;
} kept;

struct replays {
    replays *lender;
    uv_mutex_t lock; /* against borrowers */
    kept *items;
    size_t count;
};

replays *replays_new(replays *lender)
{
    replays *r = mem_array(1, sizeof *r);
    r->lender = lender;
    uv_mutex_init(&r->lock);
    return r;
}

static void discard(kept *k)
{
    merger_free(k->merger);
    free(k->pop);
    *k = (kept){0};
}

void replays_free(replays *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->count; i++)
        discard(&r->items[i]);
    uv_mutex_destroy(&r->lock);
    free(r->items);
    free(r);
}

static kept *find(const replays *r, const window_span *span)
{
    for (size_t i = 0; i < r->count; i++)
        if (r->items[i].length_s == span->length_s && strcmp(r->items[i].pop, span->pop) == 0)
            return &r->items[i];
    return NULL;
}

/* The merger is worked on outside the set, so that no borrower waits for that. */
static kept take(replays *r, const window_span *span)
{
    uv_mutex_lock(&r->lock);
    kept *found = find(r, span), taken = found ? *found : (kept){0};
    if (found)
        *found = r->items[--r->count];
    uv_mutex_unlock(&r->lock);
    return taken;
}

static void put_back(replays *r, kept k)
{
    k.used_s = store_stopwatch_s();
    uv_mutex_lock(&r->lock);
    for (size_t i = r->count; i--;) {
        if (k.used_s - r->items[i].used_s > IDLE_S) {
            discard(&r->items[i]);
            r->items[i] = r->items[--r->count];
        }
    }
    r->items = mem_resize(r->items, r->count + 1, sizeof k);
    r->items[r->count++] = k;
    uv_mutex_unlock(&r->lock);
}

static kept borrow(replays *lender, const window_span *span)
{
    kept copy = {0};
    uv_mutex_lock(&lender->lock);
    const kept *found = find(lender, span);
    if (found) {
        copy = *found;
        copy.pop = mem_text(found->pop);
        copy.merger = merger_copy(found->merger);
    }
    uv_mutex_unlock(&lender->lock);
    return copy;
}

void replays_forget(replays *r, const window_span *span)
{
    kept k = take(r, span);
    discard(&k);
}

/* Of POP ?1, from ?2 to ?3. A server with windows of another length than ?4 is merged apart. */
#define EARLIER                                                                 \
    " pop = ?1 AND start_s >= ?2 AND start_s < ?3 AND start_s + length_s <= ?3" \
    " AND (length_s = ?4 OR rolled) "
/* The latest of some rows that have a `size`, as far as ?5 bytes reach. */
#define LATEST(rows)                                                                           \
    " FROM (SELECT *, sum(size) OVER (ORDER BY start_s DESC) - size AS later FROM (" rows "))" \
    " WHERE later < ?5 ORDER BY start_s"

static bool show_merges(merger *m, store *s, const window_span *span, error *err)
{
    sqlite3_stmt *rows = sql_query(
        s->db,
        "WITH whole AS (SELECT start_s, frame, frame_bytes FROM hours WHERE pop = ?1 AND"
        " start_s >= ?2 AND start_s + 3600 <= ?3 AND fine_s = ?4 AND frame > 0)"
        " SELECT frame" LATEST("SELECT start_s, frame, frame_bytes AS size FROM whole UNION ALL"
                               " SELECT start_s, frame, frame_bytes FROM windows WHERE" EARLIER
                               "AND frame > 0"
                               " AND start_s / 3600 * 3600 NOT IN (SELECT start_s FROM whole)"),
        SPAN_TYPES "i", SPAN_ARGUMENTS(span), DISTANT_BYTES);
    bool ok = true;
    while (ok && sql_row(s->db, rows)) {
        snapshot *merge = store_decode_frame(s, sqlite3_column_int64(rows, 0), err);
        ok = merge != NULL;
        if (ok)
            merger_warm(m, (const snapshot *const[]){merge}, 1);
        snapshot_free(merge);
    }
    sql_stop(rows);
    return ok;
}

static bool show_history(merger *m, store *s, const window_span *span, error *err)
{
    sqlite3_stmt *rows = sql_query(
        s->db,
        "SELECT start_s, length_s" LATEST(
            "SELECT start_s, length_s, snapshot_bytes AS size FROM windows WHERE" EARLIER),
        SPAN_TYPES "i", SPAN_ARGUMENTS(span), RECENT_BYTES);
    bool ok = true;
    for (bool first = true; ok && sql_row(s->db, rows); first = false) {
        int64_t start_s = sqlite3_column_int64(rows, 0), length_s = sqlite3_column_int64(rows, 1);
        window_span before = {span->pop, span->start_s, start_s, span->length_s};
        window_span window = {span->pop, start_s, start_s + length_s, length_s};
        snapshot_list list = {0};
        ok = (!first || show_merges(m, s, &before, err)) &&
             loading_snapshots(s, &window, &list, err);
        merger_warm(m, (const snapshot *const *)list.items, list.count);
        loading_clear(&list);
    }
    sql_stop(rows);
    return ok && sql_ok(s->db, err);
}

/* Whether it has seen nothing of the span, and nothing that has changed since. A roll-up gives old
 * windows a new version, and changes none of their traffic. */
static bool still_holds(const kept *k, store *s, const window_span *span)
{
    return k->merger && k->until_s <= span->start_s &&
           !sql_integer(s->db,
                        "SELECT 1 FROM windows WHERE pop = ?1 AND start_s < ?2 AND length_s = ?3"
                        " AND version > ?4 AND NOT rolled",
                        "tlll", span->pop, k->until_s, span->length_s, k->version);
}

static size_t share_of_objects(store *s)
{
    int64_t pops = sql_integer(
        s->db, "SELECT count(*) FROM (SELECT 1 FROM servers GROUP BY pop HAVING count(*) > 1)", "");
    size_t objects = MOST_OBJECTS;
    while (objects > FEWEST_OBJECTS && objects * (size_t)pops > ALL_OBJECTS)
        objects /= 2;
    return objects;
}

merger *replays_merger(replays *r, store *s, const window_span *span, error *err)
{
    size_t objects = share_of_objects(s);
    kept k = take(r, span);
    if (!k.merger && r->lender)
        k = borrow(r->lender, span);
    if (!still_holds(&k, s, span) || k.objects > objects) {
        discard(&k);
        k = (kept){mem_text(span->pop), span->length_s,
                   merger_new_with(&(merge_settings){.most_objects = objects}), objects};
    }
    window_span unseen = {span->pop, k.until_s, span->start_s, span->length_s};
    if (!show_history(k.merger, s, &unseen, err)) {
        discard(&k);
        return NULL;
    }
    k.until_s = span->start_s;
    k.version = store_counter(s, "version");
    merger *copy = merger_copy(k.merger);
    put_back(r, k);
    return copy;
}
