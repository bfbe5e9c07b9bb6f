/* The cache model that explains a log's hits and misses, for each server that the log names. */
#pragma once

#include "collector/query/subject.h"
#include "core/model/fit/fit.h"

/* A model that gets a smaller share of the outcomes right is not trusted with a prediction. */
#define FIT_POOR_AGREEMENT 0.95

typedef struct {
    const char *name; /* NULL if the log is taken for one cache's */
    volume total;     /* its requests that use the cache */
    fit_result fit;
} fitted_server;

/* Starts zeroed. */
typedef struct {
    fitted_server *servers; /* the busiest first */
    size_t count;
    uint64_t lines;
    volume total;
    double given_bytes; /* --cache-size, or 0 */
    bool lacks_status;  /* that is why the query failed */
    class_table *classes;
    log_origin origin;
    double fetched_slice_bytes, slice_votes; /* what the upstream's bytes suggest, and how firmly */
} fit_answer;

/* The subject must be logs. Its `scan.profile.server` picks one of their servers. Clear the answer
 * whether or not this succeeds. */
bool fit_query(const subject *s, fit_answer *a, provenance *p, error *err);
void fit_answer_clear(fit_answer *a);

/* The share of all the servers' requests whose outcomes their models get right. */
double fit_answer_agreement(const fit_answer *a);

/* Whether the subject's logs are files, and not pipes. */
bool fit_can_read_again(const subject *s);
