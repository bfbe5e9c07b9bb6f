#include "core/descriptor/descriptor.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/descriptor/correction.h"
#include "core/descriptor/misses.h"

const double ttl_band_top_s[TTL_BANDS] = {
    0, 10, 60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, INFINITY,
};

/* What the four kinds of cell have in common, so that one routine sorts, joins and adds them all.
 * Each starts with its indexes, and ends with its weights, which are doubles. */
typedef struct {
    size_t bytes, weights_offset;
    int (*compare)(const void *a, const void *b);
} cell_kind;

static int by_one_index(const void *a, const void *b)
{
    return *(const uint16_t *)a - *(const uint16_t *)b;
}

COMPARATOR(by_two_indexes, uint16_t, a[0] - b[0], a[1] - b[1]);

#define CELL_KIND(type, weights, compare) sizeof(type), offsetof(type, weights), compare

static const cell_kind reuse_kind = {CELL_KIND(reuse_cell, weight, by_two_indexes)};
static const cell_kind span_kind = {CELL_KIND(span_cell, seconds, by_two_indexes)};
static const cell_kind depth_kind = {CELL_KIND(depth_cell, weight, by_one_index)};
static const cell_kind noise_kind = {CELL_KIND(noise_row, variance, by_one_index)};

static inline bool has_weight(const cell_kind *kind, const char *cell)
{
    for (size_t at = kind->weights_offset; at < kind->bytes; at += sizeof(double))
        if (*(const double *)(cell + at) > 0)
            return true;
    return false;
}

static inline void add_cell(const cell_kind *kind, char *into, const char *more)
{
    for (size_t at = kind->weights_offset; at < kind->bytes; at += sizeof(double))
        *(double *)(into + at) += *(const double *)(more + at);
    if (kind == &depth_kind) {
        depth_cell *a = (depth_cell *)into;
        const depth_cell *b = (const depth_cell *)more;
        a->low = b->low < a->low ? b->low : a->low;
        a->high = b->high > a->high ? b->high : a->high;
    }
}

/* Appends a cell to sorted ones, or adds it to the last of them if it has the same indexes. */
static inline void put(const cell_kind *kind, char *cells, size_t *count, const char *cell)
{
    char *end = cells + *count * kind->bytes;
    if (*count && kind->compare(end - kind->bytes, cell) == 0) {
        add_cell(kind, end - kind->bytes, cell);
    } else {
        memmove(end, cell, kind->bytes);
        ++*count;
    }
}

static inline void tidy(const cell_kind *kind, void *array, size_t *count)
{
    char *cells = array;
    size_t all = *count, sorted = 1;
    while (sorted < all &&
           kind->compare(cells + (sorted - 1) * kind->bytes, cells + sorted * kind->bytes) <= 0)
        sorted++;
    if (sorted < all)
        mem_sort(cells, all, kind->bytes, kind->compare);
    *count = 0;
    for (size_t i = 0; i < all; i++)
        if (has_weight(kind, cells + i * kind->bytes))
            put(kind, cells, count, cells + i * kind->bytes);
}

/* The sum of two sorted arrays, in place of the first. */
static inline void *sum(const cell_kind *kind, void *into, size_t *count, const void *more,
                        size_t more_count)
{
    const char *a = into, *b = more;
    size_t i = 0, j = 0, into_count = *count;
    char *both = mem_resize(NULL, into_count + more_count, kind->bytes);
    *count = 0;
    while (i < into_count || j < more_count) {
        bool first = j == more_count || (i < into_count && kind->compare(a + i * kind->bytes,
                                                                         b + j * kind->bytes) <= 0);
        put(kind, both, count, first ? a + i++ * kind->bytes : b + j++ * kind->bytes);
    }
    free(into);
    return mem_resize(both, *count, kind->bytes);
}

