/* A merger may be shown each window only once, and a late server reopens a window. So the cached
 * merger stops short of the window that is asked for, and that is merged on a copy. */
#include "collector/store/merge/mergers.h"

#include <stdlib.h>
#include <uv.h>

#include "collector/store/merge/load.h"
#include "collector/store/sql.h"
#include "core/base/clock.h"
#include "core/base/mem.h"

enum {
    /* How much history a cold start reads: the latest as the servers sent it, which has more
     * detail, and what lies before that as merges. */
    RECENT_BYTES = 32 << 20,
    DISTANT_BYTES = 64 << 20,
    /* The POPs share ALL_OBJECTS, at up to 64 bytes an object. */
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
} entry;

struct merger_cache {
    merger_cache *parent;
    uv_mutex_t lock; /* other threads copy from it */
    entry *items;
    size_t count;
    size_t objects;      /* for each POP */
    int64_t last_server; /* the highest id when that was worked out */
};

merger_cache *merger_cache_new(merger_cache *parent)
{
    merger_cache *cache = mem_array(1, sizeof *cache);
    cache->parent = parent;
    uv_mutex_init(&cache->lock);
    return cache;
}

static void discard(entry *e)
{
    merger_free(e->merger);
    free(e->pop);
    *e = (entry){0};
}

void merger_cache_free(merger_cache *cache)
{
    if (!cache)
        return;
    for (size_t i = 0; i < cache->count; i++)
        discard(&cache->items[i]);
    uv_mutex_destroy(&cache->lock);
    free(cache->items);
    free(cache);
}

static entry *find(const merger_cache *cache, const window_span *span)
{
    for (size_t i = 0; i < cache->count; i++)
        if (cache->items[i].length_s == span->length_s &&
            strcmp(cache->items[i].pop, span->pop) == 0)
            return &cache->items[i];
    return NULL;
}

/* The merger is worked on outside the cache, so that no other thread waits for that. */
static entry take(merger_cache *cache, const window_span *span)
{
    uv_mutex_lock(&cache->lock);
    entry *found = find(cache, span), taken = found ? *found : (entry){0};
    if (found)
        *found = cache->items[--cache->count];
    uv_mutex_unlock(&cache->lock);
    return taken;
}

static void put_back(merger_cache *cache, entry e)
{
    e.used_s = clock_monotonic_s();
    uv_mutex_lock(&cache->lock);
    for (size_t i = cache->count; i--;) {
        if (e.used_s - cache->items[i].used_s > IDLE_S) {
            discard(&cache->items[i]);
            cache->items[i] = cache->items[--cache->count];
        }
    }
    cache->items = mem_resize(cache->items, cache->count + 1, sizeof e);
    cache->items[cache->count++] = e;
    uv_mutex_unlock(&cache->lock);
}

static entry copy_from(merger_cache *parent, const window_span *span)
{
    entry copy = {0};
    uv_mutex_lock(&parent->lock);
    const entry *found = find(parent, span);
    if (found) {
        copy = *found;
        copy.pop = mem_text(found->pop);
        copy.merger = merger_copy(found->merger);
    }
    uv_mutex_unlock(&parent->lock);
    return copy;
}

void merger_cache_forget(merger_cache *cache, const window_span *span)
{
    entry e = take(cache, span);
    discard(&e);
}

/* Of POP $1, from $2 to $3. A server with windows of another length than $4 is merged apart. */
#define EARLIER                                                                 \
    " pop = $1 AND start_s >= $2 AND start_s < $3 AND start_s + length_s <= $3" \
    " AND (length_s = $4 OR rolled = 1) "
/* The latest of some rows that have a `size`, as far as $5 bytes reach. */
#define LATEST(rows)                                                          \
    " FROM (SELECT *, sum(size) OVER (ORDER BY start_s DESC) - size AS later" \
    " FROM (" rows ") AS sized) AS summed WHERE later < $5 ORDER BY start_s"

