/* Reads a planner's traffic, and records the mean load of each class in it. */
#pragma once

#include "collector/query/subject.h"

typedef struct {
    const char *pop; /* borrowed; NULL for all POPs as one */
    char *class_name;
    double load_bps, seconds;
} class_load;

/* Starts zeroed. */
typedef struct {
    class_load *items;
    size_t count;
} class_loads;

/* Hands over the windows of `f`, mixed as the subject says, and appends their loads as those of
 * `pop`. With `f` NULL it opens the subject, and then a store that has no window is no error. */
bool loads_read(class_loads *loads, const subject *s, feed *f, const char *pop,
                source_window_fn *on_window, void *context, provenance *p, error *err);

/* Fails if the subject is a store, and no traffic has been read from it. */
bool loads_check(const class_loads *loads, const subject *s, error *err);

void loads_clear(class_loads *loads);
