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

#include "collector/store/fleet.h"
#include "collector/store/ingest/doubted.h"
#include "collector/store/ingest/ledger.h"
#include "collector/store/ingest/rescans.h"
#include "collector/store/sql.h"
#include "collector/store/state/models.h"
#include "core/base/mem.h"
#include "core/base/units.h"

/* A window that has all its servers waits just long enough for the rest of a burst. */
#define BURST_S 0.1

typedef struct {
    int64_t *items;
    size_t count;
} id_list;

typedef struct {
    store *store;
    const ingest_rules *rules;
    window_list changed;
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
        window_list_add(&in->changed,
                        sql_integer(in->store,
                                    "DELETE FROM snapshots WHERE id = $1 RETURNING window_id", "l",
                                    old.items[i]));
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
    /* One that was trimmed (rescans.h) starts later, and has fewer lines. */
    if (sql_integer(in->store,
                    "SELECT 1" OF_THE_WINDOW "AND first = $5 AND last = $6 AND"
                    " ((lines != $7 AND coalesce(from_s, 0) < $9 + 1) OR"
                    " $8 != (SELECT name FROM servers WHERE id = s.server_id))",
                    "tllllldtd", h->pop, h->window_start_s, h->window_s, h->id.stream, h->id.first,
                    h->id.last, item->row.traffic.sums.is.lines, h->server,
                    item->row.traffic.from_s))
        return explain(item, INGEST_CONFLICT,
                       "a different snapshot has its number. If an agent's --state-dir was copied "
                       "or restored, empty it");
    return INGEST_DUPLICATE;
}

static void note_rescanned(ingestion *in, const snapshot *head)
{
    sql_run(in->store, "UPDATE servers SET rescanned_s = $3 WHERE pop = $1 AND name = $2", "ttd",
            head->pop, head->server, in->rules->now_s);
}

static ingest_outcome note_second_scan(ingestion *in, ingest_item *item)
{
    note_rescanned(in, item->head);
    return explain(item, INGEST_SECOND_SCAN,
                   "the same lines came before, from another scan of the log, and count once");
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
        return note_second_scan(in, item);
    return INGEST_STORED;
}

/* For a snapshot whose time is believed. */
static ingest_outcome add(ingestion *in, ingest_item *item)
{
    const snapshot *h = item->head;
    window_span span = {h->pop, h->window_start_s, h->window_start_s + h->window_s};
    int64_t highest_s = (int64_t)store_read_progress(in->store, NULL, NULL).newest_s;
    /* An old log is replayed to be looked at, so its time in the store starts now. */
    bool outdated = (double)(highest_s - span.end_s) >= in->rules->retention_s;
    window_times times = {in->rules->now_s, span.end_s, outdated ? highest_s : span.end_s};
    /* If a server has never read a line, its windows have only its agent's clock for a date. */
    int64_t least_s = quality_reads_nothing(&item->quality) ? 1 : 0;
    sql_run(in->store,
            "UPDATE servers SET newest_s = $2 WHERE id = $1 AND +newest_s BETWEEN $3 AND $2 - 1",
            "lll", item->row.server_id, span.end_s, least_s);
    int64_t window = window_open(in->store, &span, times);
    window_add_snapshot(in->store, window, &item->row, item->bytes, item->length);
    store_ledger_add(in->store, &item->row.members, times.expires_from_s);
    store_note_model(in->store, item->row.server_id, h);
    window_list_add(&in->changed, window);
    size_t changes = in->changed.count;
    if (rescans_review(in->store, item->row.server_id, h, &in->changed))
        return note_second_scan(in, item);
    if (in->changed.count > changes)
        note_rescanned(in, h);
    return INGEST_STORED;
}

