/* One incident is one alert. It shows in each class of a cache, and in each server of a POP, and
 * only the episode that describes it best is raised. The others become parts of that alert. */
#pragma once

#include "collector/drift/watch.h"

typedef struct {
    watch *pop;      /* the servers together; it gets no window while there is only one */
    watch **servers; /* sorted by name */
    size_t server_count;
} pop_watches;

/* The POP's at 0, and then the servers'. NULL after the last. */
watch *pop_watch_at(const pop_watches *caches, size_t index);

/* Sets `raised` and `unannounced` on each episode that deserves an alert of its own, and `part_of`
 * on the classes that those report. An alert that a wider one now reports ends as merged. */
void inhibit_choose_alerts(const pop_watches *caches);
