/* Whether a cache's agent can be believed: it may be silent, late, or skipping lines. */
#pragma once

#include "collector/drift/episode.h"

/* What a window says of its agent. Those of a POP's servers are joined by health_join(). */
typedef struct {
    double start_s, end_s;  /* of the window */
    double covered_until_s; /* its end, unless the log ends before that */
    double first_s, last_s; /* the earliest and the latest request that it is known to have */
    double marks;           /* how many requests' times those were taken from */
    double lines, unread;   /* all lines, and those that were malformed or too long */
} health_signs;

health_signs health_signs_of(const snapshot *s);
void health_join(health_signs *into, const health_signs *more);

/* Starts zeroed, and has no pointer. */
typedef struct {
    health_signs last; /* the latest window's */
    double began_s, windows;
    double lines, unread;   /* fading sums over the sound windows */
    double doubted_until_s; /* the stack has missed requests that would still be in the cache */
} health;

typedef struct {
    episode *episodes; /* SLOTS of them */
    double silence_s;
    double eviction_age_s;
    /* Whether the cache had traffic in the hour that holds a time. */
    bool (*was_busy)(void *context, double time_s);
    void *context;
} health_call;

/* Takes the next window. Returns whether its hit rates can be believed. */
bool health_add(health *h, const health_signs *signs, const health_call *call);

/* Says that the rest of the fleet has reached `clock_s`, and this agent at least `reached_s`. */
void health_tick(health *h, double clock_s, double reached_s, const health_call *call);
