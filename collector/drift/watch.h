/* The detector's state for one cache: a server's, or those of a POP together. */
#pragma once

#include "collector/drift/class_watch.h"
#include "collector/drift/drift.h"
#include "collector/drift/health.h"

/* codec.c lists the members that are stored. */
typedef struct watch {
    char *server; /* NULL for the POP */
    const drift_settings *settings;
    const drift_hooks *hooks;
    health health;
    int64_t hour_s, hour_length_s; /* of `hour` */
    double judged_s;               /* how far the latest window's log reached */
    double eviction_age_s;         /* in the latest window */
    double first_cache_bytes;      /* the size that its snapshots gave first */
    uint64_t stream;               /* of the latest snapshot, and since when it has come */
    double stream_began_s;
    class_watch *classes; /* all traffic first */
    size_t class_count;
    record hour; /* the windows that have not yet gone to keep_hour() */
    /* The baseline while there is no earlier day: a decaying sum of the windows, and what that was
     * before any class began to fall. */
    record recent, before_fall;
    double recent_until_s;
    double usual_from_s;   /* hours before this are no baseline, as the cache had another size */
    double reconfigured_s; /* when its fitted model last changed, as each snapshot says; or 0 */
    drift_verdict verdict; /* on the latest window */
    bool unsaved;
} watch;

/* Where an episode is. Zeroed, there is none. */
typedef struct {
    watch *watch;
    class_watch *class;
    episode_slot slot;
} episode_place;

static inline episode *episode_at(episode_place at)
{
    return &at.class->episodes[at.slot];
}

/* Tells an episode from the others of its cache, and a POP's from its servers'. Never 0. */
uint64_t episode_tag(episode_place at);

/* Whether an alert with that tag has reported a class. */
static inline bool class_is_part_of(const class_watch *c, uint64_t tag)
{
    for (episode_slot slot = 0; slot < SLOTS; slot++)
        if (c->part_of[slot] == tag)
            return true;
    return false;
}

/* It borrows the settings and the hooks. */
watch *watch_new(const char *server, const drift_settings *settings, const drift_hooks *hooks);
void watch_free(watch *w);

/* The end of its latest window, or 0. */
double watch_until_s(const watch *w);

/* NULL if there is no such class. */
class_watch *watch_find(const watch *w, uint64_t key);
class_watch *watch_add_class(watch *w, uint64_t key, const char *name);

/* The record of an earlier hour. Empty if none was kept for windows of the length of `like`. */
record watch_find_hour(const watch *w, double time_s, const coverage *like);

/* Takes the cache's present size as the usual: ends the episodes of its faults, and forgets the
 * earlier days. */
void watch_accept_size(watch *w);

/* Takes the next window. `r` is empty if nothing of it can be trusted. */
drift_verdict watch_add(watch *w, const record *r, const coverage *covered);
