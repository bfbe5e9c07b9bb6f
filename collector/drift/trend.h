/* Decides from a run of windows whether a hit rate has fallen, and later whether it is back. */
#pragma once

#include "collector/drift/alert.h"

enum { TREND_RECENT = 3 };

/* By one weight. Each rate is times `all`, and the variance times its square, so that they add. */
typedef struct {
    double all;
    double usual, losses[CAUSES];
    double fall;        /* the part of the losses that this trend is about */
    double tested_fall; /* `fall` less what large objects or model error may explain */
    double variance, repeat_deviation;
} weighted_evidence;

/* One window, or a run of them, compared with the baseline. Zeroed, it has no window. */
typedef struct {
    double since_s, seconds, windows;
    weighted_evidence by[WEIGHTS];
} evidence;

/* Overdispersion: the sum of squared falls over the variances that chance alone would give them. */
typedef struct {
    double sum, count;
} dispersion;

/* Starts zeroed. */
typedef struct {
    evidence recent[TREND_RECENT]; /* the newest first */
    evidence streaks[WEIGHTS];     /* the run over which each weight has stayed down */
    dispersion dispersions[WEIGHTS];
    dispersion pending[WEIGHTS]; /* of the current streak, which may prove to be an incident */
    bool fallen;
    int weight;                /* that showed the fall */
    evidence fall, after_fall; /* the windows that show the fall, and those since */
} trend;

typedef enum {
    TREND_QUIET,
    TREND_FELL,      /* with this window */
    TREND_DOWN,      /* and this window shows it */
    TREND_EASING,    /* still fallen, but this window does not show it */
    TREND_RECOVERED, /* with this window */
} trend_verdict;

/* Takes the next window. A fall is at least `least_drop`, and beyond what noise would give. */
trend_verdict trend_add(trend *t, const evidence *window, double least_drop);

/* Whether the last few windows alone show a fall. */
bool trend_is_down(const trend *t, double least_drop);

/* Forgets the fall and the runs, but not the dispersions. */
void trend_restart(trend *t);

/* The last `count` windows, of at most TREND_RECENT. */
evidence trend_last_windows(const trend *t, int count);

/* Whether a run's fall is at least `least_drop`, and this many standard deviations of chance. */
bool evidence_shows_fall(const evidence *run, int weight, double least_drop, double sigmas);

void evidence_pool(evidence *into, const evidence *more);

/* A run's hit rate: the usual less all its losses. NAN if it has no traffic. */
double evidence_rate(const evidence *e, int weight);

/* A run's mean fall, and its variance by chance alone. */
double evidence_fall(const evidence *e, int weight);
double evidence_variance(const evidence *e, int weight);
