/* Successive linear programming.
 *
 * With each site's eviction age fixed, the best shares by hash are a linear programme. Alone that
 * would never leave the ages it began with, since it fills every cache exactly. So each programme
 * also has a column for a change in each site's age, with the first-order effect on its bytes and
 * misses. That change is held within a radius, which shrinks whenever the age turns back.
 *
 * Every rule but the pins can be broken at a steep price, so a programme always has a solution and
 * the search can start anywhere. A class at a site is two columns: the share that is there today,
 * which saves a refill and a move, and any more. Large programmes take columns in as they pay. */
#include <assert.h>
#include <math.h>
#include <string.h>

#include "collector/plan/provision/solve/lp.h"
#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"

enum { MOST_STEPS = 48, ROAMING_STEPS = 14, FEW_PAIRS = 400, PRICING_ROUNDS = 4 };
enum { KEPT, MORE, KINDS };

/* In knots of the model. */
#define FIRST_RADIUS 2.0
#define WIDEST_RADIUS 6.0
#define LAST_RADIUS 2e-3

/* For a whole unit of each row, where the cost of missing everything is 1. */
#define PRICE_OF_MISS_RATE 30
#define PRICE_OF_CACHE 300
#define PRICE_OF_MOVES 1000
#define PRICE_OF_CAPACITY 3000

typedef struct {
    double place, radius, last_change;
    double anchored_bps;
    int cache_row, first_capacity_row, age_column;
} site_state;

typedef struct {
    const prov_problem *p;
    const prov_curves *curves;
    bool blind; /* to the caches: only moves cost */
    prov_best *best;
    double load_bps;
    double *shares, *low; /* `low` has the shares that redundancy anchors */
    site_state *sites;
    int *limit_rows, move_row, first_share_column, first_elastic_column;
    size_t *ids, id_count; /* of the share columns: pair * KINDS + kind */
    bool *present;         /* by id */
    double *duals;         /* by row */
    prov_column column;
    prov_part *parts;
    double *scratch; /* two numbers for each site or domain */
} refiner;

static void bounds_of(const refiner *r, size_t id, double *low, double *high)
{
    size_t at = id / KINDS;
    double kept = fmin(r->p->today[at], r->p->high[at]);
    *low = id % KINDS == KEPT ? fmin(r->low[at], kept) : fmax(0, r->low[at] - kept);
    *high = id % KINDS == KEPT ? kept : r->p->high[at] - kept;
}

static void describe_share(refiner *r, size_t id)
{
    const prov_problem *p = r->p;
    assert(p->site_count > 0);
    size_t j = id / KINDS / p->site_count, i = id / KINDS % p->site_count;
    const prov_class *c = &p->classes[j];
    prov_use use = r->blind ? (prov_use){0} : prov_use_at(r->curves, j, r->sites[i].place);
    double saved = id % KINDS == KEPT ? c->refill_bytes * p->refill_bps_per_byte : 0;
    prov_column_start(&r->column, (use.miss_bps - saved) / r->load_bps * (double)p->site_count);
    prov_column_put(&r->column, (int)j + 1, 1);
    prov_column_put(&r->column, r->sites[i].cache_row, use.bytes / p->sites[i].cache_bytes);
    for (size_t h = 0; h < p->hour_count; h++)
        prov_column_put(&r->column, r->sites[i].first_capacity_row + (int)h,
                        p->demand_bps[h * p->class_count + j] / r->load_bps *
                            (double)p->site_count);
    if (r->limit_rows[j])
        prov_column_put(&r->column, r->limit_rows[j], use.miss_bps / c->load_bps);
    if (id % KINDS == KEPT)
        prov_column_put(&r->column, r->move_row, c->load_bps / r->load_bps);
}

static double reduced_cost(refiner *r, size_t id)
{
    describe_share(r, id);
    double cost = r->column.cost;
    for (int n = 1; n <= r->column.count; n++)
        cost -= r->duals[r->column.rows[n]] * r->column.values[n];
    return cost;
}