static bool warm_from_merges(merger *m, store *s, const window_span *span, error *err)
{
    sql_rows rows = sql_query(
        s,
        "WITH whole AS (SELECT start_s, frame, frame_bytes FROM hours WHERE pop = $1 AND"
        " start_s >= $2 AND start_s + 3600 <= $3 AND fine_s = $4 AND frame > 0)"
        " SELECT frame" LATEST("SELECT start_s, frame, frame_bytes AS size FROM whole UNION ALL"
                               " SELECT start_s, frame, frame_bytes FROM windows WHERE" EARLIER
                               "AND frame > 0"
                               " AND start_s / 3600 * 3600 NOT IN (SELECT start_s FROM whole)"),
        "wi", span, DISTANT_BYTES);
    bool ok = true;
    for (int64_t frame; ok && sql_next(&rows, "l", &frame);) {
        snapshot *merge = store_decode_frame(s, frame, err);
        ok = merge != NULL;
        if (ok)
            merger_warm(m, (const snapshot *const[]){merge}, 1);
        snapshot_free(merge);
    }
    sql_stop(&rows);
    return ok;
}

static bool warm_from_history(merger *m, store *s, const window_span *span, error *err)
{
    sql_rows rows = sql_query(
        s,
        "SELECT start_s, length_s" LATEST(
            "SELECT start_s, length_s, snapshot_bytes AS size FROM windows WHERE" EARLIER),
        "wi", span, RECENT_BYTES);
    bool ok = true;
    int64_t start_s, length_s;
    for (bool first = true; ok && sql_next(&rows, "ll", &start_s, &length_s); first = false) {
        window_span before = {span->pop, span->start_s, start_s, span->length_s};
        window_span window = {span->pop, start_s, start_s + length_s, length_s};
        snapshot_list list = {0};
        ok = (!first || warm_from_merges(m, s, &before, err)) &&
             store_load_snapshots(s, &window, &list, err);
        merger_warm(m, (const snapshot *const *)list.items, list.count);
        snapshot_list_clear(&list);
    }
    sql_stop(&rows);
    return ok && store_ok(s, err);
}

/* Whether it has seen nothing of the span, and nothing that has changed since. A roll-up gives old
 * windows a new version, and changes none of their traffic. */
static bool is_current(const entry *e, store *s, const window_span *span)
{
    return e->merger && e->until_s <= span->start_s &&
           !sql_integer(s,
                        "SELECT 1 FROM windows WHERE pop = $1 AND start_s < $2 AND length_s = $3"
                        " AND version > $4 AND rolled = 0",
                        "tlll", span->pop, e->until_s, span->length_s, e->version);
}

static size_t share_of_objects(store *s)
{
    int64_t pops = sql_integer(
        s, "SELECT count(*) FROM (SELECT 1 FROM servers GROUP BY pop HAVING count(*) > 1) AS pops",
        "");
    size_t objects = MOST_OBJECTS;
    while (objects > FEWEST_OBJECTS && objects * (size_t)pops > ALL_OBJECTS)
        objects /= 2;
    return objects;
}

merger *merger_cache_get(merger_cache *cache, store *s, const window_span *span, error *err)
{
    int64_t last_server = sql_integer(s, "SELECT max(id) FROM servers", "");
    if (!cache->objects || cache->last_server != last_server) {
        cache->objects = share_of_objects(s);
        cache->last_server = last_server;
    }
    size_t objects = cache->objects;
    entry e = take(cache, span);
    if (!e.merger && cache->parent)
        e = copy_from(cache->parent, span);
    if (!is_current(&e, s, span) || e.objects > objects) {
        discard(&e);
        e = (entry){mem_text(span->pop), span->length_s,
                    merger_new(&(merge_settings){.most_objects = objects}), objects};
    }
    window_span unseen = {span->pop, e.until_s, span->start_s, span->length_s};
    if (!warm_from_history(e.merger, s, &unseen, err)) {
        discard(&e);
        return NULL;
    }
    e.until_s = span->start_s;
    e.version = store_counter(s, "version");
    merger *copy = merger_copy(e.merger);
    put_back(cache, e);
    return copy;
}
