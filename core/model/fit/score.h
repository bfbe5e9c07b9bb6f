/* How well a cache model explains a sample, found by replaying that through a cache (cache.h).
 *
 * The cache first follows the log for as long as the server remembers, and only the rest is scored.
 * Each figure is an exact total, corrected by the sampled requests on which model and log differ.
 */
#pragma once

#include "core/model/cache/model.h"
#include "core/model/fit/sample.h"

/* Of the scored requests that have a logged outcome. */
typedef struct {
    volume total, logged_hits;
    /* What the model gets when it is left to itself, as it is in a prediction. */
    volume predicted_hits;
    /* Requests that it gets wrong when it is corrected after each one, by cache_follow(). */
    double false_hits, false_misses;
} fit_agreement;

typedef struct {
    int64_t from_us, until_us;
    fit_agreement all;
    fit_agreement *classes; /* by id */
    size_t class_count;
    fit_agreement outcomes[OUTCOME_COUNT]; /* by what was logged */
    fit_agreement partial;  /* requests with REQUEST_PARTIAL; its totals are estimates */
    double unknown_words;   /* requests whose status is no known word, and which are left out */
    double first_seen_hits; /* the false misses on objects that the sample had not seen before */
} fit_score;

/* The sample must not be empty. */
fit_score fit_score_of(const fit_sample *s, const cache_model *m, const class_table *classes);
void fit_score_clear(fit_score *score);

/* The share of the requests whose outcome the model gets right. */
double fit_agreement_share(const fit_agreement *a);