static void take_in(refiner *r, glp_prob *lp, size_t id)
{
    double low, high;
    bounds_of(r, id, &low, &high);
    if (r->present[id] || high <= 0)
        return;
    describe_share(r, id);
    prov_lp_add_column(lp, &r->column, low, high);
    r->present[id] = true;
    r->ids[r->id_count++] = id;
}

static void add_elastic(refiner *r, glp_prob *lp, int row, size_t count, double sign, double price)
{
    prov_column_start(&r->column, price * (double)r->p->site_count);
    for (size_t n = 0; row && n < count; n++)
        prov_column_put(&r->column, row + (int)n, sign);
    if (row)
        prov_lp_add_column(lp, &r->column, 0, INFINITY);
}

static void build(refiner *r, glp_prob *lp)
{
    const prov_problem *p = r->p;
    double today_bps = 0;
    for (size_t j = 0; j < p->class_count; j++)
        prov_lp_add_row(lp, p->classes[j].whole, p->classes[j].whole);
    for (size_t at = 0; at < p->class_count * p->site_count; at++)
        today_bps += p->today[at] * p->classes[at / p->site_count].load_bps;
    prov_column_start(&r->column, 0);
    for (size_t i = 0; i < p->site_count; i++) {
        site_state *s = &r->sites[i];
        *s = (site_state){.radius = FIRST_RADIUS, .cache_row = prov_lp_add_row(lp, -INFINITY, 1)};
        s->first_capacity_row = s->cache_row + 1;
        for (size_t h = 0; h < p->hour_count; h++)
            prov_lp_add_row(lp, -INFINITY,
                            p->sites[i].usable_bps / r->load_bps * (double)p->site_count);
        s->age_column = prov_lp_add_column(lp, &r->column, 0, 0);
    }
    r->first_elastic_column = glp_get_num_cols(lp) + 1;
    for (size_t i = 0; i < p->site_count; i++) {
        add_elastic(r, lp, r->sites[i].cache_row, 1, -1, PRICE_OF_CACHE);
        add_elastic(r, lp, r->sites[i].first_capacity_row, p->hour_count, -1, PRICE_OF_CAPACITY);
    }
    if (prov_move_aim_bps(p) < today_bps)
        r->move_row =
            prov_lp_add_row(lp, (today_bps - prov_move_aim_bps(p)) / r->load_bps, INFINITY);
    add_elastic(r, lp, r->move_row, 1, 1, PRICE_OF_MOVES);
    for (size_t j = 0; j < p->class_count; j++) {
        const prov_class *c = &p->classes[j];
        if (!r->blind && isfinite(c->miss_limit_bps) && c->load_bps > 0)
            r->limit_rows[j] = prov_lp_add_row(lp, -INFINITY, prov_miss_aim_bps(c) / c->load_bps);
        add_elastic(r, lp, r->limit_rows[j], 1, -1, PRICE_OF_MISS_RATE);
    }
    r->first_share_column = glp_get_num_cols(lp) + 1;
}

/* Every class gets columns enough for its whole, and for the shares that it must have. */
static void take_in_needed(refiner *r, glp_prob *lp)
{
    const prov_problem *p = r->p;
    bool all = p->class_count * p->site_count <= FEW_PAIRS;
    for (size_t j = 0; j < p->class_count; j++) {
        double reach = 0;
        for (int pass = 0; pass < 2; pass++)
            for (size_t at = j * p->site_count; at < (j + 1) * p->site_count; at++) {
                bool used = all || r->shares[at] > 0 || r->low[at] > 0;
                if (pass == 0 ? used : !used && reach < p->classes[j].whole) {
                    take_in(r, lp, at * KINDS + KEPT);
                    take_in(r, lp, at * KINDS + MORE);
                    reach += p->high[at];
                }
            }
    }
}

