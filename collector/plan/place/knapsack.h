/* The multiple-choice knapsack with two capacities: take one item from each group, for the most
 * value. Placement meets it twice: at a POP (a group is a source, the items are its disk sizes),
 * and across POPs (a group is a POP, the items are its server counts). */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "collector/plan/place/deadline.h"

/* Weights are whole numbers, so that their sums are exact. */
typedef struct {
    double value, weight[2];
} knapsack_item;

/* Zeroed, it has no groups. */
typedef struct {
    knapsack_item *items;
    size_t item_count;
    size_t *ends; /* of each group in `items` */
    size_t group_count, largest_group;
    double capacity[2];
} knapsack;

/* Starts a group with its item 0, which has no value and no weight. */
void knapsack_add_group(knapsack *k);
/* Adds to the last group. */
void knapsack_add_item(knapsack *k, knapsack_item item);
void knapsack_clear(knapsack *k);

static inline size_t knapsack_start(const knapsack *k, size_t group)
{
    return group ? k->ends[group - 1] : 0;
}

static inline bool knapsack_fits(const knapsack *k, const double weight[2])
{
    return weight[0] <= k->capacity[0] && weight[1] <= k->capacity[1];
}

/* The item's value less what its weights cost. */
static inline double knapsack_profit(const knapsack_item *item, const double prices[2])
{
    return item->value - prices[0] * item->weight[0] - prices[1] * item->weight[1];
}

/* The sum of each group's greatest profit, whatever fits. Add prices times any capacities, and no
 * choice within those capacities is worth more. */
double knapsack_surplus(const knapsack *k, const double prices[2]);

/* Finds the prices that give the least such bound over the items that fit, which is the optimum of
 * the linear relaxation, to within `slack`, and returns it. Adds the items that it read to `work`.
 */
double knapsack_relax(const knapsack *k, double slack, double prices[2], double *work);

typedef struct {
    size_t width; /* the most partial solutions to keep; 0 only rounds the relaxation */
    double slack; /* gains smaller than this are not sought */
    double known; /* a value that the caller can reach already */
    const place_deadline *deadline; /* or NULL */
} knapsack_effort;

typedef struct {
    double value;   /* of the choice; it may be below `known` */
    double bound;   /* no choice is worth more */
    double relaxed; /* knapsack_relax(), at `prices` */
    double prices[2];
    double work; /* roughly in items read */
} knapsack_result;

/* Writes each group's item, counted within the group, to `choice`. It always fits. */
knapsack_result knapsack_solve(const knapsack *k, knapsack_effort effort, uint32_t *choice);
