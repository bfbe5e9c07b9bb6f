#include "collector/drift/inhibit.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

/* In standard deviations: a fall that bears out one that is proved elsewhere, and one that is
 * tested again at every window. */
#define SUPPORTING_SIGMAS 2.5
#define REPEATED_SIGMAS 4.5

typedef struct {
    episode_place *items;
    size_t count;
} place_list;

watch *pop_watch_at(const pop_watches *caches, size_t index)
{
    return !index ? caches->pop : index <= caches->server_count ? caches->servers[index - 1] : NULL;
}

static bool is_of_hit_rate(episode_place at)
{
    return at.slot < (episode_slot)TREND_SLOTS;
}

static bool is_of_all_traffic(episode_place at)
{
    return at.class->key == RECORD_WHOLE;
}

/* Whether the latest window is the one that proved it. */
static bool is_new(episode_place at)
{
    return at.watch->judged_s <= episode_at(at)->figures.fired_s;
}

/* ---- Which episodes are one incident ---- */

static bool began_together(episode_place a, episode_place b)
{
    const coverage *last = &a.watch->health.last;
    return fabs(episode_at(a)->figures.since_s - episode_at(b)->figures.since_s) <=
           fmax(RECORD_HOUR_S, TREND_RECENT * (last->end_s - last->start_s));
}

/* Whether an alert of `whole` reports `part` too. */
static bool covers(episode_place whole, episode_place part)
{
    const episode *w = episode_at(whole), *p = episode_at(part);
    if (w == p || (whole.watch->server && whole.watch != part.watch))
        return false;
    bool same_class = whole.class->key == part.class->key;
    if (same_class && whole.slot == part.slot)
        return true;
    /* Lines that cannot be read have no time, so they leave a gap too. */
    if (whole.slot == SLOT_SKIPPING && part.slot == SLOT_SILENCE)
        return whole.watch == part.watch && w->figures.skipped_share > 0.5 &&
               began_together(whole, part);
    if (alert_blames_cache(w->figures.cause) && alert_blames_cache(p->figures.cause))
        return same_class || is_of_all_traffic(whole) || p->figures.cause == CAUSE_RESIZED ||
               began_together(whole, part);
    if (p->figures.cause != CAUSE_NEIGHBOURS || !p->culprit_key || whole.slot != part.slot)
        return false;
    return w->figures.cause == CAUSE_NEIGHBOURS
               ? w->culprit_key == p->culprit_key
               : whole.class->key == p->culprit_key && w->lost >= p->lost;
}

static bool is_covered(const place_list *alerts, episode_place at)
{
    for (size_t i = 0; i < alerts->count; i++)
        if (covers(alerts->items[i], at))
            return true;
    return false;
}

/* ---- All traffic, or a class ---- */

static bool is_explained_by_classes(episode_place at)
{
    const watch *w = at.watch;
    size_t open = 0, hurt = 0;
    for (const class_watch *c = w->classes + 1; c < w->classes + w->class_count; c++) {
        const trend *t = &c->trends[at.slot];
        open += c->episodes[at.slot].open;
        hurt +=
            t->fallen || (t->recent[0].since_s == w->health.last.start_s &&
                          evidence_fall(&t->recent[0], BY_REQUESTS) >= w->settings->least_drop / 2);
    }
    const trend *t = &at.class->trends[at.slot];
    if (alert_blames_cache(episode_at(at)->figures.cause))
        return open == 1 && hurt == 1;
    /* All traffic can fall while no class does, if the mix shifts. So wait a few windows for a
     * class. */
    return open || t->fall.windows <= TREND_RECENT ||
           evidence_fall(&t->fall, t->weight) < 2 * w->settings->least_drop;
}

/* ---- The POP, or some servers ---- */

/* What the servers show of one class in one slot. */
typedef struct {
    size_t open, raised;
    size_t down;   /* those that are open, and those whose fall is not yet proved */
    evidence rest; /* the others' last windows, pooled */
} server_census;

static bool is_down(const class_watch *c, episode_place like)
{
    if (c->episodes[like.slot].open || !is_of_hit_rate(like))
        return c->episodes[like.slot].open;
    int weight = episode_at(like)->figures.weight;
    return evidence_shows_fall(&c->trends[like.slot].streaks[weight], weight,
                               like.watch->settings->least_drop, SUPPORTING_SIGMAS);
}

static server_census take_census(const pop_watches *caches, episode_place like)
{
    server_census census = {0};
    for (size_t i = 0; i < caches->server_count; i++) {
        const class_watch *c = watch_find(caches->servers[i], like.class->key);
        if (!c)
            continue;
        bool down = is_down(c, like);
        census.open += c->episodes[like.slot].open;
        census.raised += c->episodes[like.slot].raised;
        census.down += down;
        for (int k = 0; !down && is_of_hit_rate(like) && k < TREND_RECENT; k++)
            if (c->trends[like.slot].recent[k].since_s >= episode_at(like)->figures.since_s)
                evidence_pool(&census.rest, &c->trends[like.slot].recent[k]);
    }
    return census;
}

