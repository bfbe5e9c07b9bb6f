/* A lower bound by Lagrangian relaxation.
 *
 * Let every class at every site have an eviction age of its own, which only widens the choice. Then
 * put a price on each cache, capacity, miss-rate limit and on the moves. Each class now picks its
 * cheapest sites and ages alone, and what they pay, less the worth of all there is at those prices,
 * is a bound whatever the prices. One price for all caches gives the pooled, best-partitioned
 * cache. Better prices come from a linear programme over the classes' choices so far
 * (Dantzig-Wolfe), held in a box around the best prices yet. The bound never rests on that
 * programme being solved well. */
#include <math.h>
#include <string.h>

#include "collector/plan/provision/solve/lp.h"
#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"

enum { MOST_ROUNDS = 200, POOLED_STEPS = 40 };
#define CLOSE_ENOUGH 2e-4
#define EFFORT 7e8 /* simplex iterations, times the programme's entries at each */
#define ITERATIONS_TO_START 20

/* Room for a class at a site, at one price. */
typedef struct {
    double price, room;
    size_t site;
    bool kept;
} offer;

/* Rows count from 1: one for each class, then those that have prices. Costs and loads are in units
 * of a site's mean load. */
typedef struct {
    const prov_problem *p;
    double unit_bps, known, ceiling;
    int first_priced, first_capacity, move_row, row_count, *limit_rows;
    double *supply, *prices, *centre; /* by row */
    double bound, today_cost;
    offer *offers;
    prov_use *uses;  /* by site, for the class in hand */
    double *entries; /* by row */
    prov_column column;
} relaxation;

COMPARATOR(cheapest_first, offer, ASCENDING(price));

static int capacity_row(const relaxation *x, size_t site, size_t hour)
{
    return x->first_capacity + (int)(site * x->p->hour_count + hour);
}

static double most_share(const prov_problem *p, size_t j, size_t i)
{
    const prov_class *c = &p->classes[j];
    double most = c->whole - (double)(c->redundancy - 1) * prov_redundant_share(p, j) * (1 - 1e-3);
    most = fmin(most, p->high[j * p->site_count + i]);
    for (size_t h = 0; h < p->hour_count; h++)
        if (p->demand_bps[h * p->class_count + j] * most > p->sites[i].capacity_bps)
            most = p->sites[i].capacity_bps / p->demand_bps[h * p->class_count + j];
    return most;
}

static prov_point cheapest_age(const prov_curves *c, size_t j, double per_byte, double per_bps)
{
    const prov_point *points = &c->points[j * c->knot_count], *best = points;
    double least = INFINITY;
    for (const prov_point *at = points; at < points + c->knot_count; at++) {
        double cost = per_byte * at->bytes + per_bps * at->miss_bps;
        if (cost < least) {
            least = cost;
            best = at;
        }
    }
    return *best;
}

/* Lists what the sites ask for the class, and returns how many offers there are. A share x of the
 * users takes a whole F, which is at least x F / (the largest share). */
static size_t collect_offers(relaxation *x, size_t j)
{
    const prov_problem *p = x->p;
    const prov_class *c = &p->classes[j];
    double per_bps = 1 / x->unit_bps, last_per_byte = -1;
    if (x->limit_rows[j])
        per_bps += x->prices[x->limit_rows[j]] / c->load_bps;
    double saved =
        (c->refill_bytes * p->refill_bps_per_byte + x->prices[x->move_row] * c->load_bps) /
        x->unit_bps;
    prov_point age = {0};
    size_t count = 0;
    for (size_t i = 0; i < p->site_count; i++) {
        double most = most_share(p, j, i), today = p->today[j * p->site_count + i];
        if (most <= 0)
            continue;
        double bytes_factor = p->blend->by_users ? 1 / most : 1;
        double per_byte =
            bytes_factor * x->prices[x->first_priced + (int)i] / p->sites[i].cache_bytes;
        if (fabs(per_byte - last_per_byte) > 1e-12 * per_byte)
            age = cheapest_age(p->blend->periods, j, last_per_byte = per_byte, per_bps);
        x->uses[i] = (prov_use){bytes_factor * age.bytes, age.miss_bps};
        double price = per_byte * age.bytes + per_bps * age.miss_bps;
        for (size_t h = 0; h < p->hour_count; h++)
            price += x->prices[capacity_row(x, i, h)] * p->demand_bps[h * p->class_count + j] /
                     x->unit_bps;
        if (today > 0)
            x->offers[count++] = (offer){price - saved, fmin(today, most), i, true};
        if (most > today)
            x->offers[count++] = (offer){price, most - today, i, false};
    }
    return count;
}

