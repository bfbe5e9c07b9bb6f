/* The tables, for every database. A driver runs these scripts, and then its own, which add the
 * triggers. Write new ones in the SQL that SQLite and PostgreSQL share. postgres/schema.c lists the
 * few words of SQLite's that it translates.
 *
 * A snapshot belongs to the window of its POP, start and length. Each change to a window gives it a
 * new version, from a counter of the whole store; it is pending until the merge of that version is
 * stored. Frames are kept apart, so that the rows which are searched and updated stay small. */
#include "collector/store/driver.h"

#define SUMMARY_V1                                                                        \
    "lines REAL, requests REAL, bytes REAL, observed_requests REAL, observed_bytes REAL," \
    "observed_hit_requests REAL, observed_hit_bytes REAL, predicted_requests REAL,"       \
    "predicted_bytes REAL, predicted_hit_requests REAL, predicted_hit_bytes REAL,"        \
    "half_hit_requests REAL, half_hit_bytes REAL, double_hit_requests REAL,"              \
    "double_hit_bytes REAL, aged_bytes REAL, age_byte_seconds REAL, cache_bytes REAL"

static const char *const store_scripts[] = {
    "CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE frames (id INTEGER PRIMARY KEY AUTOINCREMENT, bytes BLOB NOT NULL);"

    /* See store_server in fleet.h. */
    "CREATE TABLE servers (id INTEGER PRIMARY KEY, pop TEXT NOT NULL, name TEXT NOT NULL,"
    "  shard INTEGER NOT NULL, shards INTEGER NOT NULL, heard_s REAL NOT NULL,"
    "  newest_s INTEGER NOT NULL, said_s INTEGER NOT NULL, UNIQUE (pop, name, shard, shards));"
    "CREATE INDEX servers_by_newest ON servers (newest_s);"
    "CREATE INDEX servers_by_heard ON servers (heard_s);"

    /* rolls_to_s is the hour or the day that it will join, or 0. Its age for that counts from
     * ages_from_s, and for expiry from expires_from_s. due_s and touched_s are wall time. */
    "CREATE TABLE windows (id INTEGER PRIMARY KEY, pop TEXT NOT NULL, start_s INTEGER NOT NULL,"
    "  length_s INTEGER NOT NULL, version INTEGER NOT NULL DEFAULT 0,"
    "  merged_version INTEGER NOT NULL DEFAULT 0, published_version INTEGER NOT NULL DEFAULT 0,"
    "  due_s REAL NOT NULL DEFAULT 0, touched_s REAL NOT NULL, rolls_to_s INTEGER NOT NULL,"
    "  ages_from_s INTEGER NOT NULL, expires_from_s INTEGER NOT NULL, frame INTEGER,"
    "  frame_bytes INTEGER, method INTEGER, merged_requests REAL, servers INTEGER,"
    "  snapshot_bytes INTEGER, rolled INTEGER NOT NULL DEFAULT 0," SUMMARY_V1
    ", UNIQUE (pop, start_s, length_s));"
    "CREATE INDEX windows_pending ON windows (due_s) WHERE merged_version < version;"
    "CREATE INDEX windows_unpublished ON windows (merged_version)"
    "  WHERE published_version < merged_version;"
    "CREATE INDEX windows_by_age ON windows (rolls_to_s, ages_from_s);"
    "CREATE INDEX windows_by_expiry ON windows (expires_from_s);"

    /* members is the agents' numbers that it accounts for: see ranges.h. */
    "CREATE TABLE snapshots (id INTEGER PRIMARY KEY, window_id INTEGER NOT NULL,"
    "  server_id INTEGER NOT NULL, start_s INTEGER NOT NULL, length_s INTEGER NOT NULL,"
    "  stream INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,"
    "  revision INTEGER NOT NULL, frame INTEGER NOT NULL, frame_bytes INTEGER NOT NULL," SUMMARY_V1
    ", members BLOB NOT NULL);"
    "CREATE INDEX snapshots_by_window ON snapshots (window_id, server_id);"
    "CREATE INDEX snapshots_by_server ON snapshots (server_id, start_s, length_s);"

    /* The sum of an hour's merges of length fine_s, for long queries. No frame: not yet made. */
    "CREATE TABLE hours (pop TEXT NOT NULL, start_s INTEGER NOT NULL, fine_s INTEGER NOT NULL,"
    "  frame INTEGER, frame_bytes INTEGER, PRIMARY KEY (pop, start_s, fine_s)) WITHOUT ROWID;"
    "CREATE INDEX hours_wanted ON hours (start_s) WHERE frame IS NULL;"

    /* The ledger: every number of every stream that was counted, as ranges that do not touch. */
    "CREATE TABLE seen (stream INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,"
    "  expires_from_s INTEGER NOT NULL, PRIMARY KEY (stream, first)) WITHOUT ROWID;"

    /* Fingerprints of snapshots' contents, which reveal a second scan of the same log. */
    "CREATE TABLE prints (pop TEXT NOT NULL, start_s INTEGER NOT NULL, print INTEGER NOT NULL,"
    "  stream INTEGER NOT NULL, from_scan INTEGER NOT NULL, PRIMARY KEY (pop, start_s, print))"
    "  WITHOUT ROWID;"

    "CREATE TABLE set_aside (id INTEGER PRIMARY KEY AUTOINCREMENT, at_s REAL NOT NULL,"
    "  origin TEXT NOT NULL, digest INTEGER NOT NULL, reason TEXT NOT NULL, detail TEXT NOT NULL,"
    "  length INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (origin, digest));",

    /* Version 2. See summary_row in summary.h: in older rows, the span and the classes are NULL. */
    "ALTER TABLE snapshots ADD COLUMN sized_requests DOUBLE PRECISION;"
    "ALTER TABLE snapshots ADD COLUMN sized_bytes DOUBLE PRECISION;"
    "ALTER TABLE snapshots ADD COLUMN sized_hit_requests DOUBLE PRECISION;"
    "ALTER TABLE snapshots ADD COLUMN sized_hit_bytes DOUBLE PRECISION;"
    "ALTER TABLE snapshots ADD COLUMN from_s DOUBLE PRECISION;"
    "ALTER TABLE snapshots ADD COLUMN until_s DOUBLE PRECISION;"
    "ALTER TABLE snapshots ADD COLUMN classes BYTEA;"
    "ALTER TABLE windows ADD COLUMN sized_requests DOUBLE PRECISION;"
    "ALTER TABLE windows ADD COLUMN sized_bytes DOUBLE PRECISION;"
    "ALTER TABLE windows ADD COLUMN sized_hit_requests DOUBLE PRECISION;"
    "ALTER TABLE windows ADD COLUMN sized_hit_bytes DOUBLE PRECISION;"
    "ALTER TABLE windows ADD COLUMN from_s DOUBLE PRECISION;"
    "ALTER TABLE windows ADD COLUMN until_s DOUBLE PRECISION;"
    "ALTER TABLE windows ADD COLUMN classes BYTEA;"
    "UPDATE snapshots SET (sized_requests, sized_bytes, sized_hit_requests, sized_hit_bytes) ="
    "  (SELECT share * observed_requests, share * observed_bytes, share * observed_hit_requests,"
    "   share * observed_hit_bytes"
    "   FROM (SELECT coalesce(predicted_requests / nullif(requests, 0), 0) AS share) AS sized);"
    "UPDATE windows SET (sized_requests, sized_bytes, sized_hit_requests, sized_hit_bytes) ="
    "  (SELECT sum(sized_requests), sum(sized_bytes), sum(sized_hit_requests),"
    "   sum(sized_hit_bytes) FROM snapshots WHERE window_id = windows.id);"
    "CREATE INDEX windows_by_start ON windows (start_s);"

    /* See ingest/rescans.h. */
    "ALTER TABLE snapshots ADD COLUMN repeated BIGINT NOT NULL DEFAULT 0;"
    "ALTER TABLE servers ADD COLUMN rescanned_s DOUBLE PRECISION NOT NULL DEFAULT 0;"

    /* See server_clock in clock.h. */
    "ALTER TABLE servers ADD COLUMN said_length_s BIGINT NOT NULL DEFAULT 0;"
    "ALTER TABLE servers ADD COLUMN lead_s DOUBLE PRECISION NOT NULL DEFAULT 0;"
    "ALTER TABLE servers ADD COLUMN paced BIGINT NOT NULL DEFAULT 0;"
    "ALTER TABLE servers ADD COLUMN jumped BIGINT NOT NULL DEFAULT 0;"
    "UPDATE servers SET said_length_s = coalesce((SELECT length_s FROM snapshots"
    "  WHERE server_id = servers.id ORDER BY start_s DESC LIMIT 1), 0);"
    "UPDATE servers SET lead_s = said_s - said_length_s - heard_s,"
    "  jumped = CASE WHEN said_s > newest_s THEN 1 ELSE 0 END;"
    "CREATE INDEX servers_by_lead ON servers (lead_s);"

    /* See store_follow_quality() in fleet.h. */
    "ALTER TABLE servers ADD COLUMN recent_lines DOUBLE PRECISION;"
    "ALTER TABLE servers ADD COLUMN recent_unreadable_lines DOUBLE PRECISION;"
    "ALTER TABLE servers ADD COLUMN recent_bytes DOUBLE PRECISION;"
    "ALTER TABLE servers ADD COLUMN recent_other_bytes DOUBLE PRECISION;"
    "ALTER TABLE servers ADD COLUMN recent_start_s BIGINT;"

    /* See ingest/doubted.h. at_s is wall time. */
    "CREATE TABLE doubted (frame BIGINT PRIMARY KEY, frame_bytes BIGINT NOT NULL,"
    "  reason TEXT NOT NULL, at_s DOUBLE PRECISION NOT NULL, lead_s DOUBLE PRECISION NOT NULL,"
    "  server_id BIGINT NOT NULL, start_s BIGINT NOT NULL, length_s BIGINT NOT NULL,"
    "  stream BIGINT NOT NULL, requests DOUBLE PRECISION NOT NULL,"
    "  bytes DOUBLE PRECISION NOT NULL);"
    "CREATE INDEX doubted_by_time ON doubted (at_s);"
    "CREATE INDEX doubted_by_server ON doubted (server_id);"

    /* See store_read_hits() in fleet.h. `shown` is the highest that `value` has been. */
    "CREATE TABLE pop_counters (pop TEXT NOT NULL, name TEXT NOT NULL,"
    "  value DOUBLE PRECISION NOT NULL, shown DOUBLE PRECISION NOT NULL, PRIMARY KEY (pop, name));"
    "CREATE INDEX pop_counters_risen ON pop_counters (pop) WHERE shown < value;"
    "WITH sums AS (SELECT pop, sum(observed_requests) AS requests, sum(observed_bytes) AS bytes,"
    "  sum(observed_hit_requests) AS hit_requests, sum(observed_hit_bytes) AS hit_bytes"
    "  FROM windows WHERE observed_requests > 0 GROUP BY pop)"
    "INSERT INTO pop_counters SELECT pop, 'hit_requests', hit_requests, 0 FROM sums"
    "  UNION ALL SELECT pop, 'miss_requests', requests - hit_requests, 0 FROM sums"
    "  UNION ALL SELECT pop, 'hit_bytes', hit_bytes, 0 FROM sums"
    "  UNION ALL SELECT pop, 'miss_bytes', bytes - hit_bytes, 0 FROM sums;",

    /* Version 3. */
    "ALTER TABLE snapshots ADD COLUMN overfetched_bytes DOUBLE PRECISION NOT NULL DEFAULT 0;"
    "ALTER TABLE windows ADD COLUMN overfetched_bytes DOUBLE PRECISION NOT NULL DEFAULT 0;",

    /* Version 4. See window_put_frame() in windows.h. SQLite's older frames keep 0 for both. */
    "ALTER TABLE frames ADD COLUMN start_s BIGINT NOT NULL DEFAULT 0;"
    "ALTER TABLE frames ADD COLUMN length_s BIGINT NOT NULL DEFAULT 0;"
    "CREATE INDEX windows_by_frame ON windows (frame);"

    "DROP INDEX windows_by_start;"
    "CREATE INDEX windows_by_start ON windows (start_s, length_s DESC, pop);"
    "CREATE INDEX windows_totals ON windows (lines, requests, bytes);"

    "ALTER TABLE servers ADD COLUMN agent_version TEXT NOT NULL DEFAULT '';"

    /* A window that is kept_whole is yet to be thinned. Older ones stay as they are. */
    "ALTER TABLE windows ADD COLUMN kept_whole BIGINT NOT NULL DEFAULT 0;"
    "CREATE INDEX windows_to_thin ON windows (ages_from_s) WHERE kept_whole = 1;"

    /* See maintenance/causes.c. */
    "CREATE TABLE miss_causes (server_id BIGINT NOT NULL, start_s BIGINT NOT NULL,"
    "  length_s BIGINT NOT NULL, class TEXT NOT NULL, requests BIGINT NOT NULL,"
    "  bytes BIGINT NOT NULL,"
    "  first_use_requests BIGINT NOT NULL, first_use_bytes BIGINT NOT NULL,"
    "  uncacheable_requests BIGINT NOT NULL, uncacheable_bytes BIGINT NOT NULL,"
    "  expired_requests BIGINT NOT NULL, expired_bytes BIGINT NOT NULL,"
    "  idle_requests BIGINT NOT NULL, idle_bytes BIGINT NOT NULL,"
    "  admission_requests BIGINT NOT NULL, admission_bytes BIGINT NOT NULL,"
    "  too_large_requests BIGINT NOT NULL, too_large_bytes BIGINT NOT NULL,"
    "  purged_requests BIGINT NOT NULL, purged_bytes BIGINT NOT NULL,"
    "  capacity_requests BIGINT NOT NULL, capacity_bytes BIGINT NOT NULL,"
    "  key_variant_requests BIGINT NOT NULL, key_variant_bytes BIGINT NOT NULL,"
    "  unexplained_requests BIGINT NOT NULL, unexplained_bytes BIGINT NOT NULL,"
    "  PRIMARY KEY (server_id, start_s, class));"
    "ALTER TABLE windows ADD COLUMN counted_version BIGINT NOT NULL DEFAULT 0;"
    "UPDATE windows SET counted_version = version;"
    "CREATE INDEX windows_uncounted ON windows (start_s) WHERE counted_version < version;",
    NULL,
};