/* Reads the site's true age off the shares, and sets the column for a change in it. */
static void linearise_site(refiner *r, glp_prob *lp, size_t i)
{
    const prov_problem *p = r->p;
    site_state *s = &r->sites[i];
    size_t count = prov_parts_of(p, r->shares, i, r->parts);
    /* An empty site would ask every class for its whole footprint, so it starts as a usual one. */
    for (size_t j = 0; !count && j < p->class_count; j++)
        r->parts[j] = (prov_part){j, p->classes[j].whole / (double)p->site_count};
    s->place = prov_place_when_full(r->curves, r->parts, count ? count : p->class_count,
                                    p->sites[i].cache_bytes);
    double from = fmax(0, s->place - s->radius), bytes = 0;
    double to = fmin((double)r->curves->knot_count - 1, s->place + s->radius);
    prov_column_start(&r->column, 0);
    for (size_t k = 0; k < count; k++) {
        size_t j = r->parts[k].class_index;
        prov_use a = prov_use_at(r->curves, j, from), b = prov_use_at(r->curves, j, to);
        double per_knot = r->parts[k].share / (to - from);
        double miss_bps = per_knot * (b.miss_bps - a.miss_bps);
        bytes += per_knot * (b.bytes - a.bytes);
        r->column.cost += miss_bps / r->load_bps * (double)p->site_count;
        if (r->limit_rows[j])
            prov_column_put(&r->column, r->limit_rows[j], miss_bps / p->classes[j].load_bps);
    }
    prov_column_put(&r->column, s->cache_row, bytes / p->sites[i].cache_bytes);
    prov_lp_set_column(lp, s->age_column, &r->column, from - s->place, to - s->place);
}

/* The site of each domain that would hold the class's anchor, and how keen it is to. */
static void rank_domains(refiner *r, size_t j, bool priced, double *keenness, double *site_of)
{
    const prov_problem *p = r->p;
    double least = prov_redundant_share(p, j), demand = 0;
    for (size_t h = 0; h < p->hour_count; h++)
        demand = fmax(demand, p->demand_bps[h * p->class_count + j]);
    for (size_t d = 0; d < p->domain_count; d++)
        keenness[d] = -INFINITY;
    for (size_t i = 0, at = j * p->site_count; i < p->site_count; i++, at++) {
        double spare = p->sites[i].usable_bps - r->sites[i].anchored_bps;
        if (p->high[at] < least && p->low[at] <= 0)
            continue;
        bool settled = r->shares[at] > (priced ? least * 1.001 : 0) || p->low[at] > 0;
        double keen = settled  ? 1e9 * (1 + r->shares[at] + 2 * p->low[at])
                      : priced ? -reduced_cost(r, at * KINDS + (p->today[at] > 0 ? KEPT : MORE))
                               : spare / r->load_bps;
        if ((least - p->low[at]) * demand > spare)
            keen = -1e12 * (1 - spare / r->load_bps / (1 + spare / r->load_bps));
        if (keen > keenness[p->sites[i].domain]) {
            keenness[p->sites[i].domain] = keen;
            site_of[p->sites[i].domain] = (double)i;
        }
    }
}

/* Holds the least redundant share in a domain: where the class is already, if enough of it is. */
static void anchor_in_domain(refiner *r, size_t j, size_t site)
{
    const prov_problem *p = r->p;
    size_t row = j * p->site_count;
    double missing = prov_redundant_share(p, j), held = 0;
    for (size_t i = 0; i < p->site_count; i++)
        if (p->sites[i].domain == p->sites[site].domain) {
            missing -= p->low[row + i];
            held += fmax(0, fmin(r->shares[row + i], p->high[row + i]) - p->low[row + i]);
        }
    for (size_t i = 0; i < p->site_count && missing > 0; i++) {
        double own = fmax(0, fmin(r->shares[row + i], p->high[row + i]) - p->low[row + i]);
        double part = p->sites[i].domain != p->sites[site].domain ? 0
                      : held >= missing * 0.999                   ? missing * own / held
                                                                  : missing * (i == site);
        r->low[row + i] = fmin(r->low[row + i] + part, p->high[row + i]);
        r->sites[i].anchored_bps += part * p->demand_bps[j];
    }
}

