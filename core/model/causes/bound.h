/* The most hits that any cache of a size could have on a trace, if it knew the future and nothing
 * expired: the PFOO-L bound of Berger, Beckmann and Harchol-Balter (SIGMETRICS 2018).
 *
 * A hit costs its object's size for the time since its last use. A cache has only its size times
 * the trace's length to spend, and the bound buys the cheapest hits first. */
#pragma once

#include "core/model/causes/trace.h"

/* Each weight has a bound of its own. Keys are today's, and uncacheable requests miss. A size of 0
 * is no limit. */
volume bound_hits(const trace *t, double cache_bytes);
