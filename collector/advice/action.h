/* One change to a cache: what it is, what it does to a scenario, and what it is worth. */
#pragma once

#include "collector/advice/scope.h"
#include "core/model/causes/rewrites.h"

/* The names are public. */
typedef enum {
    ACTION_DROP_PARAM,
    ACTION_NORMALISE_KEY,
    ACTION_TTL,
    ACTION_CACHEABLE,
    ACTION_IDLE_EXPIRY,
    ACTION_ADMISSION,
    ACTION_MAX_OBJECT,
    ACTION_KEYS,
    ACTION_SLICE,
    ACTION_POLICY,
    ACTION_SIZE,
    ACTION_URL_HASHING,
    ACTION_SHIELD,
    ACTION_KINDS,
} action_kind;

const char *action_kind_name(action_kind kind);

/* What the whole cache does over the time of the log. */
typedef struct {
    volume hit_rates;
    double origin_bytes, written_bytes;
    double outdated_share; /* of the requests: hits on objects that had changed, beyond today's */
    double held_bytes;     /* by the first server */
    double cache_bytes;    /* of all the servers and any shield; 0 if it is not known */
} forecast;

enum { ACTION_SUBJECT_BYTES = 512 };

typedef struct {
    action_kind kind;
    uint16_t class_id; /* or TTL_EVERY_CLASS */
    char subject[ACTION_SUBJECT_BYTES];
    /* In seconds, bytes, uses or keys, for the first server. NAN if the kind has none, and `before`
     * also where there is no limit today. */
    double value, before;
    key_rules keys;
    ttl_rule ttl;
    const struct policy *policy;
    bool needs_judgement; /* the log cannot show that it is safe */
    bool was_asked_for;   /* so it is listed whatever it gains */

    forecast alone;
    double rank;     /* the higher, the earlier */
    url_scope scope; /* of a TTL */
    char *evidence, *risk, *config;
} action;

void action_apply(const action *a, scenario *s);
void action_clear(action *a);
