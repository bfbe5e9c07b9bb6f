/* For a caller of log_read() that wants to see how the logs are understood. */
#pragma once

#include "core/stream/survey/proposal.h"

/* What is known of a file once it has been read, or has been refused. */
typedef struct {
    const char *name;
    bool binary, newest_first;
    const proposal *cure; /* if most of its first lines cannot be read */
} log_facts;

/* With one, a single thread reads, and what is implausible is never refused. */
typedef struct log_observer {
    void (*on_line)(void *context, const char *name, const scanned_line *line);
    void (*on_end)(void *context, const log_facts *facts);
    void *context;
} log_observer;
