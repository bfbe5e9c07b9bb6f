/* What those who hand text to the log scanners must know. */
#pragma once

enum {
    LOG_PADDING = 64,             /* readable bytes that must follow any text passed in */
    LOG_MAX_LINE_BYTES = 1 << 20, /* a longer line is counted as SKIP_TOO_LONG */
};