void descriptor_clear(descriptor *d)
{
    MEM_FREE(d->name, d->reuses, d->spans, d->depths, d->held, d->noise, d->sample.entries,
             d->correction.points);
    miss_tally_free(d->misses);
    *d = (descriptor){0};
}

descriptor descriptor_copy(const descriptor *d, size_t size_point_count)
{
    descriptor copy = *d;
    copy.name = d->name ? mem_text(d->name) : NULL;
    copy.reuses = mem_copy(d->reuses, d->reuse_count, sizeof *d->reuses);
    copy.spans = mem_copy(d->spans, d->span_count, sizeof *d->spans);
    copy.depths = mem_copy(d->depths, d->depth_count, sizeof *d->depths);
    copy.held = mem_copy(d->held, size_point_count, sizeof *d->held);
    copy.correction.points =
        mem_copy(d->correction.points, d->correction.count, sizeof *d->correction.points);
    copy.noise = mem_copy(d->noise, d->noise_count, sizeof *d->noise);
    copy.sample.entries = mem_copy(d->sample.entries, d->sample.count, sizeof *d->sample.entries);
    copy.misses = miss_tally_copy(d->misses);
    return copy;
}

void descriptor_tidy(descriptor *d)
{
    tidy(&reuse_kind, d->reuses, &d->reuse_count);
    tidy(&span_kind, d->spans, &d->span_count);
    tidy(&depth_kind, d->depths, &d->depth_count);
    tidy(&noise_kind, d->noise, &d->noise_count);
}

/* Adds the rows that `shorter` leaves unsaid, each equal to its last, up to `last_row`. */
static void add_later_rows(descriptor *into, const span_cell *shorter, size_t count,
                           unsigned last_row)
{
    AUTO_FREE span_cell *later = NULL;
    size_t later_count = 0, first = count;
    while (first && shorter[first - 1].t == shorter[count - 1].t)
        first--;
    for (unsigned t = shorter[count - 1].t + 1u; t <= last_row; t++)
        for (size_t i = first; i < count; i++)
            *MEM_PUSH(later, later_count) = (span_cell){t, shorter[i].s, shorter[i].seconds};
    if (later)
        into->spans = sum(&span_kind, into->spans, &into->span_count, later, later_count);
}

static void add_spans(descriptor *into, const descriptor *more)
{
    if (into->span_count && more->span_count) {
        unsigned last_row = into->spans[into->span_count - 1].t;
        add_later_rows(into, into->spans, into->span_count, more->spans[more->span_count - 1].t);
        add_later_rows(into, more->spans, more->span_count, last_row);
    }
    into->spans = sum(&span_kind, into->spans, &into->span_count, more->spans, more->span_count);
}

void upstream_add(upstream_tally *into, const upstream_tally *more, double factor)
{
    into->excess_bytes += factor * more->excess_bytes;
    into->logged_bytes = fmax(0, into->logged_bytes + factor * more->logged_bytes);
    into->logged_for_bytes = fmax(0, into->logged_for_bytes + factor * more->logged_for_bytes);
}

void sketch_add(count_sketch *into, const count_sketch *more, double factor)
{
    into->bytes = fmax(0, into->bytes + factor * more->bytes);
    for (size_t i = 0; i < SKETCH_BINS; i++)
        into->bins[i] += (float)factor * more->bins[i];
}

double sketch_concentration(const count_sketch *s)
{
    double squares = 0;
    for (size_t i = 0; i < SKETCH_BINS; i++)
        squares += (double)s->bins[i] * s->bins[i];
    return s->bytes > 0 ? fmin(1, squares / s->bytes / s->bytes) : NAN;
}

