#include "core/net/loop.h"

#include <signal.h>

#include "core/base/mem.h"

typedef struct {
    void *owner;
    size_t open_handles;
} closing;

static void on_closed(uv_handle_t *handle)
{
    closing *c = handle->data;
    if (--c->open_handles)
        return;
    free(c->owner);
    free(c);
}

void loop_close_and_free(void *owner, void *const *handles)
{
    closing *c = mem_copy(&(closing){owner}, 1, sizeof *c);
    do {
        uv_handle_t *handle = handles[c->open_handles];
        handle->data = c;
        uv_close(handle, on_closed);
    } while (handles[++c->open_handles]);
}

const int loop_signals[LOOP_SIGNALS] = {SIGTERM, SIGINT, SIGHUP};

void loop_watch_signals(uv_loop_t *loop, uv_signal_t handles[LOOP_SIGNALS], uv_signal_cb on_signal,
                        void *context)
{
    for (size_t i = 0; i < LOOP_SIGNALS; i++) {
        uv_signal_init(loop, &handles[i]);
        handles[i].data = context;
        uv_signal_start(&handles[i], on_signal, loop_signals[i]);
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}
