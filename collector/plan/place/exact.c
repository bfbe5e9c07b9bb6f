/* The paper's tables T' and T'' (section 6.2), filled in only where they matter.
 *
 * POPs are independent but for the budget. For each POP and number of servers a cell holds the best
 * saving found and a bound. Sharing out the servers by the savings gives a plan, and by the bounds
 * a bound on every plan. The cells that the second sharing picks are then worked on: first by the
 * linear relaxation, whose prices also bound all the POP's other cells, then by ever wider
 * knapsack searches, until the two sharings agree. */
#include "collector/plan/place/exact.h"

#include <math.h>
#include <string.h>

#include "collector/plan/place/knapsack.h"
#include "core/base/mem.h"

static const size_t widths[] = {0, 16, 128, 1024, 8192, 65536};
enum { SHARING_WIDTH = 4096 };
#define ROUND_OFF 1e-10
#define SURVEY_SLACK 0.002

typedef struct {
    double saving_usd, bound_usd;
    uint8_t *items; /* for each group; NULL if it caches nothing */
    size_t tries;   /* the next index in `widths` */
} cell;

/* A group is a pair that saves something, and its items are the pair's sizes. */
typedef struct {
    knapsack k;
    size_t *pairs;
    cell *cells; /* from 0 servers to enough for every group */
    size_t cell_count;
} pop_table;

struct place_exact {
    const place_problem *p;
    place_prices prices;
    pop_table *pops;
    size_t pop_count;
    double most_usd; /* the saving if servers were free */
    double work;
};

static void build_table(place_exact *e, pop_table *t, size_t first, size_t end)
{
    knapsack_item all = {0};
    t->pairs = mem_array(end - first, sizeof *t->pairs);
    for (size_t i = first; i < end; i++) {
        const place_pair *pair = &e->p->pairs[i];
        if (place_saving_usd(e->p, pair, pair->size_count, &e->prices) <= 0)
            continue;
        t->pairs[t->k.group_count] = i;
        knapsack_add_group(&t->k);
        knapsack_item item = {0};
        for (size_t size = 1; size <= pair->size_count; size++) {
            item = (knapsack_item){place_saving_usd(e->p, pair, size, &e->prices),
                                   {pair->load_bps, place_size_of(e->p, pair, size)->disk_bytes}};
            knapsack_add_item(&t->k, item);
        }
        all.value += item.value;
        all.weight[0] += item.weight[0];
        all.weight[1] += item.weight[1];
    }
    t->cell_count = 1 + (size_t)place_servers_for(all.weight[0], all.weight[1], &e->prices);
    t->cells = mem_array(t->cell_count, sizeof *t->cells);
    for (size_t n = 1; n < t->cell_count; n++)
        t->cells[n].bound_usd = all.value;
    e->most_usd += all.value;
}

place_exact *place_exact_new(const place_problem *p, const place_prices *prices)
{
    place_exact *e =
        MEM_NEW(place_exact, p, *prices, mem_array(p->pops->names.count, sizeof *e->pops));
    for (size_t first = 0, end = 0; first < p->pair_count; first = end) {
        while (end < p->pair_count && p->pairs[end].pop == p->pairs[first].pop)
            end++;
        build_table(e, &e->pops[e->pop_count++], first, end);
    }
    return e;
}

void place_exact_free(place_exact *e)
{
    if (!e)
        return;
    for (pop_table *t = e->pops; t < e->pops + e->pop_count; t++) {
        for (size_t n = 0; n < t->cell_count; n++)
            free(t->cells[n].items);
        free(t->cells);
        free(t->pairs);
        knapsack_clear(&t->k);
    }
    free(e->pops);
    free(e);
}

static void tighten_bounds(place_exact *e, pop_table *t, size_t servers, const knapsack_result *r)
{
    double slope = r->prices[0] * e->prices.server_bps + r->prices[1] * e->prices.server_bytes;
    double surplus = knapsack_surplus(&t->k, r->prices);
    for (size_t n = 1; n < t->cell_count; n++) {
        /* The relaxation left out the items that do not fit, so it holds only for fewer servers. */
        double bound = n > servers ? surplus + slope * (double)n
                                   : fmin(r->bound, r->relaxed - slope * (double)(servers - n));
        if (bound < t->cells[n].bound_usd)
            t->cells[n].bound_usd = bound;
    }
    e->work += (double)(t->cell_count + t->k.item_count);
}

static void work_on(place_exact *e, pop_table *t, size_t servers, double slack,
                    const place_deadline *deadline)
{
    cell *c = &t->cells[servers];
    AUTO_FREE uint32_t *choice = mem_array(t->k.group_count, sizeof *choice);
    t->k.capacity[0] = (double)servers * e->prices.server_bps;
    t->k.capacity[1] = (double)servers * e->prices.server_bytes;
    knapsack_effort effort = {widths[c->tries], slack, c->saving_usd, deadline};
    knapsack_result r = knapsack_solve(&t->k, effort, choice);
    c->tries += !place_deadline_passed(deadline);
    e->work += r.work;
    if (r.value > c->saving_usd) {
        c->saving_usd = r.value;
        c->items = mem_resize(c->items, t->k.group_count, 1);
        for (size_t i = 0; i < t->k.group_count; i++)
            c->items[i] = (uint8_t)choice[i];
    }
    tighten_bounds(e, t, servers, &r);
}

