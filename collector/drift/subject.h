/* One class of one cache, or all its classes together, held against its own past. */
#pragma once

#include "collector/drift/episode.h"
#include "collector/drift/trend.h"
#include "collector/drift/usual.h"

enum { SUBJECT_HOURS = 24 * (USUAL_TROUBLE_DAYS + 1) };

/* It has no pointer, so that it can be saved as it is. Starts zeroed but for the key. */
typedef struct {
    uint64_t key;
    int64_t hour;                 /* since the epoch, of its latest window */
    bool troubled[SUBJECT_HOURS]; /* by the hour, in a ring */
    /* Fading sums of the last sound windows, which stand in for earlier days where there is none.
     */
    struct {
        record_frame frame;
        double all[WEIGHTS], hits[WEIGHTS], surplus[WEIGHTS];
    } lately;
    trend trends[TREND_SLOTS];
    episode episodes[SLOTS];
} subject;

/* A window of a cache, for all its subjects. */
typedef struct {
    const record *now;
    const record *days; /* as in usual_choice */
    double start_s, until_s;
    double least_drop;
    unsigned disturbed; /* as in usual_choice */
    double pressure;    /* see subject_pressure() */
} subject_window;

/* A bit for each day before, from yesterday, on which it had drifted at this hour. */
unsigned subject_troubled_days(const subject *s, double time_s);

/* How much of any growth in the cache's footprint is more than a few huge objects that came by
 * chance, from 0 to 1. */
double subject_pressure(const subject *whole, const subject_window *w);

/* Takes a window in which the class has requests. Returns whether there was a usual for it. */
bool subject_judge(subject *s, const subject_window *w);

/* Ends the episodes of a hit rate that have lasted a week, or that no window has spoken of for two
 * days. */
void subject_expire(subject *s, double now_s);
