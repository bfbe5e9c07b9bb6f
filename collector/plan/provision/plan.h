/* A provisioning plan as data: the share of each class that each site serves. This is the one
 * reader of the plan file, `class,site,share`, for planning from it and for routing by it. */
#pragma once

#include "collector/plan/provision/sites.h"

typedef struct {
    char *class_name;
    char *site; /* in a plan that was read from a file, it may be a cluster */
    double share;
    size_t row;      /* in that file; else 0 */
    double load_bps; /* on average; 0 if it is not known */
    /* What hot objects may add to that, and its load in its site's busiest hour. Either may be NAN.
     */
    double margin_bps, peak_bps;
} provision_share;

/* Zeroed, it is empty. It owns its names. A class's shares are next to each other. */
typedef struct {
    provision_share *items;
    size_t count;
    bool has_partitions; /* its file gave partition sizes, which are not kept */
} provision_plan;

/* Each site must be among `sites`, or be a cluster of them. A class's shares must add up to within
 * 0.02 of 1, and are scaled to add up to 1. Rows of the same class and site add. Here and below,
 * `plan` starts empty, and is empty after a failure. */
bool provision_plan_read(sheet_input input, const provision_sites *sites, provision_plan *plan,
                         notes *messages, error *err);
void provision_plan_add(provision_plan *plan, const char *class_name, const char *site,
                        double share);
void provision_plan_clear(provision_plan *plan);

/* The first of a class's shares, and in `*count` how many it has, which may be 0. A class that the
 * plan lacks is looked for with an apostrophe in front, as spreadsheets mark text. A
 * subclass that it lacks has its class's shares. */
const provision_share *provision_plan_class(const provision_plan *plan, const char *name,
                                            size_t *count);

/* A copy in which each cluster's share is divided among its servers, and each pair is there once.
 */
provision_plan provision_plan_by_site(const provision_plan *plan, const provision_sites *sites);

/* The shares that `plan` gives to the classes of `other`, under the names that they have there. */
provision_plan provision_plan_like(const provision_plan *plan, const provision_plan *other);

/* The stored form: {"version": 1, "shares": [{"class", "site", "share"}]}. A share that is read may
 * also have its loads and margin, as in the JSON of `provision`. */
json_t *provision_plan_json(const provision_plan *plan);
bool provision_plan_from_json(const json_t *json, provision_plan *plan, error *err);

/* The names are the plans' own. `from` is NULL for a share that had no site. */
typedef struct {
    const char *class_name, *from, *to;
    double share;
    double load_bps, refill_bytes; /* set only in a provision_result */
} provision_move;

/* The least that must move to turn one plan into the other. The caller frees the array. */
provision_move *provision_plan_moves(const provision_plan *from, const provision_plan *to,
                                     size_t *count);
