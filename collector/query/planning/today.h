/* Today's assignment, from the bytes that each server has sent of each class in the last hour. It
 * reads only the store's summaries.
 *
 * A server belongs to the site that is named SERVER or POP/SERVER, or else POP. */
#pragma once

#include "collector/plan/provision/plan.h"
#include "collector/store/fleet.h"

/* Starts zeroed. */
typedef struct {
    /* Empty unless the sites sent most of the bytes. A class's shares add up to less than 1 if
     * other servers sent some of it. */
    provision_plan plan;
    class_sums totals; /* of all the servers */
    double since_s, until_s;
} today_answer;

/* `pop` may be NULL. Clear the answer whether or not this fails. */
bool today_query(store *s, const char *pop, const provision_sites *sites, today_answer *a,
                 notes *messages, error *err);
void today_answer_clear(today_answer *a);

/* Measured shares are never quite a plan's, even where it is in force. This gives the plan's shares
 * to each class that is within their margins, and nearer to them than to those of `start`, which
 * may be empty. So too to a class that had no traffic. */
void today_match_plan(today_answer *a, const provision_plan *plan, const provision_plan *start,
                      const provision_sites *sites);
