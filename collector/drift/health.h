/* Checks a cache's agent, which may be silent, late, or skipping lines. */
#pragma once

#include "collector/drift/episode.h"

/* The times and the lines that a window covers. coverage_join() adds those of a POP's servers. */
typedef struct {
    double start_s, end_s;  /* of the window */
    double covered_until_s; /* its end, unless the log ends before that */
    double first_s, last_s; /* the earliest and the latest request that it is known to have */
    double timed_requests;  /* how many requests' times those were taken from */
    double lines, unread;   /* all lines, and those that were malformed or too long */
} coverage;

coverage coverage_of(const snapshot *s);
void coverage_join(coverage *into, const coverage *more);

/* Starts zeroed. */
typedef struct {
    coverage last; /* the latest window's */
    double began_s, windows;
    double lines, unread;   /* decaying sums over the normal windows */
    double doubted_until_s; /* until then the stack lacks objects that the cache has */
} health;

struct watch;

/* Takes the next window. Returns whether its hit rates can be trusted. */
bool health_add(struct watch *w, const coverage *covered);

/* Says that the rest of the fleet has reached `clock_s`, which shows a silent or late agent. */
void health_tick(struct watch *w, double clock_s);
