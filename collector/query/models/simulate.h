/* What caches of other policies and sizes would do with a log, found by replaying it. */
#pragma once

#include "collector/query/subject.h"
#include "collector/simulation/simulation.h"

typedef struct {
    text_list policies, rules; /* as for candidates_parse() */
    number_list sizes;         /* if empty, the subject's cache size, or else its model's */
    /* A provisioning plan and its sites, in place of `sizes`; or both NULL. */
    const char *plan_path, *sites_path;
    int split;       /* PROVISION_BY_ */
    int by_requests; /* ranks by the request hit rate, not by the byte hit rate */
    bool bypass_oversize;
    int64_t seed;
    double warm_up_s, step_s; /* as in simulation_plan */
    size_t threads;           /* that run the caches; 0 for one on each core */
} simulate_question;

/* One class in one cache. */
typedef struct {
    const char *site; /* NULL without a plan; "*" for all its sites */
    double cache_bytes;
    const char *class_name; /* "*" for the whole cache, which comes before its classes */
    cache_stats stats;
} simulate_row;

typedef struct {
    const candidate *what;
    volume rates; /* of all its caches together */
    double score; /* the one of those that ranks it */
    simulate_row *rows;
    size_t row_count;
} simulate_result;

/* Starts zeroed. */
typedef struct {
    simulation_summary summary;
    bool by_requests;
    simulate_result *results; /* one for each of `candidates`, best first */
    candidate_list candidates;
    number_list sizes;
    text_list sites; /* beside the sizes, if there is a plan */
    provision_sites
        *listed; /* those sites in full, and each one's simulation_peak_bps(); or NULL */
    double *peak_bps;
    class_table *classes;
    double *fetch_ratios; /* by class: the logged one if that is used, else NAN */
    simulation_step *steps;
    size_t step_count;
} simulate_answer;

/* The subject must be logs. Clear the answer whether or not this succeeds. */
bool simulate_query(const subject *s, const simulate_question *q, simulate_answer *a, provenance *p,
                    error *err);
void simulate_answer_clear(simulate_answer *a);
