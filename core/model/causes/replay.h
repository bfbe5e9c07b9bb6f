/* Runs a trace through the caches of a scenario: today's, or those after some change. */
#pragma once

#include "core/model/cache/cache.h"
#include "core/model/causes/trace.h"

enum { SCENARIO_MOST_TTL_RULES = 48, TTL_EVERY_CLASS = REQUEST_NO_CLASS };

typedef enum {
    TTL_AT_LEAST, /* for a class's requests that may be stored */
    TTL_EXACTLY,  /* likewise */
    TTL_STORES,   /* for the requests of a directory or a path that are not stored today */
} ttl_rule_kind;

typedef struct {
    ttl_rule_kind kind;
    uint16_t class_id, directory;
    uint64_t path; /* as in a url; 0 for the whole directory */
    double ttl_s;
} ttl_rule;

typedef struct {
    cache_model *models; /* one for each server */
    size_t server_count;
    const class_table *classes;
    key_rules keys;
    ttl_rule ttl_rules[SCENARIO_MOST_TTL_RULES];
    size_t ttl_rule_count;
    bool hashes_urls;    /* each key goes to one server, whichever the log says */
    double shield_bytes; /* of a cache behind them all, whose hits count too; or 0 */
} scenario;

/* The copy has models of its own. */
scenario scenario_copy(const scenario *s);
void scenario_free(scenario *s);
AUTO_VALUE(scenario);

/* Finds the TTLs of requests in their servers' models. */
typedef struct {
    const cache_model *models;
    const cache_class_ttl **rows; /* by server and class */
    size_t class_count;
} ttl_lookup;

ttl_lookup ttl_lookup_new(const scenario *s);
void ttl_lookup_free(ttl_lookup *l);
AUTO_VALUE(ttl_lookup);

/* INFINITY if it has none, and negative if the request is not stored. */
double ttl_lookup_s(const ttl_lookup *l, const trace_record *r);

/* Whether the rule changes a request that has this TTL. */
bool ttl_rule_changes(const ttl_rule *rule, const trace *t, const trace_record *r, double ttl_s);

typedef struct {
    volume hits;
    double origin_bytes, written_bytes;
    double outdated_hits; /* on a copy whose object the log shows to have changed */
    double held_bytes;    /* in the first server: the mean once it is full, or else at the end */
    bool has_filled;
} replay_totals;

/* A key whose first request in the log was a hit starts in the cache. */
replay_totals replay_run(const trace *t, const scenario *s);

/* Sees a request, with the cause of its miss in the model or MISS_NONE. */
typedef void replay_visitor(void *context, const trace_record *r, volume v, miss_cause cause);

/* Replays it as cache_follow() does: each cache is corrected wherever the log says otherwise. */
void replay_follow(const trace *t, const scenario *s, replay_visitor *visit, void *context);
