/* Alert inhibition. One incident shows in each class of a cache, and in each server of a POP. Only
 * the episode that describes it best becomes an alert. */
#pragma once

#include "collector/drift/watch.h"

typedef struct {
    watch *pop;      /* the servers together; it gets no window while there is only one */
    watch **servers; /* sorted by name */
    size_t server_count;
} pop_watches;

/* Whether an open episode only repeats what others show. Ask about the POP before its servers, and
 * about all traffic before the classes, and set `raised` on each before asking about the next. */
bool is_inhibited(const pop_watches *caches, const watch *w, const class_watch *c,
                  episode_slot slot);
