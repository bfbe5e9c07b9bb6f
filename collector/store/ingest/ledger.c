#include "collector/store/ingest/ledger.h"

#include "collector/store/sql.h"

/* The rows of stream $1 that overlap the numbers from $2 to $3. */
#define OVERLAPPING                                                             \
    " FROM seen WHERE stream = $1 AND first <= $3 AND last >= $2 AND first >= " \
    "coalesce((SELECT max(first) FROM seen WHERE stream = $1 AND first <= $2), 0)"

uint64_t store_ledger_known(store *s, const range_set *set)
{
    uint64_t known = 0;
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id id = set->items[i];
        known += (uint64_t)sql_integer(
            s, "SELECT sum(least(last, $3) - greatest(first, $2) + 1)" OVERLAPPING, "lll",
            id.stream, id.first, id.last);
    }
    return known;
}

/* Deletes the rows that overlap or touch `id`, and widens `id` to hold them. Returns the latest
 * expiry time among them and the one given. */
static int64_t delete_around(store *s, snapshot_id *id, int64_t expires_from_s)
{
    sql_rows rows = sql_query(s, "DELETE" OVERLAPPING " RETURNING first, last, expires_from_s",
                              "lll", id->stream, id->first - 1, id->last + 1);
    uint64_t first, last;
    for (int64_t theirs_s; sql_next(&rows, "lll", &first, &last, &theirs_s);) {
        id->first = first < id->first ? first : id->first;
        id->last = last > id->last ? last : id->last;
        expires_from_s = theirs_s > expires_from_s ? theirs_s : expires_from_s;
    }
    return expires_from_s;
}

static void insert(store *s, uint64_t stream, uint64_t first, uint64_t last, int64_t expires_from_s)
{
    if (first <= last)
        sql_run(s, "INSERT INTO seen VALUES ($1, $2, $3, $4)", "llll", stream, first, last,
                expires_from_s);
}

void store_ledger_add(store *s, const range_set *set, int64_t expires_from_s)
{
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id id = set->items[i];
        int64_t latest_s = delete_around(s, &id, expires_from_s);
        insert(s, id.stream, id.first, id.last, latest_s);
    }
}

void store_ledger_remove(store *s, const range_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id gone = set->items[i], around = gone;
        int64_t expires_from_s = delete_around(s, &around, 0);
        insert(s, gone.stream, around.first, gone.first - 1, expires_from_s);
        insert(s, gone.stream, gone.last + 1, around.last, expires_from_s);
    }
}
