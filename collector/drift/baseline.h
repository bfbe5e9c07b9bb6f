/* A class's baseline, which alerts call the usual: the sum of the same hour on the days before,
 * without the outliers. While there is no such day, it is the recent windows. */
#pragma once

#include "collector/drift/view.h"

enum { BASELINE_DAYS = 7, BASELINE_DRIFT_DAYS = 2 * BASELINE_DAYS };

typedef struct {
    const record *days; /* BASELINE_DAYS of them, from yesterday back; empty where none was kept */
    /* A bit for each of BASELINE_DRIFT_DAYS on which the class had drifted at this hour. */
    unsigned drifted;
    unsigned cache_drifted; /* the same for any class of its cache; used as a last resort */
    double least_drop;
    const record *recent; /* a decaying sum of windows */
} baseline_inputs;

typedef struct {
    unsigned days;        /* a bit for each that was taken */
    const record *recent; /* taken in their place, or NULL */
    class_view view;
} baseline;

baseline baseline_find(const baseline_inputs *in, uint64_t key, const class_view *now);

static inline bool baseline_is_known(const baseline *u)
{
    return u->days || u->recent;
}

/* Another class at the times that were taken. */
class_view baseline_of_other(const baseline *u, const record *days, uint64_t key);

/* The binomial variance of a hit rate near `rate`, and the standard deviation that repeated
 * requests for very large objects add. The second does not fall as windows are pooled. */
double baseline_variance(const weighted_tally *side, int weight, double rate);
double baseline_repeat_deviation(const weighted_tally *side);

/* The observed hit rate if the log has a cache status, else the predicted. */
double baseline_hit_rate(const weighted_tally *side);

/* Whether two periods had about the same number of caches, so that they can be compared. */
bool baseline_same_caches(const record_period *then, const record_period *now);
