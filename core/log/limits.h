/* Limits on the text that is passed to the log scanners. */
#pragma once

enum {
    LOG_PADDING = 64,             /* readable bytes that must follow any text passed in */
    LOG_MAX_LINE_BYTES = 1 << 20, /* a longer line is counted as SKIP_TOO_LONG */
};
