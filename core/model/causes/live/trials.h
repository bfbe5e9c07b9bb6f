/* The changes whose effects a snapshot has. A trial's number is its place in a miss_tally, so rows
 * are only ever added to the table. */
#pragma once

#include "core/descriptor/misses.h"
#include "core/model/cache/model.h"

typedef enum {
    TRIAL_DROP_PARAMS, /* all that are safe to drop */
    TRIAL_TTL,         /* at least `value` seconds */
    TRIAL_IDLE_EXPIRY, /* likewise */
    TRIAL_ADMISSION,   /* on this use */
    TRIAL_MAX_OBJECT,  /* no limit */
    TRIAL_KEYS,        /* this many times as many */
    TRIAL_SIZE,        /* likewise */
} trial_kind;

typedef struct {
    trial_kind kind;
    double value;
} trial;

enum { TRIAL_FIRST_TTL = 1, TRIAL_TTLS = 11, TRIALS = 22 };

/* Within a kind, in rising order of value. */
extern const trial trials[TRIALS];

/* Makes the change. False if it changes nothing in this model, or is not a setting of one. */
bool trial_apply(const trial *t, cache_model *m);

/* The settings of a model that its trials start from, and a model that has those. */
tried_cache tried_cache_of(const cache_model *m);
cache_model tried_cache_model(const tried_cache *c);