static ingest_outcome judge_time(ingestion *in, ingest_item *item)
{
    double now_s = in->rules->now_s;
    clock_verdict verdict = clock_judge(in->store, item->head, now_s);
    if (verdict.earlier.doubt)
        doubted_retract(in->store, &verdict.earlier, now_s, &in->changed);
    item->row.server_id = verdict.server_id;
    store_follow_quality(in->store, verdict.server_id, item->head, &item->quality);
    if (!verdict.doubt)
        return add(in, item);
    doubted_add(in->store, item, &verdict, now_s);
    store_ledger_add(in->store, &item->row.members, (int64_t)now_s);
    AUTO_FREE char *why = mem_printf(
        "it is dated %s %s its arrival. Set the server's clock, or give its "
        "agent --time-zone if the log has local time",
        units_duration(fabs(verdict.lead_s)).text, verdict.lead_s > 0 ? "after" : "before");
    return explain(item, INGEST_DOUBTED, why);
}

/* Whether a server that is ahead is believed depends on the others, which may report after it. */
static void review_clocks(ingestion *in)
{
    double now_s = in->rules->now_s, lead_s = clock_believed_lead_s(in->store);
    doubted_retract_future(in->store, lead_s, now_s, &in->changed);
    AUTO(buffer) frame = {0};
    for (int64_t server_id; (server_id = doubted_take_believed(in->store, lead_s, now_s, &frame));
         frame.length = 0) {
        ingest_batch one = {0};
        ingest_read(&one, frame.data, frame.length, INFINITY, "the store");
        one.items->row.server_id = server_id;
        if (one.items->head)
            add(in, one.items);
        ingest_clear(&one);
    }
}

COMPARATOR(by_value, int64_t, COMPARE(*a, *b));

/* A late server means a whole new merge, so a window waits for as many as the last one had. */
static void schedule(ingestion *in, int64_t window)
{
    double now_s = in->rules->now_s;
    AUTO_FREE char *pop = NULL;
    summary_row was = {0};
    if (!sql_get(in->store, "SELECT pop, " SUMMARY_READ " FROM windows WHERE id = $1", "l>Ts",
                 window, &pop, &was))
        return;
    summary is = window_changed(in->store, window, now_s + in->rules->merge_delay_s);
    store_count_hits(in->store, pop, &was.sums, &is);
    buffer_free(&was.classes);
    sql_run(in->store,
            "UPDATE windows SET due_s = least(due_s, $2) WHERE id = $1 AND servers >= coalesce("
            " (SELECT servers FROM windows w WHERE w.pop = windows.pop AND w.length_s ="
            "  windows.length_s AND w.start_s = windows.start_s - windows.length_s), 0)",
            "ld", window, now_s + BURST_S);
}

static void finish_windows(ingestion *in)
{
    window_list *changed = &in->changed;
    mem_sort(changed->items, changed->count, sizeof *changed->items, by_value);
    for (size_t i = 0; i < changed->count; i++)
        if (!i || changed->items[i] != changed->items[i - 1])
            schedule(in, changed->items[i]);
    store_show_hits(in->store);
    free(changed->items);
}

void ingest_store(store *s, ingest_batch *batch, const ingest_rules *rules)
{
    ingestion in = {s, rules};
    int64_t counts[INGEST_OUTCOMES] = {0};
    size_t aside = 0;
    clock_follow_wall(s, rules->now_s);
    for (ingest_item *item = batch->items; item < batch->items + batch->count; item++) {
        if (item->head)
            item->outcome = judge(&in, item);
        if (item->head && item->outcome == INGEST_STORED)
            item->outcome = judge_time(&in, item);
        if (item->outcome >= INGEST_DAMAGED && aside++ < INGEST_ASIDE_COUNT)
            set_aside(s, item, rules->now_s);
        counts[item->outcome]++;
    }
    if (aside)
        trim_set_aside(s);
    review_clocks(&in);
    finish_windows(&in);
    for (size_t i = 0; i < INGEST_OUTCOMES; i++)
        if (counts[i])
            store_count(s, ingest_outcome_names[i], counts[i]);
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
    sql_run(s, "DELETE FROM doubted WHERE frame = $1", "l", frame);
    ingestion in = {s, &(ingest_rules){now_s}};
    if (window)
        window_list_add(&in.changed, window);
    finish_windows(&in);
    ranges_clear(&members);
    buffer_free(&bytes);
}
