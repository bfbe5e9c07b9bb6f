/* Rows that are known only by the mean and the variance of their bytes. */
#pragma once

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/rows.h"

typedef struct {
    double mean, variance;
} moments;

/* Weighted by the atoms' bytes, or else by their requests. */
moments moments_of(atom_list list, bool bytes);

/* Adds `weight` to a histogram at `least_bytes` plus a lognormal of about the wanted moments. */
void moments_add_lognormal(log_histogram *h, double least_bytes, moments wanted, volume weight);

/* The same from 0, for a row that is a part of `model`. That lends its shape as far as the wanted
 * variance makes up its own, and the remainder is lognormal. */
void moments_add_like(log_histogram *h, atom_list model, bool bytes, moments wanted, volume weight);
