/* A batch into the store.
 *
 * A snapshot's members (ranges.h) are looked up in the ledger. If none was counted, it is new. If
 * all were, it is a duplicate. Otherwise it must hold the whole of every stored snapshot that it
 * shares a member with, and takes their place: that is how a later revision of a regional merge,
 * or the same window from a partition's next owner, replaces the one before. */
#include "collector/store/ingest/ingest.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "collector/store/ingest/ledger.h"
#include "collector/store/sql.h"
#include "core/base/mem.h"

/* A window that has all its servers waits just long enough for the rest of a burst. */
#define BURST_S 0.1

typedef struct {
    int64_t *items;
    size_t count;
} id_list;

typedef struct {
    store *store;
    const ingest_rules *rules;
    id_list changed; /* windows */
} ingestion;

static void set_aside(store *s, const ingest_item *item, double now_s)
{
    size_t kept = item->length < CODEC_MAX_FRAME_BYTES ? item->length : CODEC_MAX_FRAME_BYTES;
    sql_run(s,
            "INSERT INTO set_aside (at_s, origin, digest, reason, detail, length, bytes)"
            " VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
            "dtlttlb", now_s, item->origin, XXH3_64bits(item->bytes, kept),
            ingest_outcome_names[item->outcome], item->why, (int64_t)item->length, item->bytes,
            kept);
}

static void trim_set_aside(store *s)
{
    sql_run(s,
            "DELETE FROM set_aside WHERE id IN (SELECT id FROM (SELECT id, count(*) OVER newer AS"
            " place, sum(length(bytes)) OVER newer AS room FROM set_aside"
            " WINDOW newer AS (ORDER BY id DESC)) AS kept WHERE place > $1 OR room > $2)",
            "ii", INGEST_ASIDE_COUNT, INGEST_ASIDE_BYTES);
}

void ingest_each_aside(store *s, void (*visit)(void *context, const ingest_aside *), void *context)
{
    sql_rows rows = sql_query(
        s, "SELECT id, length, at_s, origin, reason, detail FROM set_aside ORDER BY id DESC", "");
    ingest_aside a;
    while (sql_next(&rows, "lldttt", &a.id, &a.length, &a.at_s, &a.origin, &a.reason, &a.detail))
        visit(context, &a);
}

bool ingest_read_aside(store *s, int64_t id, buffer *out)
{
    return sql_get(s, "SELECT bytes FROM set_aside WHERE id = $1", "l>b", id, out);
}

static ingest_outcome explain(ingest_item *item, ingest_outcome outcome, const char *why)
{
    const snapshot *h = item->head;
    item->why = mem_printf("POP '%s', server '%s', window at %lld: %s", h->pop, h->server,
                           (long long)h->window_start_s, why);
    return outcome;
}

/* The stored snapshots of the POP, in windows that meet the item's, that it holds whole. Returns
 * how many members they have. */
static uint64_t find_superseded(ingestion *in, const ingest_item *item, id_list *found)
{
    const snapshot *h = item->head;
    uint64_t members = 0;
    sql_rows rows =
        sql_query(in->store,
                  "SELECT id, members FROM snapshots WHERE window_id IN (SELECT id FROM windows"
                  " WHERE pop = $1 AND start_s < $3 AND start_s + length_s > $2)",
                  "tll", h->pop, h->window_start_s, h->window_start_s + h->window_s);
    range_set theirs = {0};
    for (int64_t id; sql_next(&rows, "lm", &id, &theirs); ranges_clear(&theirs)) {
        if (ranges_within(&theirs, &item->row.members)) {
            members += ranges_size(&theirs);
            *MEM_PUSH(found->items, found->count) = id;
        }
    }
    return members;
}

static bool supersede(ingestion *in, const ingest_item *item, uint64_t known)
{
    id_list old = {0};
    bool whole = find_superseded(in, item, &old) == known;
    for (size_t i = 0; whole && i < old.count; i++)
        *MEM_PUSH(in->changed.items, in->changed.count) =
            sql_integer(in->store, "DELETE FROM snapshots WHERE id = $1 RETURNING window_id", "l",
                        old.items[i]);
    free(old.items);
    return whole;
}

#define OF_THE_WINDOW                                                            \
    " FROM snapshots s WHERE window_id = (SELECT id FROM windows WHERE pop = $1" \
    " AND start_s = $2 AND length_s = $3) AND stream = $4 "

/* For an item whose members were all counted. */
static ingest_outcome judge_repeat(ingestion *in, ingest_item *item, uint64_t known)
{
    const snapshot *h = item->head;
    /* A collector merges the same snapshots again once it knows more of what came before them. */
    if (h->revision &&
        sql_integer(in->store, "SELECT 1" OF_THE_WINDOW "AND revision BETWEEN 1 AND $5 - 1",
                    "tllll", h->pop, h->window_start_s, h->window_s, h->id.stream, h->revision) &&
        supersede(in, item, known))
        return INGEST_STORED;
    if (sql_integer(in->store,
                    "SELECT 1" OF_THE_WINDOW "AND first = $5 AND last = $6 AND (lines != $7 OR"
                    " $8 != (SELECT name FROM servers WHERE id = s.server_id))",
                    "tllllldt", h->pop, h->window_start_s, h->window_s, h->id.stream, h->id.first,
                    h->id.last, item->row.sums.is.lines, h->server))
        return explain(item, INGEST_CONFLICT,
                       "a different snapshot has its number. If an agent's --state-dir was copied "
                       "or restored, empty it");
    return INGEST_DUPLICATE;
}

