/* Why requests miss, what to change, and whether a change paid. */
#pragma once

#include "collector/advice/advice.h"
#include "collector/advice/compare.h"
#include "collector/advice/outlook.h"
#include "collector/query/subject.h"

typedef struct {
    advice_prices prices;
    double compare_with_s;              /* as `since_s` is in a selection; or 0 */
    double byte_target, request_target; /* for the outlook; 0 if not given */
} advise_question;

typedef struct {
    char *pop;
    outlook outlook;
} pop_outlook;

/* Starts zeroed. */
typedef struct {
    class_table *classes;
    int server;        /* the LOG_SERVER_ that the lines are for */
    cache_model model; /* of the first server */
    size_t server_count;
    bool has_status;
    double agreement; /* the share of outcomes that a fitted model gets right; else NAN */
    double seconds, sampled_share;
    miss_causes causes;
    volume bound_rates;
    advice advice;

    bool is_from_snapshots; /* then it has no bound, and no traffic if they have no causes */
    bool has_trials;        /* of such snapshots: some had a model to try changes on */
    bool is_compared;
    before_and_after comparison;
    pop_outlook *outlooks;
    size_t outlook_count;
    bool targets_requests;
} advise_answer;

/* Whether the subject is whole logs, whose requests are replayed. The advice on any other is from
 * snapshots. */
bool advise_replays(const subject *s, const advise_question *q);

/* With no model named, it is auto. Clear the answer whether or not this succeeds. */
bool advise_query(const subject *s, const advise_question *q, advise_answer *a, provenance *p,
                  error *err);
void advise_answer_clear(advise_answer *a);
