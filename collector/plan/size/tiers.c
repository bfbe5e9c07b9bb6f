#include "collector/plan/size/tiers.h"

#include <math.h>

#include "collector/plan/size/cheapest.h"
#include "collector/plan/size/depths.h"
#include "core/base/random.h"

/* Each child size that is tried takes a replay, so the search ends once it gains under this share.
 */
#define WORTH_REFINING 0.001
enum { MOST_HALVINGS = 4 };

/* The cheapest size on a curve of shares, where `usd` is the cost of missing everything. */
static double cheapest_size(const gain *hit_share, double usd, double usd_per_byte,
                            double fixed_usd)
{
    if (usd <= 0)
        return 0;
    storage_cost storage = {fixed_usd / usd, usd_per_byte / usd};
    cheapest best;
    error cannot_fail; /* there are no steps */
    cheapest_find(&(cost_model){&storage, 1, hit_share, 0, SIZE_NO_LIMIT}, &best, &cannot_fail);
    return best.bytes;
}

static hierarchy_plan children_alone(const tiers_traffic *t, double child_bytes)
{
    double missed = t->bytes * fmax(0, 1 - gain_at(&t->child_hits, child_bytes));
    return (hierarchy_plan){child_bytes, 0, missed, missed};
}

static bool with_best_parent(const hierarchy_prices *p, const tiers_traffic *t, double child_bytes,
                             hierarchy_plan *plan, error *err)
{
    gain hit_share;
    if (!t->parent(t->context, child_bytes, &hit_share, err))
        return false;
    *plan = children_alone(t, child_bytes);
    plan->parent_bytes = cheapest_size(&hit_share, plan->origin_bytes * p->origin_link,
                                       p->parent_storage, p->parent_fixed_usd);
    plan->origin_bytes *= fmax(0, 1 - gain_at(&hit_share, plan->parent_bytes));
    gain_free(&hit_share);
    return true;
}

/* The children's best size if each byte that they miss costs this much. */
static double child_size(const hierarchy_prices *p, const tiers_traffic *t, double usd_per_byte)
{
    return cheapest_size(&t->child_hits, t->bytes * usd_per_byte, p->children * p->child_storage,
                         0);
}

typedef struct {
    const hierarchy_prices *prices;
    const tiers_traffic *traffic;
    hierarchy_plan best;
    double step;       /* that gave it: see try_step() */
    double last_bytes; /* the child size that was tried last */
} child_search;

/* A child's miss costs the link to the parent, and some of the link to the origin: none of it if
 * the parent always hits, and all if it never does. Trying the best size for each such price,
 * rather than a grid of sizes, lands on the corners of a curve that has cliffs. Step 0 is the first
 * price and step 1 the last. Steps below 0 are for an LRU parent, which stores what its children
 * store and so gains by their being smaller. */
static bool try_step(child_search *s, double step, error *err)
{
    const hierarchy_prices *p = s->prices;
    double price = p->child_link * pow(1 + p->origin_link / p->child_link, step);
    double bytes = child_size(p, s->traffic, price);
    hierarchy_plan plan;
    if (bytes == s->last_bytes || bytes == s->best.child_bytes)
        return true;
    s->last_bytes = bytes;
    if (!with_best_parent(p, s->traffic, bytes, &plan, err))
        return false;
    if (hierarchy_cost(p, &plan) < hierarchy_cost(p, &s->best)) {
        s->best = plan;
        s->step = step;
    }
    return true;
}

bool tiers_solve(const hierarchy_prices *p, const tiers_traffic *traffic,
                 hierarchy_plan plans[HIERARCHY_WAYS], error *err)
{
    hierarchy_plan *alone = &plans[HIERARCHY_NO_PARENT], *decentral = &plans[HIERARCHY_DECENTRAL];
    *alone = children_alone(traffic, child_size(p, traffic, p->child_link + p->origin_link));
    if (!with_best_parent(p, traffic, child_size(p, traffic, p->child_link), decentral, err))
        return false;
    child_search s = {p, traffic, *decentral, 0, NAN};
    bool ok = try_step(&s, 0.5, err) && try_step(&s, s.step > 0 ? 1 : -0.5, err);
    for (int halvings = 2; ok && halvings <= MOST_HALVINGS; halvings++) {
        double middle = s.step, width = exp2(-halvings), before = hierarchy_cost(p, &s.best);
        ok = try_step(&s, middle + width, err) &&
             (s.step != middle || try_step(&s, middle - width, err));
        if (hierarchy_cost(p, &s.best) > (1 - WORTH_REFINING) * before)
            break;
    }
    bool pays = s.best.parent_bytes > 0 && hierarchy_cost(p, &s.best) < hierarchy_cost(p, alone);
    plans[HIERARCHY_CENTRAL] = pays ? s.best : *alone;
    return ok;
}

static double use(ranking *r, const logged_request *q, uint16_t cache)
{
    return ranking_use(r, &(request){q->key, .size = q->size, .class_id = cache,
                                     .flags = q->size_known ? REQUEST_SIZE_KNOWN : 0});
}

gain tiers_replay_children(request_log *log, size_t children)
{
    ranking *r = ranking_new((rank_rules){RANK_LRU, .classes_apart = true});
    depth_counter *counter = depth_counter_new(DEPTHS_COARSE);
    size_t all = depth_counter_class(counter, "*");
    uint64_t seed = 1;
    for (size_t i = 0; i < log->count; i++) {
        logged_request *q = &log->items[i];
        q->depth = use(r, q, (uint16_t)random_below(&seed, children));
        depth_counter_add(counter, all, q->depth, (volume){1, q->bytes});
    }
    ranking_free(r);
    return depth_counter_byte_share(counter);
}

bool tiers_replay_parent(void *log, double child_bytes, gain *hit_share, error *err)
{
    (void)err;
    const request_log *requests = log;
    ranking *r = ranking_new((rank_rules){RANK_LRU});
    depth_counter *counter = depth_counter_new(DEPTHS_COARSE);
    size_t all = depth_counter_class(counter, "*");
    for (size_t i = 0; i < requests->count; i++) {
        const logged_request *q = &requests->items[i];
        if (q->depth > child_bytes)
            depth_counter_add(counter, all, use(r, q, 0), (volume){1, q->bytes});
    }
    ranking_free(r);
    *hit_share = depth_counter_byte_share(counter);
    return true;
}
