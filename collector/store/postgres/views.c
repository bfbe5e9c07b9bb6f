/* The views in the schema `cacheprint`, for Grafana and for analysts. docs/postgresql.md promises
 * that a column keeps its name, its type and its meaning, so only ever add one, at the end.
 *
 * A column that a route also gives has that field's name and formula: see report/fleet.c. */
#include "collector/store/postgres/postgres.h"

#define TIMES "to_timestamp(start_s) AS time, start_s, length_s, "
/* What misses of this many bytes fetch from upstream. */
#define MIDGRESS(missed_bytes)                                             \
    "round((" missed_bytes ") * CASE WHEN bytes > observed_hit_bytes THEN" \
    " 1 + overfetched_bytes / (bytes - observed_hit_bytes) ELSE 1 END)"
/* clang-format off */
#define TRAFFIC                                                                                \
    "requests, bytes, observed_requests, observed_hit_requests, observed_bytes,"               \
    " observed_hit_bytes,"                                                                     \
    " observed_hit_requests / nullif(observed_requests, 0) AS observed_request_hit_rate,"      \
    " observed_hit_bytes / nullif(observed_bytes, 0) AS observed_byte_hit_rate,"               \
    " CASE WHEN observed_requests > 0 THEN " MIDGRESS("observed_bytes - observed_hit_bytes")   \
    "   END AS observed_midgress_bytes,"                                                       \
    " predicted_requests, predicted_hit_requests, predicted_bytes, predicted_hit_bytes,"       \
    " predicted_hit_requests / nullif(predicted_requests, 0) AS predicted_request_hit_rate,"   \
    " predicted_hit_bytes / nullif(predicted_bytes, 0) AS predicted_byte_hit_rate,"            \
    " CASE WHEN predicted_requests > 0 THEN " MIDGRESS("predicted_bytes - predicted_hit_bytes" \
    "   + observed_bytes - observed_hit_bytes - sized_bytes + sized_hit_bytes")                \
    "   END AS predicted_midgress_bytes,"                                                      \
    " age_byte_seconds / nullif(aged_bytes, 0) AS eviction_age_s,"                             \
    " nullif(cache_bytes, 0) AS cache_bytes"
/* clang-format on */
#define CAUSE(name) "('" #name "', " #name "_requests, " #name "_bytes)"

const char
    *const
        postgres_view_scripts
            [] =
                {
                    "CREATE SCHEMA IF NOT EXISTS cacheprint;"
                    "CREATE VIEW cacheprint.pop_traffic AS SELECT " TIMES "pop, servers, " TRAFFIC
                    " FROM windows;"
                    "CREATE VIEW cacheprint.server_traffic AS SELECT " TIMES
                    "pop, name AS server, shard, " TRAFFIC
                    "  FROM snapshots JOIN servers v ON v.id = server_id WHERE repeated = 0;"

                    /* clang-format off */
    "CREATE VIEW cacheprint.miss_causes AS SELECT " TIMES "pop, name AS server, class, cause,"
    "  missed.requests, missed.bytes, m.requests AS class_requests, m.bytes AS class_bytes"
    "  FROM miss_causes m JOIN servers v ON v.id = server_id, LATERAL (VALUES "
         CAUSE(first_use) "," CAUSE(uncacheable) "," CAUSE(expired) "," CAUSE(idle) ","
         CAUSE(admission) "," CAUSE(too_large) "," CAUSE(purged) "," CAUSE(capacity) ","
         CAUSE(key_variant) "," CAUSE(unexplained)
    "  ) AS missed (cause, requests, bytes) WHERE missed.requests != 0 OR missed.bytes != 0;"
                                                                                /* clang-format on */

                                                                                "CREATE VIEW "
                                                                                "cacheprint.alerts "
                                                                                "AS SELECT id, "
                                                                                "to_timestamp("
                                                                                "fired_s) AS time,"
                                                                                "  "
                                                                                "to_timestamp("
                                                                                "since) AS since, "
                                                                                "to_timestamp("
                                                                                "resolved_s) AS "
                                                                                "resolved, state, "
                                                                                "outcome, pop,"
                                                                                "  server, class, "
                                                                                "kind, cause, "
                                                                                "culprit, summary, "
                                                                                "usual_request_hit_"
                                                                                "rate, "
                                                                                "request_hit_rate,"
                                                                                "  "
                                                                                "usual_byte_hit_"
                                                                                "rate, "
                                                                                "byte_hit_rate, "
                                                                                "extra_midgress_"
                                                                                "bps, "
                                                                                "extra_midgress_"
                                                                                "bytes"
                                                                                "  FROM "
                                                                                "drift_alerts, "
                                                                                "jsonb_to_record("
                                                                                "json::jsonb) AS "
                                                                                "fields (since "
                                                                                "float8, state "
                                                                                "text,"
                                                                                "    outcome text, "
                                                                                "cause text, "
                                                                                "culprit text, "
                                                                                "summary text, "
                                                                                "usual_request_hit_"
                                                                                "rate float8,"
                                                                                "    "
                                                                                "request_hit_rate "
                                                                                "float8, "
                                                                                "usual_byte_hit_"
                                                                                "rate float8, "
                                                                                "byte_hit_rate "
                                                                                "float8,"
                                                                                "    "
                                                                                "extra_midgress_"
                                                                                "bps float8, "
                                                                                "extra_midgress_"
                                                                                "bytes float8);",
                    NULL,
};
