/* Plays one object's sampled uses in a window, as the measured caches saw them and as the cache in
 * question would. A sample has only the first and the last use on each server and their number, so
 * the ones between are put at random. */
#pragma once

#include "collector/calculus/merge/estimate.h"
#include "collector/calculus/merge/history.h"

/* One class in one window. */
typedef struct {
    uint32_t number; /* in the history */
    bool joined;     /* its objects may also go by other classes' names */
    unsigned finest; /* the level of levels[0] */
    replayed_level *levels;
    size_t level_count;
    miss_curve variance;      /* of the uses that the two replays see differently, by row */
    double seen, crossed;     /* sightings, and those whose last use was on another server */
    double pairs, same_pairs; /* weighted pairs of an object's requests, and those on one server */
    double renamed;           /* sightings that another server has under another class's name */
    key_sample passed;        /* what reached the cache in question, unless everything does */
} reel;

/* An object on one server. */
typedef struct {
    const sample_entry *entry;
    reel *reel;
    uint64_t stack;     /* tells the server's stack from all others */
    uint32_t member;    /* in the roster */
    double child_age_s; /* a use within this time of the last goes no further; negative for none */
} sighting;

typedef struct {
    history *history;
    double users;     /* the share of the requests that is kept */
    bool filters;     /* not all requests reach the cache in question */
    bool watch_names; /* the servers differ in what classes they have */
    /* Whether a use by that member, under that class, and this sighting are two servers' uses. */
    bool (*is_rival)(void *context, const sighting *s, uint16_t member, uint32_t class_number);
    void *context;
    struct use *uses; /* scratch space, to be freed by the owner */
    size_t use_capacity;
} playback;

void playback_object(playback *p, const sighting *sightings, size_t count);

/* Starts fetching what playback_object() will need for a sighting that is soon to come. */
void playback_prefetch(const playback *p, const sighting *s);
