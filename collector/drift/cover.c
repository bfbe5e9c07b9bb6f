#include "collector/drift/cover.h"

#include <math.h>

/* The parts explain the whole if they bear this much of its toll. */
#define MOST_OF_IT 0.7

/* Whether the cache has an alert that speaks for this class's episode. A fault of the cache is the
 * same fault whichever class it was named after. */
static bool has_alert_for(const watch *w, uint64_t key, episode_slot slot, alert_cause cause)
{
    for (const watch_class *c = w->classes; c < w->classes + w->class_count; c++) {
        const episode *e = &c->is.episodes[slot];
        bool same_fault = alert_blames_cache(cause) && e->figures.cause == cause;
        if (e->open && e->raised &&
            (c->is.key == key || (same_fault && (key == RECORD_WHOLE || c == w->classes))))
            return true;
    }
    return false;
}

static bool is_explained_by_classes(const cover_scene *scene, const watch *w, episode_slot slot)
{
    size_t open = 0, hurt = 0;
    for (const watch_class *c = w->classes + 1; c < w->classes + w->class_count; c++) {
        const trend *t = &c->is.trends[slot];
        open += c->is.episodes[slot].open;
        hurt += t->fallen || (t->recent[0].since_s == w->state.health.last.start_s &&
                              evidence_fall(&t->recent[0], BY_REQUESTS) >= scene->least_drop / 2);
    }
    const trend *t = &w->classes[0].is.trends[slot];
    if (alert_blames_cache(w->classes[0].is.episodes[slot].figures.cause))
        return open == 1 && hurt == 1;
    /* The whole can fall while no class does, if the mix shifts. The classes get time to show. */
    return open || t->fall.windows <= TREND_RECENT ||
           evidence_fall(&t->fall, t->weight) < 2 * scene->least_drop;
}

static bool is_explained_by_servers(const cover_scene *scene, const watch_class *c,
                                    episode_slot slot)
{
    const episode *whole = &c->is.episodes[slot];
    double toll = 0, raised_toll = 0;
    size_t count = 0;
    for (size_t i = 0; i < scene->server_count; i++) {
        const watch_class *part = watch_find(scene->servers[i], c->is.key);
        const episode *e = part ? &part->is.episodes[slot] : NULL;
        if (!e || !e->open)
            continue;
        count++;
        toll += e->toll;
        if (has_alert_for(scene->servers[i], c->is.key, slot, e->figures.cause))
            raised_toll += e->toll;
    }
    if (slot == SLOT_SILENCE)
        return count == 1;
    return count &&
           (2 * count <= scene->server_count ? toll : raised_toll) >= MOST_OF_IT * whole->toll;
}

bool cover_hides(const cover_scene *scene, const watch *w, const watch_class *c, episode_slot slot)
{
    alert_cause cause = c->is.episodes[slot].figures.cause;
    if (has_alert_for(w, c->is.key, slot, cause) ||
        (c == w->classes && slot < (episode_slot)TREND_SLOTS &&
         is_explained_by_classes(scene, w, slot)))
        return true;
    if (w == scene->pop)
        return is_explained_by_servers(scene, c, slot);
    return scene->pop && has_alert_for(scene->pop, c->is.key, slot, cause);
}