static ingest_outcome judge(ingestion *in, ingest_item *item)
{
    const snapshot *h = item->head;
    uint64_t known = store_ledger_known(in->store, &item->row.members);
    if (known == ranges_size(&item->row.members))
        return judge_repeat(in, item, known);
    if (known)
        return supersede(in, item, known)
                   ? INGEST_STORED
                   : explain(item, INGEST_CONFLICT,
                             "it shares some of its lines, but not all, with what is stored. Send "
                             "each POP's snapshots by one way only");
    if (!h->revision &&
        !sql_run(
            in->store,
            "INSERT INTO prints VALUES ($1, $2, $3, $4, $5)"
            " ON CONFLICT (pop, start_s, print) DO UPDATE SET stream = $4 WHERE prints.stream = $4",
            "tllli", h->pop, h->window_start_s, item->fingerprint, h->id.stream, (int)h->from_scan))
        return explain(item, INGEST_SECOND_SCAN,
                       "the same lines came before, from another scan of the log, and count once");
    return INGEST_STORED;
}

static void add(ingestion *in, ingest_item *item)
{
    const snapshot *h = item->head;
    window_span span = {h->pop, h->window_start_s, h->window_start_s + h->window_s};
    double now_s = in->rules->now_s;
    bool plausible = store_is_plausible(in->store, h, now_s);
    int64_t highest_s = (int64_t)store_read_progress(in->store, NULL, NULL).newest_s;
    window_times times = {now_s, plausible ? span.end_s : (int64_t)fmax(now_s, (double)highest_s)};
    /* An old log is replayed to be looked at, so its time in the store starts now. */
    bool outdated = (double)(highest_s - times.ages_from_s) >= in->rules->retention_s;
    times.expires_from_s = outdated ? highest_s : times.ages_from_s;
    item->row.server_id = sql_integer(
        in->store,
        "INSERT INTO servers (pop, name, shard, shards, heard_s, newest_s, said_s)"
        " VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (pop, name, shard, shards) DO UPDATE SET"
        " heard_s = $5, newest_s = greatest(servers.newest_s, $6), said_s = $7 RETURNING id",
        "ttlldll", h->pop, h->server, (int64_t)h->shard, (int64_t)h->shards, now_s,
        plausible ? span.end_s : 0, span.end_s);
    int64_t window = window_open(in->store, &span, times);
    window_add_snapshot(in->store, window, &item->row, item->bytes, item->length);
    store_ledger_add(in->store, &item->row.members, times.expires_from_s);
    *MEM_PUSH(in->changed.items, in->changed.count) = window;
}

COMPARATOR(by_value, int64_t, COMPARE(*a, *b));

/* A late server means a whole new merge, so a window waits for as many as the last one had. */
static void schedule(ingestion *in, int64_t window)
{
    double now_s = in->rules->now_s;
    window_changed(in->store, window, now_s + in->rules->merge_delay_s);
    sql_run(in->store,
            "UPDATE windows SET due_s = least(due_s, $2) WHERE id = $1 AND servers >= coalesce("
            " (SELECT servers FROM windows w WHERE w.pop = windows.pop AND w.length_s ="
            "  windows.length_s AND w.start_s = windows.start_s - windows.length_s), 0)",
            "ld", window, now_s + BURST_S);
}

void ingest_store(store *s, ingest_batch *batch, const ingest_rules *rules)
{
    ingestion in = {s, rules};
    int64_t counts[INGEST_OUTCOMES] = {0};
    size_t aside = 0;
    for (ingest_item *item = batch->items; item < batch->items + batch->count; item++) {
        if (item->head)
            item->outcome = judge(&in, item);
        if (item->head && item->outcome == INGEST_STORED)
            add(&in, item);
        if (item->outcome >= INGEST_DAMAGED && aside++ < INGEST_ASIDE_COUNT)
            set_aside(s, item, rules->now_s);
        counts[item->outcome]++;
    }
    if (aside)
        trim_set_aside(s);
    mem_sort(in.changed.items, in.changed.count, sizeof *in.changed.items, by_value);
    for (size_t i = 0; i < in.changed.count; i++)
        if (!i || in.changed.items[i] != in.changed.items[i - 1])
            schedule(&in, in.changed.items[i]);
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        if (counts[i])
            store_count(s, ingest_outcome_names[i], counts[i]);
    free(in.changed.items);
}

void ingest_repair(store *s, int64_t frame, double now_s)
{
    sql_run(s, "UPDATE hours SET frame = NULL WHERE frame = $1", "l", frame);
    int64_t window =
        sql_integer(s, "UPDATE windows SET frame = NULL WHERE frame = $1 RETURNING id", "l", frame);
    range_set members = {0};
    buffer bytes = {0};
    if (sql_get(s,
                "SELECT window_id, members, f.bytes FROM snapshots"
                " LEFT JOIN frames f ON f.id = frame WHERE frame = $1",
                "l>lmb", frame, &window, &members, &bytes)) {
        ingest_item item = {bytes.data, bytes.length, "the store", INGEST_DAMAGED,
                            "it was damaged on the collector's disk"};
        set_aside(s, &item, now_s);
        store_count(s, ingest_outcome_names[INGEST_DAMAGED], 1);
        store_ledger_remove(s, &members);
        sql_run(s, "DELETE FROM snapshots WHERE frame = $1", "l", frame);
        trim_set_aside(s);
    }
    if (window)
        window_changed(s, window, now_s);
    ranges_clear(&members);
    buffer_free(&bytes);
}
