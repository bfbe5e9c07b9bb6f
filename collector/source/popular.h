/* The traffic that a question is about, as popularity-size descriptors (collector/tracegen). */
#pragma once

#include "collector/source/source.h"
#include "core/model/popularity/span.h"

/* Starts zeroed. */
typedef struct {
    /* One for each term of the mix, class and server that has requests. Each has a load. */
    popularity_list spans;
    /* The classes whose spans were fitted to footprint descriptors, because they have none. */
    text_list fitted;
} popular_traffic;

/* Reads the feed, which must have each server's own snapshots, and applies the mix. A subtraction,
 * --pooled, --behind and --users work on footprint descriptors, and so every class is then fitted.
 * `out` gets the warnings. Fails if there is no request. */
bool popular_read(feed *f, const mix_settings *settings, popular_traffic *traffic, provenance *out,
                  error *err);
void popular_clear(popular_traffic *traffic);
