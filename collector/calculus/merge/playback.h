/* Replays one sampled object's requests in a window: as the measured caches saw them, and as the
 * target cache would. A sample has only the first and the last request on each server and their
 * number, so the ones between get random times. */
#pragma once

#include "collector/calculus/merge/estimate.h"
#include "collector/calculus/merge/history.h"

/* What the replay counts for one class in one window. */
typedef struct {
    uint32_t number; /* in the history */
    bool joined;     /* other servers may have its objects under other class names */
    unsigned finest; /* the level of levels[0] */
    replayed_level *levels;
    size_t level_count;
    miss_curve variance;       /* of the uses that the two replays see differently, by row */
    double seen, cross_server; /* sampled objects, and those last used on another server */
    double pairs, same_pairs;  /* weighted pairs of an object's requests, and those on one server */
    double renamed;            /* sampled objects that another server has in another class */
    key_sample passed;         /* what reached the target cache, if not all requests do */
} replay_counts;

/* A sampled object on one server. */
typedef struct {
    const sample_entry *entry;
    replay_counts *counts;
    uint64_t stack;     /* identifies the server's stack */
    uint32_t member;    /* see membership.h */
    double child_age_s; /* a reuse within this time hits in the child; negative for no child */
} sampled_object;

typedef struct {
    history history;
    double users;                /* the share of the requests that is kept */
    bool filters;                /* not all requests reach the target cache */
    bool names_differ_by_server; /* the servers differ in what classes they have */
    /* Whether this object and an earlier use, by that member and class, are on different
     * servers. */
    bool (*is_other_server)(void *context, const sampled_object *s, uint16_t member,
                            uint32_t class_number);
    void *context;
    struct use *uses; /* scratch space, to be freed by the owner */
    size_t use_capacity;
} playback;

void playback_object(playback *p, const sampled_object *copies, size_t count);

/* Prefetches what playback_object() will soon need. */
void playback_prefetch(const playback *p, const sampled_object *s);
