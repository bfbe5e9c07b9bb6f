/* Learns a cache's model from a sample of its log (sample.h).
 *
 * It tries each way in which a cache may work: its policy, its admission, what it does with ranges
 * and stale copies. For each, distances.h measures the reuses and limits.h finds the size and the
 * other limits. The one that gets the fewest logged outcomes wrong is then checked by score.h.
 * Matching the hit rate would not do: any wrong model matches that at some size. */
#pragma once

#include "core/model/fit/limits.h"
#include "core/model/fit/score.h"

typedef struct {
    int server; /* LOG_SERVER_ */
    /* The user named the server, so its defaults hold wherever the log does not speak against them.
     * Otherwise it is a guess, which is believed only in what the log bears out. */
    bool is_named;
    /* The overhead and the block size, if the user gave them; else negative. */
    double overhead_bytes, block_bytes;
    bool is_evident;    /* the guess is from a format that only this server writes */
    double given_bytes; /* the cache's size, as the user gave it; or 0 */
} fit_hints;

/* Another explanation of the log, at its best. */
typedef struct {
    bool exists;
    cache_model model;
    /* Of the same sampled reuses, how many it gets wrong and how many the fitted model does. */
    double reuses, errors, fitted_errors;
} fit_rival;

typedef enum {
    RIVAL_POLICY,
    RIVAL_ADMISSION,
    RIVAL_LIMIT, /* the best of a size, a number of keys and an idle expiry in place of another */
    RIVALS,
} rival_kind;

typedef struct {
    cache_model model;
    limit_estimate limits[LIMIT_CLASS_TTL];           /* by kind */
    limit_estimate class_ttls[CACHE_MOST_CLASS_TTLS]; /* beside the model's */
    /* The room that the objects would take with the server's usual overhead, over their sizes. */
    double usual_room_ratio;
    fit_rival rivals[RIVALS];
    bool shows_storing; /* enough objects were reused to tell `min_uses` */
    size_t records;     /* that it was fitted on */
    double reuses;      /* among them, after the warm-up */
    fit_score score;
} fit_result;

/* The sample must have a request with a logged outcome. It needs about twice the sample's memory,
 * and a microsecond or two for each of its records. */
void fit_run(const fit_sample *s, const class_table *classes, const fit_hints *hints,
             fit_result *out);
void fit_result_clear(fit_result *r);
