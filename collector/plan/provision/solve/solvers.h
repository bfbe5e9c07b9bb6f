/* The ways to find an assignment. Each one that takes a `best` offers it what it finds, judged by
 * the search model unless it is given a detail. What is found may still break a rule. */
#pragma once

#include "collector/plan/provision/problem.h"
#include "collector/plan/provision/provision.h"

/* ---- baseline.c: blind to midgress ---- */

/* Algorithm 1: consistent hashing, then first fit. It heeds neither miss rates nor today's plan. */
double *prov_baseline_fit(const prov_problem *p, uint64_t seed);

/* The part of every class that each site takes in an even spread: in proportion to its cache, as
 * far as its capacity allows. An array of site_count. */
double *prov_even_weights(const prov_problem *p);
double *prov_even_spread(const prov_problem *p);

/* ---- local.c ---- */

/* Algorithm 2, from `settings->restarts` baseline fits, or from today's plan if there is one. */
void prov_local_search(const prov_problem *p, const provision_settings *settings, prov_best *best);

/* ---- exchange.c ---- */

/* Moves and swaps shares between pairs of sites while that helps, for at most `effort` lookups of a
 * class's curves. It works with any model, and never overloads a site. */
void prov_exchange(const prov_problem *p, prov_detail detail, const double *start, double effort,
                   prov_best *best);

/* ---- refine.c ---- */

/* Successive linear programmes, for shares by hash. `start` need not keep the rules. */
void prov_refine(const prov_problem *p, const double *start, prov_best *best);

/* The assignment that moves the least traffic from `near` and keeps the pins, bans, capacities and
 * redundancy; or else the one that overloads the sites least. */
double *prov_fit(const prov_problem *p, const double *near);

/* ---- bound.c ---- */

/* A cost that no assignment which keeps the rules can beat, or INFINITY if that proves there is no
 * such assignment. It stops once it is close to `known_bps`, the cost of one that does. */
double prov_lower_bound(const prov_problem *p, double known_bps);

/* The midgress, by the fine model, of all the caches as one that is partitioned anew in each
 * period. It heeds no rule. */
double prov_pooled_bound(const prov_problem *p);

/* ---- milp.c ---- */

/* OPT with each site's eviction age on a grid, which holds the ages of `start`. `*finished` is
 * false if the time ran out. Fails if the programme is too large to build. */
bool prov_milp(const prov_problem *p, const provision_settings *settings, const double *start,
               prov_best *best, bool *finished, error *err);
bool prov_milp_write(const prov_problem *p, const provision_settings *settings, const double *start,
                     const char *path, error *err);

/* ---- solve.c ---- */

typedef struct {
    double *shares;
    prov_score score; /* by the fine model */
    bool milp_ran, milp_finished;
} prov_solution;

/* Runs the settings' method: over clusters and then within each, if the sites have them. */
bool prov_solve(const prov_problem *p, const provision_settings *settings, prov_solution *solution,
                error *err);

/* Replaces a solution by one whose sites have room for their margins, which the problem has. If it
 * finds none, it leaves the one that lacks the least room, and returns false. */
bool prov_leave_headroom(const prov_problem *p, const provision_settings *settings,
                         prov_solution *solution);

/* A brief search with no MILP behind it, to see whether a changed problem has a plan. */
bool prov_is_solvable(const prov_problem *p, const provision_settings *settings,
                      const double *near);

/* ---- levels.c ---- */

/* Whether there are several domains, and some have several sites. */
bool prov_has_levels(const prov_problem *p);
/* The metro-level problem, in which each cluster is one site (section 2). */
prov_problem *prov_metro_problem(const prov_problem *p);
/* The problem of sharing out, among one cluster's servers, what `metro_shares` gives it. */
prov_problem *prov_cluster_problem(const prov_problem *p, const prov_problem *metro,
                                   const double *metro_shares, size_t cluster);
/* Writes a cluster problem's assignment into the whole one. */
void prov_cluster_return(const prov_problem *p, size_t cluster, const prov_problem *inner,
                         const double *inner_shares, double *shares);
