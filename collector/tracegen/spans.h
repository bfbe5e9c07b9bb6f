/* The calculus of popularity-size descriptors (JEDI, section 4), and what is read from them.
 *
 * Here a span's load is its traffic: it need not add up to the span's own requests, which only give
 * the proportions. */
#pragma once

#include "core/base/random.h"
#include "core/descriptor/snapshot.h"
#include "core/model/popularity/span.h"

typedef struct {
    int64_t from_us, until_us;
} span_times;

/* The empty range, from which a union starts. */
#define SPAN_NO_TIMES ((span_times){INT64_MAX, 0})

static inline span_times span_times_union(span_times a, span_times b)
{
    return (span_times){a.from_us < b.from_us ? a.from_us : b.from_us,
                        a.until_us > b.until_us ? a.until_us : b.until_us};
}

static inline span_times span_times_of(const snapshot *s)
{
    return (span_times){s->from_us, s->until_us};
}

/* From the first span's start to the last one's end. */
span_times spans_times(const popularity_list *spans);

/* Gives the span these times, and a load that is zero throughout. */
void span_start_load(popularity_span *span, span_times times);
/* Adds requests that came evenly over a part of those times. */
void span_add_load(popularity_span *span, span_times times, double requests);
/* Adds all of the load of another span, whose times lie within those. */
void span_add_load_of(popularity_span *span, const popularity_span *more);
double span_load(const popularity_span *span);

popularity_span span_copy(const popularity_span *span);

/* Moves the groups of `more` into `into`. */
void span_take_groups(popularity_span *into, popularity_span *more);

/* A point in a cell of s, so that cells that are moved fall on the grid without bias. */
static inline double span_draw_bytes(unsigned s, uint64_t *random)
{
    return grid_s_bottom(s) + random_unit(random) * (grid_s_top(s) - grid_s_bottom(s));
}

/* One span of a class's spans, which are in time order. It takes them, and leaves the list empty.
 */
popularity_span spans_join(popularity_list *parts);

/* ⊗ (Eq. 9): the same requests, `factor` times as fast. */
void span_scale(popularity_span *span, double factor);

/* The objects in a share of the URL hashes. */
void span_share(popularity_span *span, double share);

/* ⊕ (Eq. 8). The result's requests are the sum of the loads. */
popularity_span spans_sum(const popularity_list *spans);

/* Adds the span's totals and reuse cells to a descriptor (Theorem 1), and tidies it. */
void span_describe(const popularity_span *span, descriptor *d);

/* Equations 1 to 3. Bin 0 is [0, 1], and bin i ends at grid_top(i, bits). */
typedef enum { SPAN_SIZES, SPAN_POPULARITIES, SPAN_REQUEST_SIZES } span_measure;

/* Adds objects, or for SPAN_REQUEST_SIZES requests, to each of `count` bins. */
void span_histogram(const popularity_span *span, span_measure measure, unsigned bits, double *bins,
                    unsigned count);