/* Redundancy is not linear, so it is met by choosing domains and holding a share in each. */
static void anchor(refiner *r, bool priced)
{
    const prov_problem *p = r->p;
    double *keenness = r->scratch, *site_of = r->scratch + p->site_count;
    memcpy(r->low, p->low, p->class_count * p->site_count * sizeof *r->low);
    for (size_t i = 0; i < p->site_count; i++)
        r->sites[i].anchored_bps = prov_site_load_bps(p, p->low, i);
    for (size_t j = 0; j < p->class_count; j++) {
        size_t wanted = p->classes[j].redundancy;
        if (wanted > 1)
            rank_domains(r, j, priced, keenness, site_of);
        for (size_t n = 0; wanted > 1 && n < wanted; n++) {
            size_t keenest = 0;
            for (size_t d = 1; d < p->domain_count; d++)
                keenest = keenness[d] > keenness[keenest] ? d : keenest;
            if (isfinite(keenness[keenest]))
                anchor_in_domain(r, j, (size_t)site_of[keenest]);
            keenness[keenest] = -INFINITY;
        }
    }
}

/* Takes in the best absent column of each class and of each site. False if none would help. */
static bool take_in_paying(refiner *r, glp_prob *lp)
{
    const prov_problem *p = r->p;
    size_t before = r->id_count;
    double *site_cost = r->scratch, *site_id = r->scratch + p->site_count;
    memset(site_cost, 0, p->site_count * sizeof *site_cost);
    for (size_t j = 0; j < p->class_count; j++) {
        double least = 0, size = fmax(p->classes[j].load_bps / r->load_bps, 1e-9);
        size_t chosen = 0;
        for (size_t id = j * p->site_count * KINDS; id < (j + 1) * p->site_count * KINDS; id++) {
            size_t at = id / KINDS, i = at % p->site_count;
            if (r->present[id] || p->high[at] <= 0 || (id % KINDS == KEPT && p->today[at] <= 0))
                continue;
            double cost = reduced_cost(r, id);
            if (cost > -1e-7 || (id % KINDS == MORE && p->today[at] >= p->high[at]))
                continue;
            if (cost < least) {
                least = cost;
                chosen = id;
            }
            if (cost / size < site_cost[i]) {
                site_cost[i] = cost / size;
                site_id[i] = (double)id;
            }
        }
        if (least < 0)
            take_in(r, lp, chosen);
    }
    for (size_t i = 0; i < p->site_count; i++)
        if (site_cost[i] < 0)
            take_in(r, lp, (size_t)site_id[i]);
    return r->id_count > before;
}

static void drop_idle(refiner *r, glp_prob *lp)
{
    if (r->id_count <= KINDS * FEW_PAIRS + 3 * (r->p->class_count + r->p->site_count))
        return;
    for (size_t n = 0; n < r->id_count; n++)
        r->present[r->ids[n]] = false;
    prov_lp_drop_columns(lp, r->first_share_column, 1e-4, r->ids);
    r->id_count = (size_t)(glp_get_num_cols(lp) + 1 - r->first_share_column);
    for (size_t n = 0; n < r->id_count; n++)
        r->present[r->ids[n]] = true;
}

static bool breaks_a_rule(const refiner *r, glp_prob *lp)
{
    for (int column = r->first_elastic_column; column < r->first_share_column; column++)
        if (glp_get_col_prim(lp, column) > 1e-9)
            return true;
    return false;
}

