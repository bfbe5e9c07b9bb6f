/* Turns a sample's estimates into a tally that agrees with the log. */
#pragma once

#include "core/descriptor/misses.h"

/* Call it once. The causes then add up to the descriptor's logged misses and the requests that may
 * not be stored, in whole numbers. */
void scale_to_log(miss_tally *t, const descriptor *d);
