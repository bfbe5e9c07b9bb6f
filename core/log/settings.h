/* How a log is to be read: its format, and the rules that turn a line into a request. */
#pragma once

#include "core/base/options.h"

typedef struct {
    const char *format;   /* NULL to recognise it */
    const char *class_by; /* NULL for the log's class field, else the content type */
    int64_t max_classes;  /* for class_table_new() */
    /* Not an option of this table. If set, `bytes` of each request is this numeric field of the
     * log in millionths, so that a byte hit rate is the share of that cost saved. */
    const char *cost_field;
} log_settings;

extern const option_spec log_options[];

/* Takes advice for the operator, such as the format line that would log what is missing. Each
 * piece comes once. */
typedef void log_warning_fn(void *context, const char *text);
