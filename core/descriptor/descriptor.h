/* One class's footprint descriptor over one window (Sundarrajan et al., CoNEXT 2017, section 4.1).
 *
 * Everything is a count, not a probability, so that windows add. Cells are sparse, sorted by their
 * indexes, and on the grids of grid.h. Every array is the descriptor's own, from malloc, with no
 * room to spare: MEM_PUSH may build one from NULL, but not extend one that exists. */
#pragma once

#include <stdbool.h>

#include "core/descriptor/grid.h"
#include "core/descriptor/sample.h"

/* An amount of traffic, by both weights. */
typedef struct {
    double requests, bytes;
} volume;

static inline void volume_add(volume *into, volume more, double factor)
{
    into->requests += factor * more.requests;
    into->bytes += factor * more.bytes;
}

static inline volume volume_times(volume v, double factor)
{
    return (volume){factor * v.requests, factor * v.bytes};
}

/* One of a volume's two weights, for code that treats both alike. */
static inline double volume_weight(volume v, bool by_bytes)
{
    return by_bytes ? v.bytes : v.requests;
}

/* P^r: reuses that came t after the last use, with s bytes of this class's own objects used in
 * between, the object itself included. */
typedef struct {
    uint16_t t, s;
    volume weight;
} reuse_cell;

/* P^a: for how many seconds of the window the class had used s distinct bytes in the last t, with
 * t spread evenly over its row. Every row from 0 to the last has cells, whose seconds add up to
 * the same sum. A later row equals the last one. */
typedef struct {
    uint16_t t, s;
    double seconds;
} span_cell;

/* Reuses by their reuse distance (depth) in the cache that the snapshot's classes share. They lie
 * evenly between grid_depth_at(cell, low) and grid_depth_at(cell, high). */
typedef struct {
    uint16_t cell;
    uint8_t low, high;
    volume weight;
} depth_cell;

/* The sampling variance of one row of reuses, in requests squared and bytes squared. */
typedef struct {
    uint16_t t;
    volume variance;
} noise_row;

/* The ways in which the real cache differs from the ideal one. See correction.h. */
typedef enum {
    CORRECT_REQUEST_HITS, /* added to the hit rate */
    CORRECT_BYTE_HITS,
    CORRECT_FETCHED, /* the bytes fetched beyond those that missed, as a share of all bytes */
    /* The next four replace the ideal cache's figures, and are void in a mix. */
    CORRECT_EVICTING,       /* the share of the requests that came while the cache evicted */
    CORRECT_AGE,            /* that times its eviction age, in minutes */
    CORRECT_FULL_OCCUPANCY, /* that times the share of the cache that the class took */
    CORRECT_PEAK_OCCUPANCY, /* the most of the cache that it took at the end of a window */
    /* Of the hit rates, from the miniatures' sampling, times the requests over
       CORRECTION_VARIANCE_UNIT. */
    CORRECT_REQUEST_VARIANCE,
    CORRECT_BYTE_VARIANCE,
    CORRECTION_KINDS,
} correction_kind;

enum { CORRECTION_VARIANCE_UNIT = 4096 }; /* which keeps their codes short */

typedef struct {
    double cache_bytes;
    volume hit_share; /* of the class's reuses, those that hit in the ideal cache of that size */
    double by[CORRECTION_KINDS];
} correction_point;

typedef struct {
    double share;             /* of the requests, those that had a model. The others count as 0 */
    correction_point *points; /* in rising order of size */
    size_t count;
} correction;

/* What misses cost upstream, where a range can fetch a whole object. */
typedef struct {
    /* Fetched beyond what was sent, for the bytes that the log does not call hits. It is by the
     * upstream's logged bytes, or else by the objects' sizes, and may be negative. */
    double excess_bytes;
    double logged_bytes;     /* from upstream, as logged */
    double logged_for_bytes; /* the part of `total` from logs that have those */
} upstream_tally;

enum { SKETCH_BINS = 64 };

