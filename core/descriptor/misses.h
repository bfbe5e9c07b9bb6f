/* Why one class's requests missed, and what some changes to the cache would have gained.
 * core/model/causes/live/ measures it, and numbers the causes and the trials.
 *
 * It is about real caches, so the tallies of separate servers add up, as do those of two times. */
#pragma once

#include "core/descriptor/descriptor.h"

enum { MISSES_CAUSES = 11, MISSES_TRIALS = 24, MISSES_MOST_NAMES = 16, MISSES_NAME_BYTES = 64 };

/* What a change would have added. Any of them may be negative. */
typedef struct {
    volume hits;
    double origin_bytes, written_bytes;
    double outdated_hits; /* on a copy whose object the log shows to have changed */
} trial_effect;

/* The settings of the cache that the trials changed. In each limit, 0 stands for none. */
typedef struct {
    int server; /* LOG_SERVER_ */
    int min_uses;
    bool is_logged_key; /* the log has the server's own key */
    double ttl_s;       /* the shortest that a notable part of the class has */
    double cache_bytes, max_keys, max_object_bytes, idle_expiry_s;
    double largest_bytes; /* of the objects that were too large */
} tried_cache;

/* The names are public. */
typedef enum { NAME_OF_PARAM, NAME_OF_DIRECTORY, NAME_KINDS } miss_name_kind;

/* A parameter that the key can leave out, or a directory. Without --share-names, one parameter with
 * an empty name stands for them all, and there is no directory. */
typedef struct {
    miss_name_kind kind;
    char text[MISSES_NAME_BYTES];
    volume misses;
    double requests;
    /* Of a parameter: the pairs of URLs that differ in it in the largest survey, by whether their
     * sizes are the same; and how often a survey has overturned it. */
    double same_pairs, different_pairs, doubts;
} miss_name;

typedef struct miss_tally {
    volume traffic; /* the class's `total`, and the requests that may not be stored */
    volume causes[MISSES_CAUSES];
    volume warm_hits; /* on objects that were stored before the log began */

    /* The part of `traffic` that the trials saw, with its misses in the log and in the model. */
    volume tried, tried_misses, model_misses;
    volume tried_first_uses; /* among the first of those misses */
    double written_bytes;
    double cache_byte_seconds; /* the class's share of them, by its requests */
    tried_cache cache;
    trial_effect trials[MISSES_TRIALS];

    miss_name *names; /* those with the most misses */
    size_t name_count;
} miss_tally;

/* Each takes NULL too. */
void miss_tally_free(miss_tally *t);
miss_tally *miss_tally_copy(const miss_tally *t);

/* Adds the same cache at a later time, and takes its settings. `*into` is made if it is NULL, and
 * `more` may be that. */
void miss_tally_add(miss_tally **into, const miss_tally *more, double factor);

/* The same for another cache. Of each limit the sum has the tightest, and of the sizes the largest.
 */
void miss_tally_join(miss_tally **into, const miss_tally *more, double factor);

/* Adds to the name's row. Past MISSES_MOST_NAMES, the row with the fewest misses is dropped. */
void miss_tally_add_name(miss_tally *t, const miss_name *more, double factor);

volume miss_tally_misses(const miss_tally *t);

void trial_effect_add(trial_effect *into, const trial_effect *more, double factor);
/* Multiplies its requests by one factor, and its bytes by the other. */
void trial_effect_scale(trial_effect *e, volume factor);
