/* A drift alert: what changed, since when, why, what it costs and what would undo it. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "collector/drift/record.h"
#include "core/base/text.h"

/* The parts of a change in hit rate. They add up to it. */
typedef enum {
    CAUSE_REUSE,      /* the class's own descriptor: its catalogue, its URLs, its load */
    CAUSE_UNSTORABLE, /* the share of its traffic that cannot be stored */
    CAUSE_NEIGHBOURS, /* the other classes' footprints */
    CAUSE_RESIZED,    /* the size that the cache is said to have, or its fitted settings */
    CAUSE_SHORTFALL,  /* the observed hit rate against the predicted */
    CAUSES,
    /* Faults of the agent, which have no share in a loss. */
    CAUSE_SILENT = CAUSES,
    CAUSE_LATE,
    CAUSE_SKIPPING,
} alert_cause;

typedef enum {
    OUTCOME_OPEN,
    OUTCOME_RECOVERED,
    OUTCOME_ACCEPTED, /* it lasted a week, or the agent learned of a smaller cache or new settings
                       */
    OUTCOME_GONE,
    OUTCOME_MERGED, /* a wider alert reports it */
} alert_outcome;

enum { ALERT_LONGEST_S = 7 * RECORD_DAY_S }; /* a change this old becomes the baseline */

#define ALERT_SMALLER_SIZE 0.97 /* a cache that is given as this share of its size was resized */

/* Times are epoch seconds of log time. A figure that does not apply, or is not known, is NAN. */
typedef struct {
    alert_cause cause; /* the main one when it fired */
    alert_outcome outcome;
    int weight; /* of the hit rate that raised it */
    double since_s, fired_s, resolved_s;
    double usual_rate[WEIGHTS];     /* observed if the log tells, else predicted */
    double latest_rate[WEIGHTS];    /* the same in the last few windows */
    double losses[WEIGHTS][CAUSES]; /* in that rate; negative for a gain */
    double extra_midgress_bps, extra_midgress_bytes;
    double cache_bytes, usual_cache_bytes;
    double restore_bytes;              /* the size at which the hit rate would be the usual one */
    double acting_bytes;               /* the size of a healthy cache with the observed hit rate */
    double accepted_bytes;             /* the smaller size that ended it */
    double load;                       /* the class's requests over its usual ones */
    double new_share, usual_new_share; /* of its requests: not reused in time */
    double key_variant_share, usual_key_variant_share; /* likewise: missed for that cause */
    char param[MISSES_NAME_BYTES];                     /* behind most of those, or empty */
    double unstorable_share, usual_unstorable_share;   /* of its requests */
    double skipped_share, usual_skipped_share;         /* of the log's lines */
    double culprit_load, culprit_footprint; /* over the usual ones; NAN for a new class */
} alert_figures;

typedef struct {
    uint64_t id;
    const char *pop;
    const char *server;     /* NULL for the POP as a whole */
    const char *class_name; /* "*" for all traffic */
    const char *culprit;    /* the other class that grew most, or NULL */
    alert_figures figures;
    text_list other_classes; /* that the same incident has hurt */
    text_list servers;       /* of a POP's alert: those that it has hurt, if that is known */
} alert;

/* Figures in which all else is unknown. */
alert_figures alert_blank(alert_cause cause, double since_s, double fired_s);

/* "traffic", "neighbour", "cache" or "agent". The list ends in NULL. */
extern const char *const alert_kinds[];
const char *alert_kind(alert_cause cause);
bool alert_blames_cache(alert_cause cause);

/* The object that docs/drift.md describes, with its summary. A new reference. */
json_t *alert_json(const alert *a);

/* A field of such an object, or NULL if it is not text. */
static inline const char *alert_text(const json_t *a, const char *key)
{
    return json_string_value(json_object_get(a, key));
}

/* False if such an object is a POP's, and says that it has not hurt this server. */
bool alert_concerns(const json_t *a, const char *server);

/* Resolves such an object as `withdrawn`. None of its times stays later than `now_s`. */
void alert_withdraw(json_t *a, double now_s);

static inline bool alert_is_firing(const json_t *a)
{
    return json_is_null(json_object_get(a, "resolved"));
}

/* Whether the cache is said to be smaller than usual. */
bool alert_has_shrunk(const alert_figures *f);
