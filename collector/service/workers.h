/* Threads that work on the store off the loop. Each lane has its own, so slow work of one kind
 * never holds up another. A thread has one read-only connection, and each job one transaction on
 * it. */
#pragma once

#include "collector/service/module.h"

typedef struct lanes lanes;

/* Follows each job's `done`, with the stored frame that it found damaged, or 0. */
typedef void lanes_after_fn(void *context, int64_t damaged_frame);

lanes *lanes_new(uv_loop_t *loop, const store_place *place, lanes_after_fn *after, void *context);

/* The time limit counts from when the work starts. Zero is no limit. */
void lanes_add(lanes *l, service_lane lane, double seconds, double frame_bytes,
               service_work_fn *work, service_done_fn *done, void *job);

/* Jobs whose `done` has not run: in one lane, or with SERVICE_LANES in all. */
size_t lanes_load(const lanes *l, service_lane lane);

/* Running jobs find their store expired, and the others fail without running. */
void lanes_stop(lanes *l);

/* Once it is stopped and has no load. The memory goes when the loop next runs. */
void lanes_free(lanes *l);