void descriptor_add(descriptor *into, const descriptor *more)
{
    correction corrected = correction_of_sum(into, more);
    free(into->correction.points);
    into->correction = corrected;
    upstream_add(&into->upstream, &more->upstream, 1);
    sketch_add(&into->sketch, &more->sketch, 1);
    miss_tally_add(&into->misses, more->misses, 1);
    volume_add(&into->total, more->total, 1);
    volume_add(&into->cold, more->cold, 1);
    volume_add(&into->expired, more->expired, 1);
    volume_add(&into->cold_variance, more->cold_variance, 1);
    volume_add(&into->observed, more->observed, 1);
    volume_add(&into->observed_hits, more->observed_hits, 1);
    volume_add(&into->uncacheable, more->uncacheable, 1);
    for (size_t i = 0; i < TTL_BANDS; i++)
        volume_add(&into->ttls[i], more->ttls[i], 1);
    into->reuses =
        sum(&reuse_kind, into->reuses, &into->reuse_count, more->reuses, more->reuse_count);
    into->depths =
        sum(&depth_kind, into->depths, &into->depth_count, more->depths, more->depth_count);
    into->noise = sum(&noise_kind, into->noise, &into->noise_count, more->noise, more->noise_count);
    add_spans(into, more);
    sample_join(&into->sample, &more->sample);
    correction_locate(into);
}

volume descriptor_hits_up_to(depth_cursor *cursor, double cache_bytes)
{
    const descriptor *d = cursor->class;
    unsigned edge = grid_depth_cell(cache_bytes);
    while (cursor->next < d->depth_count && d->depths[cursor->next].cell < edge)
        volume_add(&cursor->passed, d->depths[cursor->next++].weight, 1);
    volume hits = cursor->passed;
    if (cursor->next < d->depth_count && d->depths[cursor->next].cell == edge) {
        const depth_cell *c = &d->depths[cursor->next];
        double low = grid_depth_at(edge, c->low), high = grid_depth_at(edge, c->high);
        double step = grid_depth_at(edge, 1) - grid_depth_at(edge, 0);
        if (cache_bytes >= low)
            volume_add(&hits, c->weight, fmin(1, (cache_bytes - low + step) / (high - low + step)));
    }
    return (volume){fmin(hits.requests, d->total.requests), fmin(hits.bytes, d->total.bytes)};
}

double descriptor_deepest_bytes(const descriptor *d)
{
    const depth_cell *last = d->depth_count ? &d->depths[d->depth_count - 1] : NULL;
    return last ? grid_depth_at(last->cell, last->high) : 0;
}

double descriptor_fetch_ratio(const descriptor *d)
{
    double missed_bytes = d->total.bytes - d->observed_hits.bytes;
    return missed_bytes >= 1 ? fmax(0, 1 + d->upstream.excess_bytes / missed_bytes) : 1;
}

void descriptor_mean_footprint(const descriptor *d, double bytes[GRID_T_ROWS])
{
    size_t i = 0;
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        double seconds = 0, byte_seconds = 0;
        for (; i < d->span_count && d->spans[i].t == t; i++) {
            seconds += d->spans[i].seconds;
            byte_seconds += d->spans[i].seconds * grid_s_middle(d->spans[i].s);
        }
        double before = t ? bytes[t - 1] : 0;
        bytes[t] = seconds > 0 ? fmax(before, byte_seconds / seconds) : before;
    }
}

volume descriptor_hits_alone(const descriptor *d, double cache_bytes)
{
    unsigned edge = grid_s_cell(cache_bytes);
    double bottom = grid_s_bottom(edge);
    double part = fmin(1, (cache_bytes - bottom) / (grid_s_top(edge) - bottom));
    volume hits = {0};
    for (const reuse_cell *c = d->reuses; d->reuse_count && c < d->reuses + d->reuse_count; c++)
        if (c->s <= edge)
            volume_add(&hits, c->weight, c->s < edge ? 1 : part);
    return hits;
}

double descriptor_span_seconds(const descriptor *d)
{
    double seconds = 0;
    for (size_t i = 0; i < d->span_count && d->spans[i].t == d->spans[0].t; i++)
        seconds += d->spans[i].seconds;
    return seconds;
}