/* Takes `share` of an offer into the class's column, and returns what it pays. */
static double take(relaxation *x, size_t j, offer *o, double share)
{
    const prov_problem *p = x->p;
    const prov_class *c = &p->classes[j];
    const prov_use *use = &x->uses[o->site];
    o->room -= share;
    x->column.cost += share * use->miss_bps / x->unit_bps;
    x->entries[x->first_priced + (int)o->site] +=
        share * use->bytes / p->sites[o->site].cache_bytes;
    for (size_t h = 0; h < p->hour_count; h++)
        x->entries[capacity_row(x, o->site, h)] +=
            share * p->demand_bps[h * p->class_count + j] / x->unit_bps;
    if (x->limit_rows[j])
        x->entries[x->limit_rows[j]] += share * use->miss_bps / c->load_bps;
    if (o->kept) {
        x->column.cost -= share * c->refill_bytes * p->refill_bps_per_byte / x->unit_bps;
        x->entries[x->move_row] -= share * c->load_bps / x->unit_bps;
    }
    return share * o->price;
}

/* The class's cheapest choice, as `column`. Returns what it pays. */
static double choose(relaxation *x, size_t j)
{
    const prov_problem *p = x->p;
    size_t count = collect_offers(x, j);
    double left = p->classes[j].whole, paid = 0, needed = 0;
    prov_column_start(&x->column, 0);
    for (offer *o = x->offers; o < x->offers + count; o++) {
        if (o == x->offers || o->site != o[-1].site)
            needed = p->low[j * p->site_count + o->site];
        double share = fmin(needed, o->room);
        if (share > 0)
            paid += take(x, j, o, share);
        needed -= share;
        left -= share;
    }
    mem_sort(x->offers, count, sizeof *x->offers, cheapest_first);
    for (offer *o = x->offers; o < x->offers + count && left > 0; o++) {
        double share = fmin(left, o->room);
        paid += take(x, j, o, share);
        left -= share;
    }
    prov_column_put(&x->column, (int)j + 1, 1);
    for (int row = x->first_priced; row <= x->row_count; row++) {
        prov_column_put(&x->column, row, x->entries[row]);
        x->entries[row] = 0;
    }
    return paid;
}

/* The bound at the present prices, which become the centre if it is the best. If `lp` is not NULL
 * it gets each choice that is cheaper than those it has, or all of them if it is not `solved`. */
static double evaluate(relaxation *x, glp_prob *lp, bool solved)
{
    double bound = x->today_cost;
    for (int row = x->first_priced; row <= x->row_count; row++)
        bound -= x->prices[row] * x->supply[row];
    for (size_t j = 0; j < x->p->class_count; j++) {
        double paid = choose(x, j);
        bound += paid;
        if (lp && (!solved || paid < glp_get_row_dual(lp, (int)j + 1) - 1e-8))
            prov_lp_add_column(lp, &x->column, 0, INFINITY);
    }
    if (bound > x->bound) {
        x->bound = bound;
        memcpy(x->centre, x->prices, ((size_t)x->row_count + 1) * sizeof *x->centre);
    }
    return bound;
}

static double at_one_price(relaxation *x, double log_price)
{
    double bytes = prov_cache_bytes(x->p) / (double)x->p->site_count;
    for (size_t i = 0; i < x->p->site_count; i++)
        x->prices[x->first_priced + (int)i] = exp(log_price) * x->p->sites[i].cache_bytes / bytes;
    return evaluate(x, NULL, false);
}

/* Golden-section search for the best single price of a byte. */
static void price_as_one_pool(relaxation *x)
{
    const double golden = (sqrt(5) - 1) / 2;
    double low = log(1e-9), high = log(10), inner = high - golden * (high - low);
    double at_inner = at_one_price(x, inner);
    for (int step = 0; step < POOLED_STEPS; step++) {
        double other = low + high - inner, at_other = at_one_price(x, other);
        double worse = at_other > at_inner ? inner : other;
        if (at_other > at_inner) {
            inner = other;
            at_inner = at_other;
        }
        *(worse < inner ? &low : &high) = worse;
        if (high - low < 1e-4)
            return;
    }
}

static bool is_done(const relaxation *x)
{
    return x->bound >= x->known * (1 - CLOSE_ENOUGH) || x->bound > x->ceiling || prov_stopped(x->p);
}