/* Solves the programme at the present ages, and takes its shares. */
static bool solve_step(refiner *r, glp_prob *lp)
{
    const prov_problem *p = r->p;
    for (size_t i = 0; i < p->site_count && !r->blind; i++)
        linearise_site(r, lp, i);
    take_in_needed(r, lp);
    for (size_t n = 0; n < r->id_count; n++) {
        double low, high;
        bounds_of(r, r->ids[n], &low, &high);
        describe_share(r, r->ids[n]);
        prov_lp_set_column(lp, r->first_share_column + (int)n, &r->column, low, high);
    }
    for (int round = 1;; round++) {
        if (!prov_lp_solve(lp))
            return false;
        for (int row = 1; row <= glp_get_num_rows(lp); row++)
            r->duals[row] = glp_get_row_dual(lp, row);
        int rounds =
            r->blind ? 100 * PRICING_ROUNDS : PRICING_ROUNDS * (breaks_a_rule(r, lp) ? 3 : 1);
        if (round >= rounds || !take_in_paying(r, lp))
            break;
    }
    memset(r->shares, 0, p->class_count * p->site_count * sizeof *r->shares);
    for (size_t n = 0; n < r->id_count; n++) {
        double share = glp_get_col_prim(lp, r->first_share_column + (int)n);
        r->shares[r->ids[n] / KINDS] += share > PROV_ZERO_SHARE ? share : 0;
    }
    return true;
}

/* False once no age may move any more. */
static bool adapt_radii(refiner *r, glp_prob *lp, int step)
{
    double widest = 0;
    for (site_state *s = r->sites; s < r->sites + r->p->site_count; s++) {
        double change = glp_get_col_prim(lp, s->age_column);
        bool pressing = fabs(change) > 0.99 * s->radius && change * s->last_change >= 0;
        double factor = step < ROAMING_STEPS ? (pressing ? 1.3 : 0.6) : (pressing ? 0.9 : 0.4);
        s->radius = fmax(fmin(s->radius * factor, WIDEST_RADIUS), LAST_RADIUS / 100);
        s->last_change = change;
        widest = fmax(widest, s->radius);
    }
    return widest > LAST_RADIUS;
}

static void descend(glp_prob *lp, void *context)
{
    refiner *r = context;
    build(r, lp);
    for (int step = 0; step < MOST_STEPS; step++) {
        if (step <= ROAMING_STEPS && step % 4 == 0)
            anchor(r, step > 0);
        if (!solve_step(r, lp) || r->blind)
            return;
        prov_offer(r->best, r->p, PROV_SEARCH, r->shares);
        if (!adapt_radii(r, lp, step) || prov_stopped(r->p))
            return;
        drop_idle(r, lp);
    }
}

/* Returns the last shares. */
static double *run(const prov_problem *p, const double *start, prov_best *best)
{
    size_t pairs = p->class_count * p->site_count;
    refiner r = {
        p,
        p->search->periods,
        .blind = !best,
        .best = best,
        .load_bps = fmax(prov_load_bps(p), 1e-9),
        .shares = prov_shares_copy(p, start),
        .low = prov_shares_new(p),
        .sites = mem_array(p->site_count, sizeof *r.sites),
        .limit_rows = mem_array(p->class_count, sizeof *r.limit_rows),
        .ids = mem_array(pairs * KINDS, sizeof *r.ids),
        .present = mem_array(pairs * KINDS, sizeof *r.present),
        .duals = mem_array(2 + 2 * p->class_count + p->site_count * (1 + p->hour_count),
                           sizeof *r.duals),
        .column = prov_column_new(4 + p->hour_count + p->class_count),
        .parts = mem_array(p->class_count, sizeof *r.parts),
        .scratch = mem_array(2 * p->site_count, sizeof *r.scratch),
    };
    prov_lp_run(descend, &r);
    MEM_FREE(r.low, r.sites, r.limit_rows, r.ids, r.present, r.duals);
    prov_column_free(&r.column);
    free(r.parts);
    free(r.scratch);
    return r.shares;
}

void prov_refine(const prov_problem *p, const double *start, prov_best *best)
{
    free(run(p, start, best));
}

double *prov_fit(const prov_problem *p, const double *near)
{
    AUTO(prov_problem) *nearest = prov_problem_copy(p);
    memcpy(nearest->today, near, p->class_count * p->site_count * sizeof *near);
    nearest->move_limit_bps = INFINITY;
    nearest->refill_bps_per_byte = 1;
    for (size_t j = 0; j < p->class_count; j++)
        nearest->classes[j].refill_bytes = fmax(p->classes[j].load_bps, 1e-5 * prov_load_bps(p));
    return run(nearest, near, NULL);
}
