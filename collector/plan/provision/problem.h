/* A provisioning problem in numbers, and how good an assignment is.
 *
 * An assignment is an array of shares, indexed as [class * site_count + site], from malloc. */
#pragma once

#include <stdint.h>

#include "collector/plan/provision/model.h"
#include "core/base/mem.h"

/* A share below this counts as zero, since a plan is printed in millionths. */
#define PROV_ZERO_SHARE 1e-7

typedef struct {
    const char *name;
    double load_bps, load_rps;
    double whole;          /* the share to assign: 1, but for the servers of one cluster */
    double miss_limit_bps; /* INFINITY if it has none */
    double refill_bytes;   /* the extra misses if all of it moved to cold caches */
    size_t redundancy;
    double fetch_ratio; /* its misses are the bytes that it fetches: this many for each one sent */
} prov_class;

typedef struct {
    const char *name, *parent;
    double cache_bytes, capacity_bps;
    double usable_bps; /* what solvers fill: slightly less, so that rounding overloads nothing */
    size_t domain;     /* its failure domain: its cluster if there are several, else itself */
} prov_site;

/* Which of a problem's models to ask. */
typedef enum { PROV_SEARCH, PROV_FINE } prov_detail;

typedef struct {
    prov_class *classes;
    prov_site *sites;
    size_t class_count, site_count, domain_count;
    /* [class * site_count + site]. `today` is all zero if there is no such plan. */
    double *low, *high, *today;
    bool has_today, partitioned;
    double min_share, move_limit_bps;
    double refill_bps_per_byte;

    /* These are borrowed. */
    const prov_model *fine;   /* period by period: for the figures that are reported */
    const prov_model *blend;  /* in one period: for the bound */
    const prov_model *search; /* `blend`, recast if the caches are partitioned */
    const double *demand_bps; /* [hour * class_count + class]: each hour must fit the sites */
    size_t hour_count;
    /* Beside `demand_bps`, if each site's margin must fit too; else NULL. Solvers take it as NULL.
     */
    const double *concentration;
    bool (*stop)(void *context);
    void *stop_context;
} prov_problem;

/* Every class may go whole to any site, with no other rule; names, loads and sizes are zero. */
prov_problem *prov_problem_new(size_t class_count, size_t site_count);
/* The same classes, models and settings as `like`, on new sites. */
prov_problem *prov_problem_like(const prov_problem *like, size_t site_count);
prov_problem *prov_problem_copy(const prov_problem *p);
void prov_problem_free(prov_problem *p);
AUTO_POINTER(prov_problem);

double *prov_shares_new(const prov_problem *p);
double *prov_shares_copy(const prov_problem *p, const double *shares);

double prov_load_bps(const prov_problem *p);
/* The load of the busiest of the hours that must fit. */
double prov_demand_bps(const prov_problem *p);
double prov_cache_bytes(const prov_problem *p);
bool prov_stopped(const prov_problem *p);

/* What solvers aim for: slightly inside each limit, so that rounding breaks none. */
double prov_miss_aim_bps(const prov_class *c);
double prov_move_aim_bps(const prov_problem *p);

/* The share at which a domain counts towards the class's redundancy. */
double prov_redundant_share(const prov_problem *p, size_t class_index);
/* How many domains count. `row` is the class's shares. */
size_t prov_redundancy_of(const prov_problem *p, size_t class_index, const double *row);

/* Lists what the site holds, in an array with room for every class, and returns the count. */
size_t prov_parts_of(const prov_problem *p, const double *shares, size_t site, prov_part *parts);

/* prov_model_run() for a site. A partitioned site's `uses` hold the partitions' sizes, and it has
 * no one eviction age: NAN. */
double prov_site_run(const prov_problem *p, prov_detail detail, size_t site, const prov_part *parts,
                     size_t count, prov_use *uses);

/* What hot objects may add to a share by hash, as a part of the class's load. It is NAN if the
 * share needs a margin and `concentration`, the class's sketch_concentration(), is NAN. */
double prov_share_margin(double share, double concentration);

/* The site's load in the hour that loads it most, with its margin if the problem has those. */
double prov_site_load_bps(const prov_problem *p, const double *shares, size_t site);

/* In the order in which they are named, when several are broken. */
typedef enum {
    PROV_KEPT,
    PROV_PLACEMENT, /* a pin, a ban, or shares that do not add up */
    PROV_CAPACITY,
    PROV_REDUNDANCY,
    PROV_MOVES,
    PROV_MISS_RATE,
} prov_rule;

typedef struct {
    double midgress_bps, moved_bps, refill_bytes;
    double cost_bps; /* what is minimised: midgress, and the refill spread over the payback time */
    prov_rule broken;
    size_t culprit; /* the site or class that breaks it most */
    double value;   /* its load, number of domains, moved load or miss rate */
    double excess;  /* by how much the rule is broken, in all */
} prov_score;

/* `class_miss_bps` may be NULL. */
prov_score prov_assess(const prov_problem *p, prov_detail detail, const double *shares,
                       double *class_miss_bps);

/* The best assignment that was offered. Starts zeroed; its owner frees `shares`. */
typedef struct {
    double *shares;
    prov_score score;
} prov_best;

/* Copies the shares if they are the best yet, and says whether they were. */
bool prov_offer(prov_best *best, const prov_problem *p, prov_detail detail, const double *shares);
