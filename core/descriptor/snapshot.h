/* One cache's descriptors for one window, or for a part of one. The cache is a real server's, or
 * the hypothetical one of a merge. A snapshot holds no URL and no client address. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/descriptor/descriptor.h"

/* How the shared cache's part of a snapshot (depths, held, size points) was found. */
typedef enum {
    SNAPSHOT_MEASURED, /* read off one stack */
    SNAPSHOT_MIXED,    /* by the calculus, from descriptors of separate catalogues */
    SNAPSHOT_REPLAYED, /* by replaying coordinated samples */
} snapshot_method;

enum { WEIGHT_REQUESTS = 1, WEIGHT_BYTES = 2 };

/* What names a snapshot: one scan or one agent's state, and a range of its numbers, from 1. */
typedef struct {
    uint64_t stream, first, last;
} snapshot_id;

typedef struct {
    char *reason; /* see skip_reason_name(); a newer writer may have others */
    volume weight;
} skipped_lines;

/* The shared cache at size grid_size_point_bytes(i), over the time for which it was full. */
typedef struct {
    double full_requests;  /* that came while it was full; the weight of each class's `held` */
    double evicted_bytes;  /* the weight of the age */
    double eviction_age_s; /* the mean over evicted bytes */
} size_point;

enum { AT_HALF_SIZE, AT_OWN_SIZE, AT_DOUBLE_SIZE, DEPLOYMENT_SIZES };
extern const double deployment_factors[DEPLOYMENT_SIZES];

/* Servers as the separate caches that they are, which a merge's cells no longer tell. */
typedef struct {
    volume traffic; /* of those whose cache's size is known */
    volume hits[DEPLOYMENT_SIZES];
    double aged_bytes;       /* the traffic of those that are full */
    double age_byte_seconds; /* their eviction ages, weighted by it */
} deployment;

void deployment_add(deployment *into, const deployment *more);

typedef struct {
    /* The head, which can be read without the rest. */
    snapshot_id id;
    char *server, *pop;        /* never NULL; a merge of several has "" */
    uint32_t shard, shards;    /* from 1; 1 of 1 if it is not sharded */
    int64_t window_start_s;    /* a multiple of window_s */
    int64_t window_s;          /* at least 1 */
    int64_t from_us, until_us; /* the span of log time that it really covers */
    bool from_scan, ends_scan; /* a scan marks its last snapshot, so a cut file shows */
    snapshot_method method;
    unsigned guessed;  /* the WEIGHT_ that some class's reuses came without, as in Tragen's files */
    uint64_t revision; /* of a stored or published merge, which replaces lower ones; else 0 */
    snapshot_id *contributors; /* of such a merge */
    size_t contributor_count;
    deployment deployed;    /* of any merge, but encoded only with a revision */
    uint64_t lines;         /* records read: the classes' requests and the skipped */
    volume total;           /* the sum of the classes' totals */
    double cache_bytes;     /* the real cache's size; 0 if it was not given */
    double eviction_age_s;  /* at cache_bytes; 0 if that is not given or not yet full */
    char agent_version[24]; /* empty if no agent made it, or one of 0.1.0 */

    /* The body. */
    bool exact;         /* no request was left out of the stack */
    double stack_age_s; /* how far back the stack reached, at the window's end */
    skipped_lines *skipped;
    size_t skipped_count;
    size_point *size_points; /* from size point 0 to the last that was ever full */
    size_t size_point_count;
    descriptor *classes; /* sorted by name, each name once */
    size_t class_count;
    /* Popularity-size descriptors of the spans that ended in this window, still encoded, as they
     * are large and few readers want them. Two are joined by putting them end to end. */
    buffer popularity;
    buffer sections; /* encoded likewise; see section.h */
    /* The cache model behind the classes' corrections, as JSON: see core/model/miniature/label.h. A
     * sum has the latest. NULL if there is none, and in a merge of caches whose models differ. */
    char *model;
} snapshot;

/* An empty, exact snapshot of a one-second window. */
snapshot *snapshot_new(const char *server, const char *pop);
void snapshot_free(snapshot *s);
AUTO_POINTER(snapshot);
snapshot *snapshot_copy(const snapshot *s);
/* A copy of all but the classes and the size points, with `total` zero. */
snapshot *snapshot_copy_frame(const snapshot *s);

/* Frees the popularity and the sections, for a snapshot that is kept only for its curves. */
void snapshot_drop_attachments(snapshot *s);
/* Appends the popularity and the sections of `more`. */
void snapshot_add_attachments(snapshot *into, const snapshot *more);

/* NULL if there is no such class. */
descriptor *snapshot_find_class(const snapshot *s, const char *name);
/* The class, which is added empty if need be. That moves the other classes. */
descriptor *snapshot_class(snapshot *s, const char *name);

/* Lengthens or shortens `size_points` and every class's `held`; new ones are zero. */
void snapshot_set_size_point_count(snapshot *s, size_t count);

void snapshot_add_skipped(snapshot *s, const char *reason, volume weight);

/* Adds the counts of the same cache at another time: a part of the same window, or another window.
 * `into` keeps its names and its stream; its numbers, span and window widen to hold both, the
 * window to the shortest round length that does. Samples are joined, so sample_limit() or a rate of
 * 0 is the caller's way to bound them. */
void snapshot_add(snapshot *into, const snapshot *more);

/* The length of the span that it covers, and at least a second. */
double snapshot_seconds(const snapshot *s);

/* Of its requests, the share that a cache model's corrections cover. */
double snapshot_modelled_share(const snapshot *s);

/* Whether that is nearly all of them. */
bool snapshot_is_modelled(const snapshot *s);

/* Leaves the ideal cache: drops the model and the corrections. */
void snapshot_drop_model(snapshot *s);

/* All classes' distinct bytes at the window's end. */
double snapshot_footprint_bytes(const snapshot *s);

/* Takes a finished snapshot, and owns it. */
typedef void snapshot_sink(void *context, snapshot *s);
