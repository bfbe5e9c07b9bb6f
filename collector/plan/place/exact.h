/* The optimum of the paper's Eq. 1 with whole servers, or a plan within a proven gap of it. */
#pragma once

#include "collector/plan/place/deadline.h"
#include "collector/plan/place/plan.h"

/* What is known of each POP's saving with each number of servers. That depends on neither the
 * price of a server nor the budget, so each question that it answers makes the next cheaper. */
typedef struct place_exact place_exact;

/* It borrows `p`, and reads neither `server_usd` nor `max_servers`. */
place_exact *place_exact_new(const place_problem *p, const place_prices *prices);
void place_exact_free(place_exact *e);

/* Takes a quick look at each POP at `points` numbers of servers, from few to all. */
void place_exact_survey(place_exact *e, size_t points, const place_deadline *deadline);

typedef struct {
    double server_usd, max_servers;
    double tolerance; /* stop at 1 - tolerance of the bound */
    /* Seek the very optimum, whatever the tolerance, until this much has been spent on the
     * question. The unit is about 3 ns, but it is counted, so that the answer is repeatable. */
    double free_work;
    const place_deadline *deadline; /* or NULL */
} place_question;

typedef enum {
    PLACE_OPTIMAL,
    PLACE_WITHIN_TOLERANCE,
    PLACE_TIME_LIMIT,
    PLACE_MEMORY_LIMIT,
} place_status;

typedef struct {
    double net_usd;   /* of the best plan found */
    double bound_usd; /* no plan gains more */
    place_status status;
} place_proof;

/* Overwrites `plan`, unless that is NULL. */
place_proof place_exact_solve(place_exact *e, const place_question *q, place_plan *plan);
