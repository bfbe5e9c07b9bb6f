/* Advice from the causes and the trials that snapshots carry, in place of replays of a log. Each
 * change was tried alone, so nothing is known of several together. */
#pragma once

#include "collector/advice/advice.h"
#include "core/base/hash_table.h"
#include "core/descriptor/misses.h"
#include "core/descriptor/snapshot.h"

/* One class of one server, or of a POP that a collector merged. */
typedef struct {
    uint64_t key;
    uint16_t class_id;
    miss_tally *tally; /* its trials are those since the settings last changed */
} place_tally;

/* The sum of some snapshots. Set `classes`, and zero the rest. */
typedef struct {
    class_table *classes;
    HASH_TABLE(place_tally) places;
    miss_tally **by_class; /* after tallied_finish() */
    size_t count;
    double untried_requests;   /* for which no model was known */
    double untallied_requests; /* from programs that did not measure the causes */
    double observed_requests;  /* of the others, those that have a cache status */
    double excess_bytes;       /* fetched beyond those that missed */
    int64_t from_us, until_us;
    double seconds; /* in which any of them has traffic */
} tallied_misses;

/* Tells a class of the snapshot's cache from all others. */
uint64_t tallied_place_key(const snapshot *s, const char *class_name);

/* In order of their windows' starts. */
void tallied_add(tallied_misses *t, const snapshot *s);
/* Call it once, before the rest. It stretches each place's trials over all of its time. */
void tallied_finish(tallied_misses *t);
void tallied_clear(tallied_misses *t);

/* All the classes together, without their names. */
miss_tally tallied_whole(const tallied_misses *t);

miss_causes tallied_causes(const tallied_misses *t);

/* `server` is the LOG_SERVER_ that the lines are for. There must be some tally. Unless the trials
 * are believed, it has only today's figures. */
advice tallied_advice(const tallied_misses *t, const miss_causes *causes, advice_prices prices,
                      int server, bool believes_trials);