static void improve_prices(glp_prob *lp, void *context)
{
    relaxation *x = context;
    for (int row = 1; row <= x->row_count; row++)
        prov_lp_add_row(lp, x->supply[row], x->supply[row]);
    /* Buying more of a row caps its price, and selling what is spare puts a floor under it. */
    for (int row = x->first_priced; row <= x->row_count; row++)
        for (int sign = -1; sign <= 1; sign += 2) {
            prov_column_start(&x->column, 0);
            prov_column_put(&x->column, row, sign);
            prov_lp_add_column(lp, &x->column, 0, INFINITY);
        }
    int first_choice = glp_get_num_cols(lp) + 1;
    memcpy(x->prices, x->centre, ((size_t)x->row_count + 1) * sizeof *x->prices);
    evaluate(x, lp, false);
    double reach = 0.1, effort = 0;
    for (int round = 0; round < MOST_ROUNDS && !is_done(x) && effort < EFFORT; round++) {
        for (int row = x->first_priced, column = 1; row <= x->row_count; row++) {
            double width = reach * (x->centre[row] + 0.02);
            glp_set_obj_coef(lp, column++, x->centre[row] + width);
            glp_set_obj_coef(lp, column++, -fmax(0, x->centre[row] - width));
        }
        glp_set_it_cnt(lp, 0);
        if (!prov_lp_solve(lp))
            return;
        effort += (double)(ITERATIONS_TO_START + glp_get_it_cnt(lp)) * glp_get_num_nz(lp);
        double before = x->bound, hoped = glp_get_obj_val(lp) + x->today_cost - before;
        if (hoped < 1e-5 * reach * fabs(before))
            return;
        for (int row = x->first_priced; row <= x->row_count; row++)
            x->prices[row] = fmax(0, -glp_get_row_dual(lp, row));
        if (glp_get_num_cols(lp) - first_choice > 6 * x->row_count)
            prov_lp_drop_columns(lp, first_choice, 1e-4, NULL);
        double gained = evaluate(x, lp, true) - before;
        reach = fmin(fmax(reach * (gained > 0.5 * hoped ? 2 : gained < 0 ? 0.85 : 1), 0.005), 2);
    }
}

static void lay_rows(relaxation *x)
{
    const prov_problem *p = x->p;
    double today_bps = 0;
    for (size_t j = 0; j < p->class_count; j++) {
        x->supply[++x->row_count] = 1;
        for (size_t at = j * p->site_count; at < (j + 1) * p->site_count; at++) {
            today_bps += p->today[at] * p->classes[j].load_bps;
            x->today_cost +=
                p->today[at] * p->classes[j].refill_bytes * p->refill_bps_per_byte / x->unit_bps;
        }
    }
    x->first_priced = x->row_count + 1;
    for (size_t i = 0; i < p->site_count; i++)
        x->supply[++x->row_count] = 1;
    x->first_capacity = x->row_count + 1;
    for (size_t n = 0; n < p->site_count * p->hour_count; n++)
        x->supply[++x->row_count] = p->sites[n / p->hour_count].capacity_bps / x->unit_bps;
    if (p->move_limit_bps < today_bps)
        x->supply[x->move_row = ++x->row_count] = (p->move_limit_bps - today_bps) / x->unit_bps;
    for (size_t j = 0; j < p->class_count; j++)
        if (isfinite(p->classes[j].miss_limit_bps) && p->classes[j].load_bps > 0)
            x->supply[x->limit_rows[j] = ++x->row_count] =
                p->classes[j].miss_limit_bps / p->classes[j].load_bps;
    x->ceiling = 1.01 * ((double)p->site_count + x->today_cost);
}

static double relax(const prov_problem *p, double known_bps, bool one_price)
{
    size_t rows = 2 + 2 * p->class_count + p->site_count * (1 + p->hour_count);
    double unit_bps = fmax(prov_load_bps(p), 1e-9) / (double)p->site_count;
    relaxation x = {
        p,
        unit_bps,
        known_bps / unit_bps,
        .limit_rows = mem_array(p->class_count, sizeof *x.limit_rows),
        .supply = mem_array(rows, sizeof(double)),
        .prices = mem_array(rows, sizeof(double)),
        .centre = mem_array(rows, sizeof(double)),
        .offers = mem_array(2 * p->site_count, sizeof *x.offers),
        .uses = mem_array(p->site_count, sizeof *x.uses),
        .entries = mem_array(rows, sizeof(double)),
        .column = prov_column_new(rows),
    };
    lay_rows(&x);
    evaluate(&x, NULL, false);
    price_as_one_pool(&x);
    if (!one_price && !is_done(&x))
        prov_lp_run(improve_prices, &x);
    MEM_FREE(x.limit_rows, x.supply, x.prices, x.centre, x.offers, x.uses, x.entries);
    prov_column_free(&x.column);
    return x.bound > x.ceiling ? INFINITY : x.bound * unit_bps;
}

double prov_lower_bound(const prov_problem *p, double known_bps)
{
    return relax(p, known_bps, false);
}

double prov_pooled_bound(const prov_problem *p)
{
    AUTO(prov_problem) *pool = prov_problem_like(p, 1);
    prov_model period = {.period_count = 1, .class_count = p->class_count};
    pool->blend = &period;
    pool->hour_count = 0;
    pool->move_limit_bps = INFINITY;
    pool->sites->cache_bytes = prov_cache_bytes(p);
    for (size_t j = 0; j < p->class_count; j++)
        pool->classes[j] = (prov_class){.load_bps = p->classes[j].load_bps,
                                        .whole = p->classes[j].whole,
                                        .miss_limit_bps = INFINITY,
                                        .redundancy = 1};
    double bound_bps = 0;
    for (size_t n = 0; n < p->fine->period_count; n++) {
        period.periods = &p->fine->periods[n];
        bound_bps += relax(pool, INFINITY, true);
    }
    return bound_bps;
}
