#include "collector/source/windows.h"

#include <stdlib.h>

#include "core/base/mem.h"

static void drop_window(window_reader *r)
{
    for (size_t i = 0; i < r->count; i++)
        snapshot_free(r->snapshots[i]);
    free(r->snapshots);
    r->snapshots = NULL;
    r->count = 0;
}

static bool advance(window_reader *r, error *err)
{
    r->next = NULL;
    return r->feed->next(r->feed, &r->next, err);
}

bool windows_read(window_reader *r, error *err)
{
    drop_window(r);
    if (!r->begun) {
        r->begun = true;
        r->feed->rewind(r->feed);
        if (!advance(r, err))
            return false;
    }
    int64_t longest_s = 0, end_s = INT64_MAX;
    while (r->next && r->next->window_start_s < end_s) {
        if (r->next->window_s > longest_s) {
            longest_s = r->next->window_s;
            end_s = r->next->window_start_s + longest_s;
        }
        *MEM_PUSH(r->snapshots, r->count) = r->next;
        if (!advance(r, err))
            return false;
    }
    return true;
}

void windows_close(window_reader *r)
{
    drop_window(r);
    snapshot_free(r->next);
    r->next = NULL;
}
