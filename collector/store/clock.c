/* Which times the store trusts. See "The fleet's clock" in store.h. */
#include "collector/store/sql.h"

/* A server that is silent for this long, while another is not, no longer counts. */
enum { SILENT_AFTER_S = 6 * HOUR_S };

/* The unary plus keeps the query planner on the index of newest_s. */
#define STILL_SENDING " v.newest_s > 0 AND +v.heard_s >= (SELECT max(heard_s) FROM servers) - $1 "
#define PROGRESS "SELECT max(newest_s), max(heard_s) FROM servers "

int64_t store_clock_s(store *s)
{
    /* The second must be another server, and not another shard of the first. */
    return sql_integer(
        s,
        "SELECT coalesce((SELECT v.newest_s FROM servers v WHERE" STILL_SENDING
        "  AND (v.pop != top.pop OR v.name != top.name) ORDER BY v.newest_s DESC LIMIT 1),"
        " top.newest_s) FROM (SELECT newest_s, pop, name FROM servers v WHERE" STILL_SENDING
        " ORDER BY newest_s DESC LIMIT 1) AS top",
        "i", SILENT_AFTER_S);
}

int64_t store_plausible_end_s(store *s)
{
    return sql_integer(s, "SELECT coalesce(nullif(max(newest_s), 0), min(said_s)) FROM servers",
                       "");
}

int64_t store_newest_s(store *s)
{
    int64_t clock_s = store_clock_s(s);
    return clock_s ? clock_s : store_plausible_end_s(s);
}

store_progress store_read_progress(store *s, const char *pop, const char *server)
{
    /* Each case has its own statement, so that it can use an index. */
    const char *text =
        server ? PROGRESS "WHERE pop = $1 AND name = $2"
        : pop  ? PROGRESS "WHERE pop = $1"
               : "SELECT (SELECT max(newest_s) FROM servers), (SELECT max(heard_s) FROM servers)";
    store_progress p = {0};
    sql_get(s, text, "tt>dd", pop, server, &p.newest_s, &p.heard_s);
    return p;
}

bool store_is_plausible(store *s, const snapshot *head, double now_s)
{
    double day_before_s = (double)(head->window_start_s + head->window_s - DAY_S);
    return day_before_s <= now_s ||
           day_before_s <= store_read_progress(s, head->pop, head->server).newest_s ||
           day_before_s <= (double)store_clock_s(s);
}
