/* What a workload's misses cost in a month, class by class and at every cache size. */
#pragma once

#include "collector/plan/size/tariff.h"

/* It borrows all that it points to. Both demands must already be weighted by the hours' factors. */
typedef struct {
    const tariff *tariff;
    const demand *traffic;
    const demand *field; /* whose bytes are a cost field in millionths; may be empty */
    double field_usd;    /* for one unit of that field */
    double seconds;      /* of traffic */
} bill;

/* The cost of one class's misses, or for NULL of all. */
double bill_misses(const bill *b, const char *class_name, double cache_bytes);

/* What hits take off bill_misses() at size 0. */
gain bill_savings(const bill *b);