/* `whole` marks the POP's own rows, whose `server` is empty. */
static const char *const drift_scripts[] = {
    "CREATE TABLE drift_layout (layout INTEGER NOT NULL);"
    "CREATE TABLE drift_watches (pop TEXT NOT NULL, whole INTEGER NOT NULL, server TEXT NOT NULL,"
    "  until_s INTEGER NOT NULL, state BLOB NOT NULL, UNIQUE (pop, whole, server));"
    "CREATE TABLE drift_hours (pop TEXT NOT NULL, whole INTEGER NOT NULL, server TEXT NOT NULL,"
    "  start_s INTEGER NOT NULL, record BLOB NOT NULL, UNIQUE (pop, whole, server, start_s));"
    "CREATE TABLE drift_alerts (id TEXT PRIMARY KEY, pop TEXT NOT NULL, server TEXT,"
    "  class TEXT NOT NULL, kind TEXT NOT NULL, fired_s INTEGER NOT NULL, resolved_s INTEGER,"
    "  json TEXT NOT NULL);"
    "CREATE INDEX drift_alerts_by_end ON drift_alerts (resolved_s);",
    "ALTER TABLE drift_watches ADD COLUMN verdict TEXT;",
    NULL,
};

static const char *const inputs_scripts[] = {
    "CREATE TABLE inputs_offsets (url TEXT NOT NULL, part INTEGER NOT NULL, next INTEGER NOT NULL,"
    "  PRIMARY KEY (url, part)) WITHOUT ROWID;"
    "CREATE TABLE inputs_files (directory TEXT NOT NULL, name TEXT NOT NULL,"
    "  bytes INTEGER NOT NULL, changed_ns INTEGER NOT NULL, next INTEGER NOT NULL,"
    "  PRIMARY KEY (directory, name)) WITHOUT ROWID;",

    /* Version 2. See state/inputs.h. Before it, `next` stayed at 0 in a store that began where its
     * group had left off, and so did not say how far it had read. */
    "ALTER TABLE inputs_offsets ADD COLUMN mark BIGINT NOT NULL DEFAULT 0;"
    "ALTER TABLE inputs_offsets ADD COLUMN stamp BIGINT NOT NULL DEFAULT 0;"
    "DELETE FROM inputs_offsets WHERE next = 0;"
    "CREATE TABLE inputs_gaps (url TEXT NOT NULL, cause TEXT NOT NULL, part BIGINT NOT NULL,"
    "  first BIGINT NOT NULL, gaps BIGINT NOT NULL, messages BIGINT NOT NULL,"
    "  last_s DOUBLE PRECISION NOT NULL, PRIMARY KEY (url, cause, part));",
    NULL,
};

