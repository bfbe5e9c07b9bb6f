/* A collector's URL as a SOURCE. */
#pragma once

#include <stdio.h>

#include "collector/source/feed.h"

/* Appends to `out` the frames of the selected snapshots that the collector at `url` holds. */
bool remote_fetch(const char *url, const selection *which, FILE *out, error *err);
