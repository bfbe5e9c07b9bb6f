/* Removes the wrapper that syslog or a container runtime puts around a line. */
#pragma once

#include "core/log/scan/layout.h"

typedef struct {
    span text;
    bool partial; /* the runtime split a long line, and the next one goes on with it */
} unwrapped;

/* False if the line has no wrapper. The text may be in `room`. */
bool unwrap(splitter *c, span line, scratch *room, unwrapped *out);

/* Takes a second prefix off what unwrap() gave, such as the time of `docker compose logs -t`. */
bool unwrap_again(span text, span *inner);