static const char *const outbox_scripts[] = {
    "CREATE TABLE outbox_messages (id INTEGER PRIMARY KEY AUTOINCREMENT, url TEXT NOT NULL,"
    "  key TEXT NOT NULL, body TEXT NOT NULL, at_s REAL NOT NULL);"
    "CREATE INDEX outbox_by_url ON outbox_messages (url);"
    "CREATE INDEX outbox_by_time ON outbox_messages (at_s);",
    NULL,
};

static const char *const plans_scripts[] = {
    "CREATE TABLE plans_records (id INTEGER PRIMARY KEY, planner TEXT NOT NULL,"
    " put_forward INTEGER NOT NULL, config_hash INTEGER NOT NULL, summary TEXT NOT NULL,"
    " record TEXT NOT NULL);"
    "CREATE INDEX plans_records_by_planner ON plans_records (planner, put_forward, id);"
    "CREATE TABLE plans_loads (pop TEXT PRIMARY KEY, loads TEXT NOT NULL);",
    NULL,
};

static const char *const publish_scripts[] = {
    "CREATE TABLE publish_destination (url TEXT PRIMARY KEY)",
    NULL,
};

/* See state/models.h. until_s is the end of the last window that had the model. */
static const char *const models_scripts[] = {
    "CREATE TABLE models_periods (server_id BIGINT NOT NULL, since_s BIGINT NOT NULL,"
    "  until_s BIGINT NOT NULL, label TEXT NOT NULL, PRIMARY KEY (server_id, since_s))",
    NULL,
};

const schema_part store_schema[] = {
    {"store", store_scripts},     {"drift", drift_scripts},
    {"inputs", inputs_scripts},   {"models", models_scripts},
    {"outbox", outbox_scripts},   {"plans", plans_scripts},
    {"publish", publish_scripts}, {NULL},
};
