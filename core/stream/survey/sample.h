/* The first lines of a log, with what the scanner made of each. The checks and the proposals of
 * this folder look at no more than this, so they cost the same for a log of any length. */
#pragma once

#include "core/stream/read/scanner.h"

enum { SAMPLE_LINES = 200 };

/* Its texts have LOG_PADDING after them. */
typedef struct {
    span layers[SCANNER_MAX_WRAPPERS + 1]; /* as in scanned_line */
    unsigned depth;
    bool readable;
    request record; /* this and the rest are set if it is readable */
    span key, bytes;
} sample_line;

typedef struct {
    span text;
    sample_line lines[SAMPLE_LINES];
    size_t count, readable, unreadable;
    uint64_t logged; /* the fields of the readable lines */
    layout layout;   /* that of the first readable line */
} log_sample;

/* `head` is the start of a log, and may end inside a line if it has many. */
log_sample *sample_new(const log_rules *rules, span head);
void sample_free(log_sample *s);
