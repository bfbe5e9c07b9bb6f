/* Deleting what is past its retention, and what does not fit in --max-store-size. */
#include "collector/store/maintenance/tasks.h"

#include <math.h>

#include "collector/store/ingest/doubted.h"
#include "collector/store/sql.h"
#include "collector/store/state/models.h"

enum { EXPIRE_AT_ONCE = 8 };

#define DELETE_WINDOWS(which)                                        \
    "DELETE FROM windows WHERE id IN (SELECT id FROM windows " which \
    ") RETURNING pop, start_s, start_s + length_s"

/* Takes the rows of DELETE_WINDOWS, and returns how many it had. */
static int64_t forget_windows(sql_rows rows)
{
    int64_t count = 0;
    for (window_span w = {0}; sql_next(&rows, "tll", &w.pop, &w.start_s, &w.end_s); count++) {
        sql_run(rows.store, "DELETE FROM prints WHERE pop = $1 AND start_s >= $2 AND start_s < $3",
                "w", &w);
        store_forget_causes(rows.store, &w);
    }
    return count;
}

/* What counts in no answer goes first, and then the windows with the oldest log time. */
static int64_t make_room(store *s)
{
    if (doubted_delete(s, INFINITY, 1) ||
        sql_run(s, "DELETE FROM set_aside WHERE id = (SELECT min(id) FROM set_aside)", ""))
        return 1;
    int64_t count = forget_windows(sql_query(s, DELETE_WINDOWS("ORDER BY start_s LIMIT 1"), ""));
    store_count(s, "crowded_out", count);
    return count;
}

int64_t store_expire(store *s, const retention_rules *rules, double now_s)
{
    double before_s = (double)store_clock(s).retains_s - rules->retention_s;
    int64_t count = forget_windows(
        sql_query(s,
                  DELETE_WINDOWS("WHERE expires_from_s <= $1 AND touched_s <= $2"
                                 " ORDER BY expires_from_s LIMIT $3"),
                  "ldi", sql_seconds(floor(before_s)), now_s - rules->grace_s, EXPIRE_AT_ONCE));
    if (count)
        store_count(s, "expired", count);
    count += doubted_delete(s, now_s - DOUBTED_KEPT_S, EXPIRE_AT_ONCE);
    if (!count && rules->max_store_bytes &&
        store_bytes(s) > STORE_DATA_SHARE * rules->max_store_bytes)
        count = make_room(s);
    if (!count)
        return 0;
    /* A server whose time is doubted stays listed while it sends, though nothing of it is kept. */
    sql_run(s,
            "DELETE FROM servers WHERE NOT EXISTS"
            " (SELECT 1 FROM snapshots WHERE server_id = servers.id) AND NOT EXISTS"
            " (SELECT 1 FROM doubted WHERE server_id = servers.id)"
            " AND (said_s <= newest_s OR heard_s < $1)",
            "d", now_s - DOUBTED_KEPT_S);
    sql_run(s, "DELETE FROM pop_counters WHERE pop NOT IN (SELECT pop FROM servers)", "");
    store_expire_models(s, before_s);
    /* A number is remembered for as long as a window may hold it, and a retention period more. */
    sql_run(s,
            "DELETE FROM seen WHERE expires_from_s < $1 AND expires_from_s <"
            " (SELECT min(ages_from_s) FROM windows) - $2",
            "di", before_s - rules->retention_s, 2 * DAY_S);
    return count;
}
