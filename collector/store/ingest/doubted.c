#include "collector/store/ingest/doubted.h"

#include <stdlib.h>

#include "collector/store/sql.h"
#include "collector/store/state/drift.h"
#include "core/base/mem.h"

#define INTO_DOUBTED                                                                          \
    "INSERT INTO doubted (frame, reason, at_s, lead_s, server_id, start_s, length_s, stream," \
    " requests, bytes, frame_bytes) "

void doubted_add(store *s, const ingest_item *item, const clock_verdict *verdict, double now_s)
{
    const snapshot *h = item->head;
    const summary_fields *sums = &item->row.traffic.sums.is;
    sql_run(s, INTO_DOUBTED "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)", "ltddllllddl",
            window_put_frame(s, 0, 0, item->bytes, item->length), clock_doubt_names[verdict->doubt],
            now_s, verdict->lead_s, verdict->server_id, h->window_start_s, h->window_s,
            h->id.stream, sums->requests, sums->bytes, (int64_t)item->length);
}

/* Moves the snapshots whose ids, frames and servers `rows` gives. */
static void retract(sql_rows rows, clock_doubt doubt, double now_s, window_list *changed)
{
    store *s = rows.store;
    struct stored {
        int64_t id, frame, server_id;
    } *found = NULL, next;
    size_t count = 0;
    while (sql_next(&rows, "lll", &next.id, &next.frame, &next.server_id))
        *MEM_PUSH(found, count) = next;
    for (size_t i = 0; i < count; i++) {
        /* A frame is deleted with its snapshot's row. */
        int64_t copy = sql_integer(
            s, "INSERT INTO frames (bytes) SELECT bytes FROM frames WHERE id = $1 RETURNING id",
            "l", found[i].frame);
        sql_run(s,
                INTO_DOUBTED
                "SELECT $2, $3, $4, start_s - $4, server_id, start_s, length_s, stream,"
                " requests, bytes, frame_bytes FROM snapshots WHERE id = $1",
                "lltd", found[i].id, copy, clock_doubt_names[doubt], now_s);
        window_list_add(changed,
                        sql_integer(s, "DELETE FROM snapshots WHERE id = $1 RETURNING window_id",
                                    "l", found[i].id));
        if (i + 1 < count && found[i + 1].server_id == found[i].server_id)
            continue;
        sql_run(s,
                "UPDATE servers SET newest_s = coalesce((SELECT max(start_s + length_s)"
                " FROM snapshots WHERE server_id = $1), 0) WHERE id = $1",
                "l", found[i].server_id);
    }
    if (count) {
        store_count(s, ingest_outcome_names[INGEST_DOUBTED], (int64_t)count);
        store_rewind_drift(s, NULL);
    }
    free(found);
}

void doubted_retract(store *s, const clock_suspects *which, double now_s, window_list *changed)
{
    retract(
        sql_query(
            s,
            "SELECT s.id, s.frame, server_id FROM snapshots s JOIN windows w ON w.id = window_id"
            " WHERE server_id = $1 AND stream = $2 AND first >= $3 AND last <= $4 AND"
            " s.start_s >= $5 AND s.start_s < $6 AND rolled = 0",
            "llllll", which->server_id, which->numbers.stream, which->numbers.first,
            which->numbers.last, which->since_s, which->until_s),
        which->doubt, now_s, changed);
}

void doubted_retract_future(store *s, double lead_s, double now_s, window_list *changed)
{
    retract(sql_query(s,
                      "SELECT id, frame, server_id FROM snapshots WHERE window_id IN"
                      " (SELECT id FROM windows WHERE start_s > $1 AND start_s > touched_s + $2)"
                      " ORDER BY +server_id",
                      "ld", (int64_t)(now_s + lead_s), lead_s),
            DOUBT_AHEAD, now_s, changed);
}

int64_t doubted_take_believed(store *s, double lead_s, double now_s, buffer *frame)
{
    int64_t id, server_id = 0;
    if (sql_get(s,
                "DELETE FROM doubted WHERE frame = (SELECT min(frame) FROM doubted WHERE at_s > $1"
                " AND reason = $2 AND lead_s <= $3) RETURNING frame, server_id",
                "dtd>ll", now_s - HOUR_S, clock_doubt_names[DOUBT_AHEAD], lead_s, &id, &server_id))
        sql_get(s, "DELETE FROM frames WHERE id = $1 RETURNING bytes", "l>b", id, frame);
    return server_id;
}

int64_t doubted_delete(store *s, double before_s, int most)
{
    int64_t count = 0;
    sql_rows rows = sql_query(s,
                              "DELETE FROM doubted WHERE frame IN (SELECT frame FROM doubted"
                              " WHERE at_s < $1 ORDER BY at_s LIMIT $2)"
                              " RETURNING frame, server_id, start_s, stream",
                              "di", before_s, most);
    for (int64_t frame, server_id, start_s, stream;
         sql_next(&rows, "llll", &frame, &server_id, &start_s, &stream); count++) {
        sql_run(s, "DELETE FROM frames WHERE id = $1", "l", frame);
        sql_run(s,
                "DELETE FROM prints WHERE pop = (SELECT pop FROM servers WHERE id = $1) AND"
                " start_s = $2 AND stream = $3",
                "lll", server_id, start_s, stream);
    }
    return count;
}

void doubted_each(store *s, void (*visit)(void *context, const doubted_group *), void *context)
{
    sql_rows rows =
        sql_query(s,
                  "SELECT pop, name, reason, count(*), min(start_s), max(start_s + length_s),"
                  " sum(requests), sum(bytes) FROM doubted d JOIN servers v ON v.id = server_id"
                  " GROUP BY pop, name, reason ORDER BY pop, name, reason",
                  "");
    for (doubted_group g; sql_next(&rows, "tttllldd", &g.pop, &g.server, &g.reason, &g.snapshots,
                                   &g.since_s, &g.until_s, &g.requests, &g.bytes);)
        visit(context, &g);
}
