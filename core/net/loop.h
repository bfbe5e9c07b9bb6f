/* What both daemons need of a libuv loop. */
#pragma once

#include <uv.h>

/* A monotonic clock that, unlike uv_now(), moves during a callback. */
static inline uint64_t loop_now_ms(void)
{
    return uv_hrtime() / 1000000;
}

/* Closes the handles, and frees `owner`, which holds them, when the loop next runs:
 * LOOP_CLOSE_AND_FREE(t, &t->timer, &t->poll); */
#define LOOP_CLOSE_AND_FREE(owner, ...) loop_close_and_free(owner, (void *[]){__VA_ARGS__, NULL})
void loop_close_and_free(void *owner, void *const *handles);

enum { LOOP_SIGNALS = 3 };
extern const int loop_signals[LOOP_SIGNALS]; /* SIGTERM and SIGINT to stop, SIGHUP to reload */

/* Calls `on_signal` for each of those, with `context` as the handle's data. It also ignores SIGPIPE
 * and SIGXFSZ, so that a closed socket or a limit on file size is a write that fails. */
void loop_watch_signals(uv_loop_t *loop, uv_signal_t handles[LOOP_SIGNALS], uv_signal_cb on_signal,
                        void *context);
