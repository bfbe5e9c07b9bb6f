/* Synthetic requests, and the profiler's snapshots of them. */
#pragma once

#include "core/descriptor/curve.h"
#include "core/model/profiler.h"

#define PROFILING_EPOCH_US INT64_C(1767225600000000)

/* `count` requests of classes c0, c1..., `step_us` apart, for skewed picks among `objects` of each
 * class. Sizes are from 1 byte to 64 kB, and fixed by the key. The caller frees them. */
request *skewed_requests(uint64_t seed, size_t count, size_t classes, size_t objects,
                         int64_t step_us);

/* A request of class c0 whose size is known. */
request plain_request(double second, uint64_t object, uint64_t size);

typedef struct {
    class_table *classes;
    profiler *profiler;
    snapshot **snapshots;
    size_t count;
    curve *curve; /* of them all */
} profiling;

/* Sets a model's own option, as in "--sample-size=100". Its value must not be text. */
void profiling_set_option(profile_settings *settings, const char *flag);

/* The window is an hour unless `settings` has one. `class_count` names are c0, c1... */
profiling *profiling_start(profile_settings settings, size_t class_count);
/* Starts one, adds the requests and flushes it. */
profiling *profiling_run(profile_settings settings, size_t class_count, const request *requests,
                         size_t count);
void profiling_free(profiling *p);

/* Its saved state, for the caller to free; and a new one that has taken such a state up. */
buffer profiling_save(profiling *p);
profiling *profiling_load(profile_settings settings, buffer saved);
/* A profiler_read_fn whose context is a buffer, which it moves along. */
bool profiling_read(void *context, void *bytes, size_t length);
