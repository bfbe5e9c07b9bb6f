/* One incident shows in many places: in each class of a cache, and in each server of a POP. This
 * picks the episode that says it best, so that it makes one alert. */
#pragma once

#include "collector/drift/watch.h"

typedef struct {
    watch *pop; /* NULL while there has been only one server */
    watch **servers;
    size_t server_count;
    double least_drop;
} cover_scene;

/* Whether an open episode adds nothing to the others. Ask of the POP before its servers, and of all
 * traffic before the classes, and mark each that is raised before asking of the next. */
bool cover_hides(const cover_scene *scene, const watch *w, const watch_class *c, episode_slot slot);
