/* What is usual for a class at this hour: the same hour of the days before, less the odd ones. */
#pragma once

#include "collector/drift/model.h"

enum { USUAL_DAYS = 7, USUAL_TROUBLE_DAYS = 2 * USUAL_DAYS };

typedef struct {
    const record *days; /* USUAL_DAYS of them, from yesterday back; empty where none was kept */
    unsigned
        troubled; /* a bit for each of USUAL_TROUBLE_DAYS: the class had drifted at this hour */
    unsigned disturbed; /* the same for any class of its cache; those days are a last resort */
    double least_drop;
} usual_choice;

typedef struct {
    unsigned days; /* a bit for each that was taken; none if nothing is known */
    model_view view;
} usual;

usual usual_find(const usual_choice *choice, uint64_t key, const model_view *now);

/* Another class on the days that were taken. */
model_view usual_beside(const usual *u, const record *days, uint64_t key);

/* The variance that chance gives a hit rate near `rate`, and the deviation that the comings and
 * goings of huge popular objects add, which does not fall as windows are pooled. */
double usual_variance(const record_side *side, int weight, double rate);
double usual_lumpiness(const record_side *side);

/* The observed hit rate if the log tells it, else the predicted. */
double usual_rate(const record_side *side);

/* A POP that had other servers, or lacked their snapshots, was another cache. */
bool usual_same_caches(const record_frame *then, const record_frame *now);