/* Closer together at first, where the savings bend most. */
static size_t survey_point(const pop_table *t, size_t index, size_t points)
{
    return (size_t)ceil(pow((double)index / (double)points, 1.5) * (double)(t->cell_count - 1));
}

void place_exact_survey(place_exact *e, size_t points, const place_deadline *deadline)
{
    for (size_t i = 1; i <= points && !place_deadline_passed(deadline); i++)
        for (pop_table *t = e->pops; t < e->pops + e->pop_count; t++) {
            size_t servers = survey_point(t, i, points);
            if (servers && !t->cells[servers].tries)
                work_on(e, t, servers, SURVEY_SLACK * t->cells[servers].bound_usd, NULL);
        }
}

/* Chooses each POP's servers for the most net benefit, by the cells' bounds or by their savings. */
static knapsack_result share_out(place_exact *e, const place_question *q, bool by_bounds,
                                 double slack, uint32_t *servers)
{
    knapsack k = {.capacity = {fmin(q->max_servers, PLACE_MAX_SERVERS), 0}};
    for (const pop_table *t = e->pops; t < e->pops + e->pop_count; t++) {
        knapsack_add_group(&k);
        double most = 0;
        for (size_t n = 1; n < t->cell_count && (double)n <= k.capacity[0]; n++) {
            double net = (by_bounds ? t->cells[n].bound_usd : t->cells[n].saving_usd) -
                         q->server_usd * (double)n;
            if (net > most)
                knapsack_add_item(&k, (knapsack_item){most = net, {(double)n, 0}});
        }
        e->work += (double)t->cell_count;
    }
    knapsack_result r = knapsack_solve(&k, (knapsack_effort){SHARING_WIDTH, slack}, servers);
    for (size_t i = 0; i < k.group_count; i++)
        servers[i] = (uint32_t)k.items[knapsack_start(&k, i) + servers[i]].weight[0];
    e->work += r.work;
    knapsack_clear(&k);
    return r;
}

/* Works on those of the picked cells that are further than `slack` from their bounds and have had
 * the fewest tries. False if none can be taken further. */
static bool refine(place_exact *e, const uint32_t *picked, double slack,
                   const place_deadline *deadline)
{
    for (size_t tries = 0; tries < COUNT_OF(widths); tries++) {
        bool worked = false;
        for (size_t i = 0; i < e->pop_count; i++) {
            const cell *c = &e->pops[i].cells[picked[i]];
            if (c->tries != tries ||
                c->bound_usd - c->saving_usd <= fmax(slack, ROUND_OFF * c->bound_usd))
                continue;
            if (place_deadline_passed(deadline))
                return true;
            work_on(e, &e->pops[i], picked[i], slack / 2, deadline);
            worked = true;
        }
        if (worked)
            return true;
    }
    return false;
}

static void write_plan(const place_exact *e, const place_question *q, const uint32_t *servers,
                       place_plan *plan)
{
    memset(plan->sizes, 0, e->p->pair_count);
    for (size_t i = 0; i < e->pop_count; i++) {
        const uint8_t *items = e->pops[i].cells[servers[i]].items;
        for (size_t group = 0; items && group < e->pops[i].k.group_count; group++)
            plan->sizes[e->pops[i].pairs[group]] = items[group];
    }
    place_prices prices = e->prices;
    prices.server_usd = q->server_usd;
    place_plan_settle(e->p, &prices, plan);
}

place_proof place_exact_solve(place_exact *e, const place_question *q, place_plan *plan)
{
    AUTO_FREE uint32_t *picked = mem_array(e->pop_count, sizeof *picked);
    AUTO_FREE uint32_t *best = mem_array(e->pop_count, sizeof *best);
    place_proof proof = {0, e->most_usd};
    double free_until = e->work + q->free_work;
    for (bool stuck = false;;) {
        double tolerance = e->work < free_until ? 0 : fmin(q->tolerance, 1);
        double slack = tolerance * proof.net_usd;
        proof.bound_usd = fmin(proof.bound_usd, share_out(e, q, true, slack / 4, picked).bound);
        proof.net_usd = share_out(e, q, false, slack / 4, best).value;
        double gap = proof.bound_usd - proof.net_usd;
        bool late = place_deadline_passed(q->deadline);
        proof.status = gap <= 2 * ROUND_OFF * e->most_usd      ? PLACE_OPTIMAL
                       : gap <= q->tolerance * proof.bound_usd ? PLACE_WITHIN_TOLERANCE
                       : late                                  ? PLACE_TIME_LIMIT
                                                               : PLACE_MEMORY_LIMIT;
        if (proof.status == PLACE_OPTIMAL || gap <= tolerance * proof.bound_usd || late || stuck)
            break;
        stuck = !refine(e, picked, slack / 2 / (double)e->pop_count, q->deadline);
    }
    if (plan) {
        write_plan(e, q, best, plan);
        proof.net_usd = plan->net_usd;
    }
    if (proof.status == PLACE_OPTIMAL || proof.bound_usd < proof.net_usd)
        proof.bound_usd = proof.net_usd;
    return proof;
}
