/* The paper's greedy (section 6.2): rank the pairs by saving for each server's worth of load or
 * disk, and for each number of servers take, in that order, every pair that still fits. Where a
 * pair has a curve, it gets the size that would pay best if servers could be bought in parts. */
#pragma once

#include "collector/plan/place/deadline.h"
#include "collector/plan/place/plan.h"

typedef struct place_greedy place_greedy;

/* It borrows `p`. */
place_greedy *place_greedy_new(const place_problem *p, const place_prices *prices);
void place_greedy_free(place_greedy *g);

/* What it saves, before servers, with at most that many. */
double place_greedy_saving_usd(place_greedy *g, double servers);

/* Overwrites `plan` with the best over every number of servers. False if the deadline left some
 * numbers untried, which are the least promising. */
bool place_greedy_solve(place_greedy *g, const place_deadline *deadline, place_plan *plan);
