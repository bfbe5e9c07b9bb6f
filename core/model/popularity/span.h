/* One class's popularity-size descriptor over one span of log time: P^r(p, z, s, t) of Sabnis and
 * Sitaraman, "JEDI", IMC 2022, section 3.2, as counts.
 *
 * Sizes and popularities need a fine grid, and reuses need another, and their product would be as
 * large as the log. So objects are listed finely, as kinds, and kinds that are alike in popularity,
 * size and length of life form a group that shares one table of reuses.
 *
 * t is kept as a gap: how many of the class's requests came from one use to the next. In seconds it
 * is that over the request rate, so it does not change with the daily cycle, nor under ⊗. */
#pragma once

#include "core/base/buffer.h"
#include "core/descriptor/descriptor.h"

enum {
    POPULARITY_VERSION = 1,
    POPULARITY_GAP_BITS = 2,
    POPULARITY_GAP_CELLS = 200,
    POPULARITY_PLACES = 16,
};

static inline unsigned popularity_gap_cell(double requests)
{
    return grid_cell(requests, POPULARITY_GAP_BITS, POPULARITY_GAP_CELLS);
}

/* The mean of the whole numbers in a cell. */
static inline double popularity_gap_middle(unsigned cell)
{
    double top = grid_top(cell, POPULARITY_GAP_BITS);
    return top <= 8 ? top : (grid_bottom(cell, POPULARITY_GAP_BITS) + 1 + top) / 2;
}

/* Objects that were each requested `popularity` times. That is a mean, if it is not whole. Their
 * sizes lie evenly within `spread` bytes of `size`. */
typedef struct {
    double objects, popularity, size, spread;
} popularity_kind;

/* `s` is as in a reuse_cell. */
typedef struct {
    uint16_t s, gap;
    double requests;
} popularity_reuse;

/* The reuses are sorted by s and then gap, and add up to the kinds' requests less their objects. */
typedef struct {
    popularity_kind *kinds;
    size_t kind_count;
    popularity_reuse *reuses;
    size_t reuse_count;
    /* Where its objects' lives lie: weights of equal steps from as early as each could to as late.
     * All zero if that is unknown. */
    float places[POPULARITY_PLACES];
    /* How far before the middle of an object's life its requests come on average, the first and
     * last left out, as a share of that life. It is above 0 where interest fades. */
    double front_loading;
    /* The shares of the span's requests that came before and after all of its own. They are not
     * stored, and are zero but in a span that was joined from several. */
    double before, after;
} popularity_group;

typedef struct {
    char *name;
    int64_t from_us, until_us;
    bool exact;
    double load_step_s;
    double *load; /* requests in each step from `from_us`; none if the load is even or unknown */
    size_t load_count;
    popularity_group *groups;
    size_t group_count;
} popularity_span;

/* Grown by MEM_PUSH. A zeroed list is empty. */
typedef struct {
    popularity_span *items;
    size_t count;
} popularity_list;

/* Each frees what it owns, and zeroes it. */
void popularity_span_clear(popularity_span *span);
void popularity_list_clear(popularity_list *list);

/* Every request is for a whole object, so bytes are sizes and not what the log says was sent. */
typedef struct {
    volume cold, reused;
} popularity_totals;

popularity_totals popularity_group_totals(const popularity_group *group);
popularity_totals popularity_span_totals(const popularity_span *span);
double popularity_span_requests(const popularity_span *span);

/* The mean size of its objects, each counted once a reuse. */
double popularity_group_size(const popularity_group *group);

/* The spread of a kind whose sizes have this mean and mean square. */
double popularity_spread(double size, double mean_square);

/* For code that builds a group: sorts the reuses, joins those of one cell, and scales them to the
 * kinds. A group whose objects are reused must have been given a reuse. */
void popularity_group_tidy(popularity_group *group);

/* Gives it so many times the objects, and their reuses. */
void popularity_group_scale(popularity_group *group, double factor);

/* Joins neighbouring reuses until about `most` are left, without bias. */
void popularity_group_thin(popularity_group *group, size_t most, uint64_t *random);

/* Appends one span as a message of proto/popularity.proto. */
void popularity_encode(const popularity_span *span, buffer *out);

/* Appends the spans of any number of messages to `list`. It checks the version and every index and
 * number. The error names no file. */
bool popularity_decode(const void *bytes, size_t length, popularity_list *list, error *err);
