/* The curves of a tier of children, and of a parent behind it, measured from a call's sources. */
#pragma once

#include "collector/commands/sizing/survey.h"

/* `*children` is the number wanted, or 0 for the servers in the sources. Logs that were kept whole
 * are dealt to that many. Snapshots can tell only of the servers that made them, and then it
 * becomes their number. The caller frees `child_hits`; the rest borrows `traffic`. */
bool children_measure(survey *traffic, double *children, tiers_traffic *curves, report *out,
                      error *err);
