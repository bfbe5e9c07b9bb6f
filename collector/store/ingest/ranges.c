#include "collector/store/ingest/ranges.h"

#include <endian.h>
#include <stdlib.h>

#include "core/base/mem.h"

void ranges_add(range_set *set, snapshot_id id)
{
    *MEM_PUSH(set->items, set->count) = id;
}

void ranges_add_members(range_set *set, const snapshot *s)
{
    if (!s->revision || !s->contributor_count)
        ranges_add(set, s->id);
    for (size_t i = 0; s->revision && i < s->contributor_count; i++)
        ranges_add(set, s->contributors[i]);
}

static int by_stream_and_first(const void *left, const void *right)
{
    const snapshot_id *a = left, *b = right;
    return a->stream != b->stream ? COMPARE(a->stream, b->stream) : COMPARE(a->first, b->first);
}

void ranges_tidy(range_set *set)
{
    mem_sort(set->items, set->count, sizeof *set->items, by_stream_and_first);
    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id next = set->items[i], *last = kept ? &set->items[kept - 1] : NULL;
        if (!last || last->stream != next.stream || next.first - 1 > last->last)
            set->items[kept++] = next;
        else if (next.last > last->last)
            last->last = next.last;
    }
    set->count = kept;
}

void ranges_clear(range_set *set)
{
    free(set->items);
    *set = (range_set){0};
}

uint64_t ranges_size(const range_set *set)
{
    uint64_t size = 0;
    for (size_t i = 0; i < set->count; i++)
        size += set->items[i].last - set->items[i].first + 1;
    return size;
}

bool ranges_within(const range_set *part, const range_set *whole)
{
    for (size_t i = 0, after = 0; i < part->count; i++) {
        const snapshot_id *id = &part->items[i];
        while (after < whole->count && by_stream_and_first(&whole->items[after], id) <= 0)
            after++;
        if (!after || whole->items[after - 1].stream != id->stream ||
            whole->items[after - 1].last < id->last)
            return false;
    }
    return true;
}

void ranges_pack(const range_set *set, buffer *out)
{
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id id = set->items[i];
        uint64_t words[] = {htole64(id.stream), htole64(id.first), htole64(id.last)};
        buffer_append(out, words, sizeof words);
    }
}

void ranges_add_column(range_set *set, sqlite3_stmt *row, int column)
{
    const char *bytes = sqlite3_column_blob(row, column);
    size_t length = (size_t)sqlite3_column_bytes(row, column);
    uint64_t words[3];
    for (size_t at = 0; at + sizeof words <= length; at += sizeof words) {
        memcpy(words, bytes + at, sizeof words);
        ranges_add(set, (snapshot_id){le64toh(words[0]), le64toh(words[1]), le64toh(words[2])});
    }
}

/* The rows of stream ?1 that meet the numbers from ?2 to ?3. */
#define MEETING                                                                 \
    " FROM seen WHERE stream = ?1 AND first <= ?3 AND last >= ?2 AND first >= " \
    "coalesce((SELECT max(first) FROM seen WHERE stream = ?1 AND first <= ?2), 0)"

uint64_t ledger_known(sql *db, const range_set *set)
{
    uint64_t known = 0;
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id id = set->items[i];
        known += (uint64_t)sql_integer(db, "SELECT sum(min(last, ?3) - max(first, ?2) + 1)" MEETING,
                                       "lll", id.stream, id.first, id.last);
    }
    return known;
}

/* Takes out the rows that meet or touch `id`, and widens both arguments to hold them. */
static void take_around(sql *db, snapshot_id *id, int64_t *expires_from_s)
{
    uint64_t below = id->first - 1, above = id->last + 1;
    sqlite3_stmt *rows = sql_query(db, "DELETE" MEETING " RETURNING first, last, expires_from_s",
                                   "lll", id->stream, below, above);
    while (sql_row(db, rows)) {
        uint64_t first = (uint64_t)sqlite3_column_int64(rows, 0);
        uint64_t last = (uint64_t)sqlite3_column_int64(rows, 1);
        int64_t theirs_s = sqlite3_column_int64(rows, 2);
        id->first = first < id->first ? first : id->first;
        id->last = last > id->last ? last : id->last;
        *expires_from_s = theirs_s > *expires_from_s ? theirs_s : *expires_from_s;
    }
}

static void put(sql *db, uint64_t stream, uint64_t first, uint64_t last, int64_t expires_from_s)
{
    if (first <= last)
        sql_run(db, "INSERT INTO seen VALUES (?1, ?2, ?3, ?4)", "llll", stream, first, last,
                expires_from_s);
}

void ledger_add(sql *db, const range_set *set, int64_t expires_from_s)
{
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id id = set->items[i];
        int64_t latest_s = expires_from_s;
        take_around(db, &id, &latest_s);
        put(db, id.stream, id.first, id.last, latest_s);
    }
}

void ledger_remove(sql *db, const range_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id gone = set->items[i], around = gone;
        int64_t expires_from_s = 0;
        take_around(db, &around, &expires_from_s);
        put(db, gone.stream, around.first, gone.first - 1, expires_from_s);
        put(db, gone.stream, gone.last + 1, around.last, expires_from_s);
    }
}
