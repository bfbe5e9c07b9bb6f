/* A collector's URL as a SOURCE. */
#pragma once

#include <stdio.h>

#include "collector/source/feed.h"

/* Appends to `out` the frames of the selected snapshots that the collector at `url` holds.
 *
 * The token is $CACHEPRINT_TOKEN, or is in the file that $CACHEPRINT_TOKEN_FILE names. For HTTPS,
 * $CACHEPRINT_CA_FILE names the certificates to trust in place of the system's. */
bool remote_fetch(const char *url, const selection *which, FILE *out, error *err);