/* Whether the servers that are not down by themselves are so together. */
static bool is_rest_down(const server_census *census, episode_place at)
{
    return !census->down || evidence_shows_fall(&census->rest, episode_at(at)->figures.weight,
                                                at.watch->settings->least_drop, REPEATED_SIGMAS);
}

/* Whether a POP's episode is that of most servers, and not a few servers' large one. */
static bool is_widespread(const pop_watches *caches, episode_place at)
{
    server_census census = take_census(caches, at);
    if (at.slot == SLOT_SILENCE)
        return census.open != 1;
    if (at.slot == SLOT_SKIPPING)
        return !census.open ||
               (2 * census.open > caches->server_count && census.raised < census.open);
    return 2 * (is_new(at) ? census.down : census.open) > caches->server_count ||
           is_rest_down(&census, at);
}

/* A server's new episode waits one window for the POP's, if most servers seem to share it. */
static bool should_wait_for_pop(const pop_watches *caches, episode_place at)
{
    if (!is_of_hit_rate(at) || !is_new(at) || caches->pop->verdict < DRIFT_WARMING)
        return false;
    size_t down = take_census(caches, at).down;
    return down > 1 && 2 * down > caches->server_count;
}

static bool deserves_alert(const pop_watches *caches, episode_place at)
{
    if (is_of_all_traffic(at) && is_of_hit_rate(at) && is_explained_by_classes(at))
        return false;
    return at.watch->server ? !should_wait_for_pop(caches, at) : is_widespread(caches, at);
}

/* ---- Choosing ---- */

static bool is_squeezed(episode_place at)
{
    return episode_at(at)->figures.cause == CAUSE_NEIGHBOURS;
}

/* All traffic, then causes before their victims, then the greatest loss. */
COMPARATOR(best_first, episode_place, is_of_all_traffic(*b) - is_of_all_traffic(*a),
           is_squeezed(*a) - is_squeezed(*b), COMPARE(episode_at(*b)->lost, episode_at(*a)->lost),
           ASCENDING(class->key), ASCENDING(slot));

/* The POP's first, and each cache's in the order in which they should be raised. */
static place_list list_open(const pop_watches *caches)
{
    place_list open = {0};
    watch *w;
    for (size_t i = 0; (w = pop_watch_at(caches, i)); i++) {
        size_t first = open.count;
        for (class_watch *c = w->classes; c < w->classes + w->class_count; c++)
            for (episode_slot slot = 0; slot < SLOTS; slot++)
                if (c->episodes[slot].open)
                    *MEM_PUSH(open.items, open.count) = (episode_place){w, c, slot};
        if (open.count > first)
            mem_sort(open.items + first, open.count - first, sizeof *open.items, best_first);
    }
    return open;
}

static void mark_servers(const pop_watches *caches, episode_place at, uint64_t tag)
{
    server_census census = take_census(caches, at);
    bool all = is_rest_down(&census, at);
    for (size_t i = 0; i < caches->server_count; i++) {
        class_watch *c = watch_find(caches->servers[i], at.class->key);
        if (c && (all || is_down(c, at))) {
            c->part_of[at.slot] = tag;
            caches->servers[i]->unsaved = true;
        }
    }
}

static void mark_parts(const pop_watches *caches, const place_list *open, episode_place at)
{
    const episode *whole = episode_at(at);
    uint64_t tag = episode_tag(at);
    if (!at.watch->server && whole->unannounced)
        mark_servers(caches, at, tag);
    for (const episode_place *part = open->items; part < open->items + open->count; part++) {
        episode *e = episode_at(*part);
        bool merges = whole->unannounced && is_of_hit_rate(at) && !e->unannounced;
        if ((e->raised && !merges) || !covers(at, *part))
            continue;
        if (e->raised && episode_is_ongoing(e))
            episode_end(e, OUTCOME_MERGED, at.watch->judged_s);
        part->watch->unsaved |= part->class->part_of[part->slot] != tag;
        part->class->part_of[part->slot] = tag;
    }
}

void inhibit_choose_alerts(const pop_watches *caches)
{
    place_list open = list_open(caches), alerts = {0};
    for (size_t i = 0; i < open.count; i++)
        if (episode_at(open.items[i])->raised)
            *MEM_PUSH(alerts.items, alerts.count) = open.items[i];
    for (size_t i = 0; i < open.count; i++) {
        episode_place at = open.items[i];
        episode *e = episode_at(at);
        if (e->raised || !e->alertable || is_covered(&alerts, at) || !deserves_alert(caches, at))
            continue;
        e->raised = e->unannounced = true;
        *MEM_PUSH(alerts.items, alerts.count) = at;
    }
    for (size_t i = 0; i < alerts.count; i++)
        mark_parts(caches, &open, alerts.items[i]);
    free(open.items);
    free(alerts.items);
}