/* A count sketch: an object's key picks a bin and a sign for the bytes that are sent of it. It
 * tells how much of the traffic is in a few hot objects, which a sample would most likely leave
 * out. */
typedef struct {
    double bytes; /* the part of `total` that it counts; 0 in a snapshot that has no sketch */
    float bins[SKETCH_BINS];
} count_sketch;

enum { TTL_BANDS = 10 };
/* The longest TTL in each band, in seconds. */
extern const double ttl_band_top_s[TTL_BANDS];

typedef struct {
    char *name;

    /* total = cold + expired + the reuse cells = cold + expired + the depth cells. */
    volume total;
    volume cold;    /* first uses, and uses after more than the stack's horizon */
    volume expired; /* reuses that miss at any size: past a TTL, or idle for too long */

    /* The class alone. This is what the calculus reads. */
    reuse_cell *reuses;
    size_t reuse_count;
    span_cell *spans;
    size_t span_count;
    double footprint_bytes; /* all its distinct bytes in the stack, at the window's end */

    /* The class inside its snapshot. This is what a curve reads. */
    depth_cell *depths;
    size_t depth_count;
    double *held; /* for each of the snapshot's size points, its mean bytes in a full cache of that
                     size */

    correction correction; /* empty for the ideal cache */

    /* Empty and zero if the stack was exact. */
    noise_row *noise;
    size_t noise_count;
    volume cold_variance;

    key_sample sample;
    count_sketch sketch;

    /* What the log itself said. */
    volume observed, observed_hits; /* the part of `total` with a cache status, and its hits */
    volume uncacheable;             /* beside `total`: skipped records of this class */
    volume ttls[TTL_BANDS];         /* the part of `total` with a known TTL */
    upstream_tally upstream;
    struct miss_tally *misses; /* see misses.h; NULL if the writer did not measure them */
} descriptor;

/* Frees what it owns, and zeroes it. */
void descriptor_clear(descriptor *d);

/* A deep copy. `size_point_count` is the length of `held`. */
descriptor descriptor_copy(const descriptor *d, size_t size_point_count);

/* Adds the counts of the same class at another time. It leaves `held` and `footprint_bytes` to
 * snapshot_add(), which knows the weights and the order. */
void descriptor_add(descriptor *into, const descriptor *more);

/* Sorts each array of cells, joins cells that have the same indexes, and drops empty ones. For code
 * that builds a descriptor. */
void descriptor_tidy(descriptor *d);

/* Joins light neighbouring cells until there are at most `most_reuses` reuse cells, or one a row,
 * and thins the other cells in proportion. Totals do not change. */
void descriptor_coarsen(descriptor *d, size_t most_reuses);

/* Writes F(t), the mean distinct bytes used in the last grid_t_middle(row) seconds, for each row.
 */
void descriptor_mean_footprint(const descriptor *d, double bytes[GRID_T_ROWS]);

/* The hits that the class would get alone in an LRU cache of `cache_bytes` (Theorem 4.1). */
volume descriptor_hits_alone(const descriptor *d, double cache_bytes);

/* A place in a class's depth cells. Set `class`, and zero the rest. */
typedef struct {
    const descriptor *class;
    size_t next;
    volume passed;
} depth_cursor;

/* The class's hits in the ideal cache that it shares. Sizes must not fall from call to call. */
volume descriptor_hits_up_to(depth_cursor *cursor, double cache_bytes);

/* The size past which those rise no more. */
double descriptor_deepest_bytes(const descriptor *d);

/* The bytes that the ideal cache fetches for each byte that misses. */
double descriptor_fetch_ratio(const descriptor *d);

void upstream_add(upstream_tally *into, const upstream_tally *more, double factor);

void sketch_add(count_sketch *into, const count_sketch *more, double factor);

/* The sum over the objects of the square of each one's share of the bytes: 1 for a single object,
 * and 1/n for n equal ones. Its standard error is at most 18%. NAN if the sketch is empty. */
double sketch_concentration(const count_sketch *s);

/* The seconds that each row of its spans adds up to. */
double descriptor_span_seconds(const descriptor *d);
