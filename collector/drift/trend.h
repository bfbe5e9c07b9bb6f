/* Decides from a run of windows whether a hit rate has fallen, and later whether it is back. */
#pragma once

#include "collector/drift/alert.h"

enum { TREND_RECENT = 3 };

/* By one weight. Each rate is times `all`, and the variance times its square, so that they add. */
typedef struct {
    double all;
    double usual, losses[CAUSES];
    double fall; /* the part of the losses that this trend is about */
    double sure; /* of that, what is left for the test once luck has been given its due */
    double variance, lumpiness;
} evidence_side;

/* What one window, or a run of them, says against the usual. Zeroed, it is no run at all. */
typedef struct {
    double since_s, seconds, windows;
    evidence_side by[WEIGHTS];
} evidence;

/* Squared falls over the variances that chance alone would give them. */
typedef struct {
    double sum, count;
} trend_strays;

/* Starts zeroed. */
typedef struct {
    evidence recent[TREND_RECENT]; /* the newest first */
    evidence streaks[WEIGHTS];     /* the run over which each weight has stayed down */
    trend_strays strays[WEIGHTS];
    trend_strays doubtful[WEIGHTS]; /* those of the streak, which may yet prove an incident */
    bool fallen;
    int weight;          /* that showed the fall */
    evidence fall, calm; /* while it has fallen: the windows that show it, and those since */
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

/* Forgets the fall and the runs, but not the noise. */
void trend_restart(trend *t);

/* A run's mean fall, and its variance by chance alone. */
double evidence_fall(const evidence *e, int weight);
double evidence_variance(const evidence *e, int weight);
