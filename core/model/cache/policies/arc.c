/* Adaptive Replacement Cache (Megiddo and Modha, 2003, Figure 4), in bytes. A request for a ghost
 * moves the target size of the recent list by a step times the object's size. In arc-unit it moves
 * by that many bytes, as in libCacheSim, and so hardly at all unless objects are tiny. Nor does
 * arc-unit bound its ghosts' bytes. */
#include <math.h>

#include "core/model/cache/policy.h"

enum { RECENT, FREQUENT, RECENT_GHOSTS, FREQUENT_GHOSTS };

static double bytes_of(const cache_view *c, unsigned queue)
{
    return (double)c->queues[queue].bytes;
}

static void adapt(cache_view *c, const cache_object *ghost, double unit_bytes)
{
    double *target = c->state;
    bool recent = ghost->queue == RECENT_GHOSTS;
    double ratio =
        bytes_of(c, recent ? FREQUENT_GHOSTS : RECENT_GHOSTS) / fmax(bytes_of(c, ghost->queue), 1);
    double step = unit_bytes * fmax(ratio, 1);
    *target = fmin(fmax(*target + (recent ? step : -step), 0), (double)c->capacity);
}

static void ghost_hit(cache_view *c, const cache_object *ghost)
{
    adapt(c, ghost, (double)ghost->size);
}

static void ghost_hit_by_unit(cache_view *c, const cache_object *ghost)
{
    adapt(c, ghost, 1);
}

static void hit(cache_view *c, cache_object *o)
{
    cache_push(c, o, FREQUENT);
}

static void insert(cache_view *c, cache_object *o)
{
    cache_push(c, o, c->ghost_queue == NO_QUEUE ? RECENT : FREQUENT);
}

static void replace(cache_view *c)
{
    double target = *(const double *)c->state, recent = bytes_of(c, RECENT);
    bool too_long = recent > target || (recent == target && c->ghost_queue == FREQUENT_GHOSTS);
    if (!c->queues[FREQUENT].oldest || (c->queues[RECENT].oldest && too_long))
        cache_evict_to_ghost(c, cache_oldest(c, RECENT), RECENT_GHOSTS, INFINITY);
    else
        cache_evict_to_ghost(c, cache_oldest(c, FREQUENT), FREQUENT_GHOSTS, INFINITY);
}

static void evict(cache_view *c)
{
    double first = bytes_of(c, RECENT) + bytes_of(c, RECENT_GHOSTS), capacity = (double)c->capacity;
    double both = first + bytes_of(c, FREQUENT) + bytes_of(c, FREQUENT_GHOSTS);
    bool is_new = c->ghost_queue == NO_QUEUE;
    if (is_new && first + (double)c->incoming_bytes > capacity) {
        if (c->queues[RECENT_GHOSTS].oldest) {
            cache_drop(c, cache_oldest(c, RECENT_GHOSTS));
        } else if (c->queues[RECENT].oldest) {
            cache_drop(c, cache_oldest(c, RECENT));
            return;
        }
    } else if (is_new && both >= 2 * capacity && c->queues[FREQUENT_GHOSTS].oldest) {
        cache_drop(c, cache_oldest(c, FREQUENT_GHOSTS));
    }
    replace(c);
}

static void trim_ghosts(cache_view *c, unsigned queue, double most_bytes)
{
    while (c->queues[queue].oldest && bytes_of(c, queue) > most_bytes)
        cache_drop(c, cache_oldest(c, queue));
}

/* One ghost for each eviction does not bound the ghosts' bytes, as it bounds the paper's pages. */
static void evict_within_bounds(cache_view *c)
{
    evict(c);
    double capacity = (double)c->capacity;
    trim_ghosts(c, RECENT_GHOSTS, capacity - bytes_of(c, RECENT));
    trim_ghosts(c, FREQUENT_GHOSTS,
                2 * capacity - (double)c->held_bytes - bytes_of(c, RECENT_GHOSTS));
}

const policy arc_policy = {"arc",
                           NULL,
                           hit,
                           insert,
                           evict_within_bounds,
                           .state_bytes = sizeof(double),
                           .ghost_hit = ghost_hit};
const policy arc_unit_policy = {"arc-unit",
                                NULL,
                                hit,
                                insert,
                                evict,
                                .state_bytes = sizeof(double),
                                .ghost_hit = ghost_hit_by_unit};
