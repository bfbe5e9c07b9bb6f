/* The traffic that a question is about: a feed, merged window by window as if one cache took it
 * all, and then mixed as `--mix` says. */
#pragma once

#include "collector/source/feed.h"
#include "core/base/notes.h"

typedef struct {
    const char *mix; /* NULL for every class as it is */
    /* If the feed is only a part of the traffic, source_read_mix() of all of it; else NULL. */
    const struct mix *whole;
    bool pooled; /* replay the samples even if the catalogues look separate */
    bool align;  /* lay sources from different dates over each other */
    /* The sizes of the caches in front of this one: each server's, and then each further tier's. */
    number_list behind;
    double users; /* the cache gets this share of the users; 0 for all */
} mix_settings;

extern const option_spec mix_options[];

/* The size of each server's cache, if the question is about a cache behind them; else 0. */
double source_child_bytes(const mix_settings *settings);

/* Whether these settings need each server's own snapshots: see `selection`. */
bool source_needs_servers(const mix_settings *settings);

/* The cache model that an answer is for, if that is not the ideal cache. */
typedef struct {
    double share; /* of the requests, those that had one */
    char description[256];
    volume gap; /* its hit rates less the logged ones, at today's size; NAN if that is not known */
    /* The ideal cache was asked for, and a collector's merges carry the models' `deployed`. */
    bool is_in_merges;
} model_provenance;

/* Where an answer comes from, and what the user should know about it. Starts zeroed. */
typedef struct {
    notes notes;
    bool merged;                           /* windows were read, and these two are set: */
    size_t windows[SNAPSHOT_REPLAYED + 1]; /* their number, by how each was merged */
    const char *mix;                       /* borrowed from the settings */
    bool pooled;                           /* several caches were merged into one */
    size_t servers;                        /* that were read as deployed; else 0 */
    unsigned missing_weights;              /* WEIGHT_ bits: hit rates by these are guesses */
    model_provenance model;
} provenance;

/* The mix, with the feed's names, and with each rate turned into a factor. `out` may be NULL. */
struct mix *source_read_mix(feed *f, const mix_settings *settings, provenance *out, error *err);

/* Rewinds the feed and hands over its windows in time order, in memory that does not grow with
 * their number. A snapshot that is there twice counts once. While there has been only one
 * cache, and no setting changes its traffic, its windows are handed over as they were measured.
 * `out` may be NULL. */
bool source_each_window(feed *f, const mix_settings *settings, source_window_fn *on_window,
                        void *context, provenance *out, error *err);

/* The same without the merge: hands over each cache's own part of each window, mixed by itself as
 * `mix_text` says, which may be NULL. A second scan counts once if it has the same server's name.
 * `keep_names` is as for caches_of(). */
bool source_each_cache(feed *f, const char *mix_text, bool keep_names, source_window_fn *on_cache,
                       void *context, provenance *out, error *err);
