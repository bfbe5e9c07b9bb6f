/* Invents a popularity-size descriptor for a class that has only footprint descriptors.
 *
 * Tragen (Sabnis and Sitaraman, IMC 2021) draws every reuse from one distribution, and so keeps
 * either the request hit rates or the byte hit rates. Here the sizes of the reused objects are
 * reweighted, at each distance, to the mean that the two weights give, and so both are kept. Sizes
 * come from the class's sample, or are lognormal. Popularities are not the class's own. */
#pragma once

#include "core/descriptor/snapshot.h"
#include "core/model/popularity/span.h"

typedef struct fit fit;

fit *fit_new(const char *class_name);
void fit_free(fit *f);

/* Adds the class's descriptor of one window, which must have requests. */
void fit_add(fit *f, const snapshot *window, const descriptor *d);

/* Needs at least one window. */
popularity_span fit_span(const fit *f);
