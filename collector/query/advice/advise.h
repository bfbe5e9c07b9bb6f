/* Why the requests of some logs miss, and what to change. */
#pragma once

#include "collector/advice/advice.h"
#include "collector/query/subject.h"

typedef struct {
    advice_prices prices;
    const char *model; /* auto, ideal or a file; NULL is auto */
} advise_question;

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
} advise_answer;

/* The subject must be logs, which it reads three times. Clear the answer whether or not this
 * succeeds. */
bool advise_query(const subject *s, const advise_question *q, advise_answer *a, provenance *p,
                  error *err);
void advise_answer_clear(advise_answer *a);
