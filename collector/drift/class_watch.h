/* One class of one cache, or all its classes together, compared with its baseline. */
#pragma once

#include "collector/drift/baseline.h"
#include "collector/drift/episode.h"
#include "collector/drift/trend.h"

enum { CLASS_WATCH_HOURS = 24 * (BASELINE_DRIFT_DAYS + 1) };

/* Starts zeroed but for the name and the key. codec.c lists the members that are stored. */
typedef struct {
    char *name;
    uint64_t key;
    int64_t hour;                    /* since the epoch, of its latest window */
    bool drifted[CLASS_WATCH_HOURS]; /* by the hour, in a ring */
    trend trends[TREND_SLOTS];
    episode episodes[SLOTS];
    uint64_t part_of[SLOTS]; /* the episode_tag() of the last alert that reported it for another */
} class_watch;

/* A window of a cache, for all its classes. */
typedef struct {
    const record *now;
    const record *days; /* as in baseline_inputs */
    double start_s, until_s;
    double least_drop;
    unsigned cache_drifted;             /* as in baseline_inputs */
    const record *recent, *before_fall; /* see `watch` */
    double growth_share;                /* see class_watch_growth_share() */
    bool is_reconfigured;               /* its fitted model has changed since some of those days */
} cache_window;

/* A bit for each day before, from yesterday, on which it had drifted at this hour. */
unsigned class_watch_drifted_days(const class_watch *s, double time_s);

/* The share of any growth in the cache's footprint that a few very large objects cannot explain. */
double class_watch_growth_share(const class_watch *whole, const cache_window *w);

/* Takes a window in which the class has requests. Returns whether it had an earlier day. A trend
 * that recovers leaves its episode for the caller to end. */
bool class_watch_judge(class_watch *s, const cache_window *w);

bool class_watch_has_fallen(const class_watch *s);
/* Whether its last windows are lower than usual, but do not yet prove a fall. */
bool class_watch_may_fall(const class_watch *s);

/* Ends the episode of a hit rate, if there is one, and forgets its windows. */
void class_watch_end(class_watch *s, episode_slot slot, alert_outcome outcome, double now_s);

/* Ends the episodes of a hit rate that have lasted a week, or that have had no window for two
 * days. */
void class_watch_expire(class_watch *s, double now_s);
