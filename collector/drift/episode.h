/* A period in which a hit rate is down or an agent has a fault, from the window that shows it to
 * the one that ends it. It becomes an alert unless another inhibits it: see inhibit.h. */
#pragma once

#include "collector/drift/alert.h"

/* A class can have one episode in each slot at a time. The agent's belong to the class "*". */
typedef enum {
    SLOT_PREDICTED, /* the predicted hit rate fell */
    SLOT_SHORTFALL, /* the observed one fell against it */
    SLOT_SILENCE,
    SLOT_SKIPPING,
    SLOTS,
} episode_slot;

enum { TREND_SLOTS = SLOT_SILENCE };

/* Zeroed, there is none. */
typedef struct {
    bool open;
    bool raised;      /* its alert has fired */
    bool unannounced; /* it has just been raised, and is not yet emitted */
    bool alertable;   /* the latest window justifies an alert */
    bool changed;     /* since its alert was last emitted */
    double lost;      /* the requests, or the lines, that it cost in the latest window */
    uint64_t culprit_key;
    bool without_days;       /* it was found by comparing with the recent windows */
    double mean_cache_bytes; /* of each cache, when it was found */
    alert_figures figures;
} episode;

static inline void episode_begin(episode *e, alert_cause cause, double since_s, double now_s)
{
    *e = (episode){.open = true, .alertable = true, .figures = alert_blank(cause, since_s, now_s)};
}

/* It stays open until its alert has been emitted as resolved. */
static inline void episode_end(episode *e, alert_outcome outcome, double now_s)
{
    e->figures.outcome = outcome;
    e->figures.resolved_s = now_s;
    e->changed = true;
}

static inline bool episode_is_ongoing(const episode *e)
{
    return e->open && e->figures.outcome == OUTCOME_OPEN;
}
