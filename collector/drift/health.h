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

typedef struct {
    episode *episodes; /* SLOTS of them */
    double silence_s;
    double eviction_age_s;
    /* Whether the cache had traffic in the hour that holds a time. */
    bool (*was_busy)(void *context, double time_s);
    void *context;
} health_context;

/* Takes the next window. Returns whether its hit rates can be trusted. */
bool health_add(health *h, const coverage *covered, const health_context *in);

/* Says that the rest of the fleet has reached `clock_s`, and this agent at least `reached_s`. */
void health_tick(health *h, double clock_s, double reached_s, const health_context *in);
