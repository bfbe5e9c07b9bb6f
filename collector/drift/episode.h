/* One spell of trouble, from the window that shows it to the one that ends it. It becomes an alert
 * unless a wider or a narrower one says the same: see cover.h. */
#pragma once

#include "collector/drift/alert.h"

/* A class can have one episode of each at a time. The agent's are those of all classes together. */
typedef enum {
    SLOT_PREDICTED, /* the predicted hit rate fell */
    SLOT_SHORTFALL, /* the observed one fell against it */
    SLOT_SILENCE,
    SLOT_SKIPPING,
    SLOTS,
} episode_slot;

enum {
    TREND_SLOTS = SLOT_SILENCE,
    EPISODE_LONGEST_S = 7 * RECORD_DAY_S, /* what has lasted this long is the new usual */
};

/* Zeroed, there is none. */
typedef struct {
    bool open;
    bool raised;   /* it has been given out as an alert */
    bool pressing; /* the latest window would justify that */
    bool changed;  /* since it was last given out */
    double toll;   /* the requests, or the lines, that it cost in the latest window */
    uint64_t culprit_key;
    alert_figures figures;
} episode;

static inline void episode_begin(episode *e, alert_cause cause, double since_s, double now_s)
{
    *e = (episode){.open = true, .pressing = true, .figures = alert_blank(cause, since_s, now_s)};
}

/* It stays open until its end has been given out. */
static inline void episode_end(episode *e, alert_outcome outcome, double now_s)
{
    e->figures.outcome = outcome;
    e->figures.resolved_s = now_s;
    e->changed = true;
}

static inline bool episode_lasts(const episode *e)
{
    return e->open && e->figures.outcome == OUTCOME_OPEN;
}
