/* Rows that are known only by the mean and the variance of their bytes. */
#pragma once

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/rows.h"

/* Adds `weight` to a histogram at `least_bytes` plus a lognormal of about the wanted moments. */
void moments_add_lognormal(log_histogram *h, double least_bytes, moments wanted, volume weight);

/* The same from 0, for a row that is a part of `model`. A share of the weight takes the model's
 * shape: the wanted variance over the model's, at most 1. The remainder is lognormal. */
void moments_add_like(log_histogram *h, distribution model, bool bytes, moments wanted,
                      volume weight);
