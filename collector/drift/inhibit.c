#include "collector/drift/inhibit.h"

/* The servers' episodes explain the POP's if they have this share of its lost requests. */
#define EXPLAINED_SHARE 0.7

/* Whether the cache has an alert for this class's episode. A fault of the cache is the same fault
 * whichever class its alert names. */
static bool has_alert_for(const watch *w, uint64_t key, episode_slot slot, alert_cause cause)
{
    for (const class_watch *c = w->classes; c < w->classes + w->class_count; c++) {
        const episode *e = &c->episodes[slot];
        bool same_fault = alert_blames_cache(cause) && e->figures.cause == cause;
        if (e->open && e->raised &&
            (c->key == key || (same_fault && (key == RECORD_WHOLE || c == w->classes))))
            return true;
    }
    return false;
}

static bool is_explained_by_classes(const watch *w, episode_slot slot)
{
    size_t open = 0, hurt = 0;
    for (const class_watch *c = w->classes + 1; c < w->classes + w->class_count; c++) {
        const trend *t = &c->trends[slot];
        open += c->episodes[slot].open;
        hurt +=
            t->fallen || (t->recent[0].since_s == w->health.last.start_s &&
                          evidence_fall(&t->recent[0], BY_REQUESTS) >= w->settings->least_drop / 2);
    }
    const trend *t = &w->classes[0].trends[slot];
    if (alert_blames_cache(w->classes[0].episodes[slot].figures.cause))
        return open == 1 && hurt == 1;
    /* All traffic can fall while no class does, if the mix shifts. So wait a few windows for a
     * class. */
    return open || t->fall.windows <= TREND_RECENT ||
           evidence_fall(&t->fall, t->weight) < 2 * w->settings->least_drop;
}

static bool is_explained_by_servers(const pop_watches *caches, const class_watch *c,
                                    episode_slot slot)
{
    const episode *whole = &c->episodes[slot];
    double lost = 0, raised_lost = 0;
    size_t count = 0;
    for (size_t i = 0; i < caches->server_count; i++) {
        const class_watch *part = watch_find(caches->servers[i], c->key);
        const episode *e = part ? &part->episodes[slot] : NULL;
        if (!e || !e->open)
            continue;
        count++;
        lost += e->lost;
        if (has_alert_for(caches->servers[i], c->key, slot, e->figures.cause))
            raised_lost += e->lost;
    }
    if (slot == SLOT_SILENCE)
        return count == 1;
    return count && (2 * count <= caches->server_count ? lost : raised_lost) >=
                        EXPLAINED_SHARE * whole->lost;
}

bool is_inhibited(const pop_watches *caches, const watch *w, const class_watch *c,
                  episode_slot slot)
{
    alert_cause cause = c->episodes[slot].figures.cause;
    if (has_alert_for(w, c->key, slot, cause) ||
        (c == w->classes && slot < (episode_slot)TREND_SLOTS && is_explained_by_classes(w, slot)))
        return true;
    if (w == caches->pop)
        return is_explained_by_servers(caches, c, slot);
    return has_alert_for(caches->pop, c->key, slot, cause);
}
