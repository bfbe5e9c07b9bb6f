/* A curve reads running sums of cells, so it is the running sums that are rounded. None moves by
 * more than half a unit, however many cells it has. Cells that round to nothing are left out. */
#include "collector/store/thin/cells.h"

#include <math.h>
#include <stdlib.h>

#include "core/descriptor/correction.h"

enum {
    /* A class's reuses are from one to two times this many units, of requests and of bytes. */
    DEPTH_UNITS = 512,
    REUSE_UNITS = 256,
    /* A lighter depth cell is taken to be spread evenly over its width. */
    RANGED_UNITS = 6,
    /* Steps an octave, on the scales of spans and of `held`. */
    SPAN_STEPS = 24,
    HELD_STEPS = 64,
    MOST_OCTAVES = 200,
};

/* A row of spans is kept as the mean bytes of each of these shares of its time, from the fewest
 * bytes up. The last is small, for the rare moments that hold a huge object. */
static const double span_shares[] = {0.25, 0.4, 0.22, 0.1, 0.03};

typedef struct {
    volume unit, sum, units;
} running_sum;

/* A power of two, so that a few whole requests stay whole. */
static double unit_for(double whole, unsigned units)
{
    return whole / units > 1e-200 ? ldexp(1, ilogb(whole / units)) : 1;
}

static running_sum running_sum_of(volume whole, unsigned units)
{
    return (running_sum){{unit_for(whole.requests, units), unit_for(whole.bytes, units)}};
}

/* Adds a cell's weight, and puts the units that this adds into two columns, unless it adds none.
 * Returns the larger number. */
static double put_weight(column_set *c, column requests, column bytes, running_sum *r,
                         volume weight)
{
    volume before = r->units;
    volume_add(&r->sum, weight, 1);
    r->units =
        (volume){round(r->sum.requests / r->unit.requests), round(r->sum.bytes / r->unit.bytes)};
    volume more = {r->units.requests - before.requests, r->units.bytes - before.bytes};
    double most = fmax(more.requests, more.bytes);
    if (most > 0) {
        column_set_put(c, requests, (uint64_t)more.requests);
        column_set_put(c, bytes, (uint64_t)more.bytes);
    }
    return most;
}

/* In units. */
static volume get_weight(column_set *c, column requests, column bytes)
{
    return (volume){(double)column_set_get(c, requests, UINT16_MAX),
                    (double)column_set_get(c, bytes, UINT16_MAX)};
}

/* What the reuse cells add up to, and the depth cells. */
static volume reused(const descriptor *d)
{
    return (volume){fmax(0, d->total.requests - d->cold.requests - d->expired.requests),
                    fmax(0, d->total.bytes - d->cold.bytes - d->expired.bytes)};
}

/* The factors that make weights of units, which add up to `units`. */
static volume unit_of(const descriptor *d, volume units)
{
    volume whole = reused(d);
    return (volume){whole.requests / fmax(1, units.requests), whole.bytes / fmax(1, units.bytes)};
}

static void put_depths(column_set *c, const descriptor *d, unsigned fineness)
{
    volume whole = {0};
    for (size_t i = 0; i < d->depth_count; i++)
        volume_add(&whole, d->depths[i].weight, 1);
    running_sum sum = running_sum_of(whole, fineness * DEPTH_UNITS);
    unsigned count = 0, last = 0;
    for (size_t i = 0; i < d->depth_count; i++) {
        const depth_cell *cell = &d->depths[i];
        double units = put_weight(c, COLUMN_DEPTH_REQUESTS, COLUMN_DEPTH_BYTES, &sum, cell->weight);
        if (units == 0)
            continue;
        column_set_put(c, COLUMN_DEPTH_STEPS, cell->cell - last);
        if (units >= RANGED_UNITS) {
            column_set_put(c, COLUMN_DEPTH_RANGES, cell->low / 2);
            column_set_put(c, COLUMN_DEPTH_RANGES, (cell->high - cell->low / 2 * 2) / 2);
        }
        last = cell->cell;
        count++;
    }
    column_set_put(c, COLUMN_COUNTS, count);
}

static void get_depths(column_set *c, descriptor *d)
{
    d->depth_count = column_set_get(c, COLUMN_COUNTS, GRID_DEPTH_CELLS);
    d->depths = mem_resize(d->depths, d->depth_count, sizeof *d->depths);
    volume units = {0};
    for (size_t i = 0, at = 0; i < d->depth_count; i++) {
        at += column_set_get(c, COLUMN_DEPTH_STEPS, GRID_DEPTH_CELLS - 1 - at);
        depth_cell cell = {at, 0, UINT8_MAX};
        cell.weight = get_weight(c, COLUMN_DEPTH_REQUESTS, COLUMN_DEPTH_BYTES);
        if (fmax(cell.weight.requests, cell.weight.bytes) >= RANGED_UNITS) {
            cell.low = 2 * column_set_get(c, COLUMN_DEPTH_RANGES, INT8_MAX);
            cell.high =
                cell.low + 2 * column_set_get(c, COLUMN_DEPTH_RANGES, INT8_MAX - cell.low / 2) + 1;
        }
        volume_add(&units, cell.weight, 1);
        d->depths[i] = cell;
    }
    volume unit = unit_of(d, units);
    for (size_t i = 0; i < d->depth_count; i++) {
        d->depths[i].weight.requests *= unit.requests;
        d->depths[i].weight.bytes *= unit.bytes;
    }
}

static void put_reuses(column_set *c, const descriptor *d, unsigned fineness)
{
    volume whole = {0};
    for (size_t i = 0; i < d->reuse_count; i++)
        volume_add(&whole, d->reuses[i].weight, 1);
    running_sum sum = running_sum_of(whole, fineness * REUSE_UNITS);
    unsigned count = 0;
    reuse_cell last = {0};
    for (size_t i = 0; i < d->reuse_count; i++) {
        const reuse_cell *cell = &d->reuses[i];
        if (put_weight(c, COLUMN_REUSE_REQUESTS, COLUMN_REUSE_BYTES, &sum, cell->weight) == 0)
            continue;
        column_set_put(c, COLUMN_REUSE_ROWS, cell->t - last.t);
        column_set_put_signed(c, COLUMN_REUSE_STEPS, cell->s - last.s);
        last = *cell;
        count++;
    }
    column_set_put(c, COLUMN_COUNTS, count);
}

static void get_reuses(column_set *c, descriptor *d)
{
    d->reuse_count = column_set_get(c, COLUMN_COUNTS, UINT16_MAX);
    d->reuses = mem_resize(d->reuses, d->reuse_count, sizeof *d->reuses);
    volume units = {0};
    reuse_cell cell = {0};
    for (size_t i = 0; i < d->reuse_count; i++) {
        cell.t += column_set_get(c, COLUMN_REUSE_ROWS, GRID_T_ROWS - 1 - cell.t);
        cell.s += column_set_get_signed(c, COLUMN_REUSE_STEPS, -cell.s, GRID_S_CELLS - 1 - cell.s);
        cell.weight = get_weight(c, COLUMN_REUSE_REQUESTS, COLUMN_REUSE_BYTES);
        volume_add(&units, cell.weight, 1);
        d->reuses[i] = cell;
    }
    volume unit = unit_of(d, units);
    for (size_t i = 0; i < d->reuse_count; i++) {
        d->reuses[i].weight.requests *= unit.requests;
        d->reuses[i].weight.bytes *= unit.bytes;
    }
}

/* Bytes on a logarithmic scale with `steps` an octave, where 0 stands for none. */
static int64_t code_of(double bytes, unsigned steps)
{
    return llround(fmin(log2(1 + bytes), MOST_OCTAVES) * steps);
}

static double bytes_of(int64_t code, unsigned steps)
{
    return exp2((double)code / steps) - 1;
}

/* The next code of a column of differences. */
static int64_t get_code(column_set *c, column which, int64_t before, unsigned steps)
{
    return before +
           column_set_get_signed(c, which, -before, (int64_t)MOST_OCTAVES * steps - before);
}

/* The mean bytes of each of span_shares, in the row of `count` cells. */
static void mean_span_bytes(const span_cell *row, size_t count, double *means)
{
    double seconds = 0;
    for (size_t i = 0; i < count; i++)
        seconds += row[i].seconds;
    double left = row->seconds / seconds;
    for (size_t k = 0, i = 0; k < COUNT_OF(span_shares); k++) {
        double wanted = span_shares[k], sum = 0;
        for (; left < wanted && i + 1 < count; left = row[++i].seconds / seconds) {
            sum += left * grid_s_middle(row[i].s);
            wanted -= left;
        }
        left -= wanted;
        means[k] = (sum + wanted * grid_s_middle(row[i].s)) / span_shares[k];
    }
}

/* The first share's code is kept less that of the row before. Each other's is kept less the one
 * before it, and less that same difference in the row before. */
static void put_spans(column_set *c, const descriptor *d)
{
    column_set_put(c, COLUMN_COUNTS, d->span_count ? d->spans[d->span_count - 1].t + 1u : 0);
    double seconds = descriptor_span_seconds(d);
    uint64_t raw;
    memcpy(&raw, &seconds, sizeof raw);
    column_set_put(c, COLUMN_COUNTS, raw);
    int64_t codes[COUNT_OF(span_shares)] = {0};
    for (size_t first = 0, end = 0; first < d->span_count; first = end) {
        while (end < d->span_count && d->spans[end].t == d->spans[first].t)
            end++;
        double means[COUNT_OF(span_shares)];
        mean_span_bytes(d->spans + first, end - first, means);
        int64_t moved = 0;
        for (size_t k = 0; k < COUNT_OF(span_shares); k++) {
            int64_t code = code_of(means[k], SPAN_STEPS);
            column_set_put_signed(c, k ? COLUMN_SPAN_STEPS : COLUMN_SPAN_ROWS,
                                  code - codes[k] - moved);
            moved = code - codes[k];
            codes[k] = code;
        }
    }
}

static void add_span(descriptor *d, span_cell cell)
{
    size_t i = d->span_count;
    while (i && d->spans[i - 1].t == cell.t && d->spans[i - 1].s >= cell.s)
        i--;
    if (i < d->span_count)
        d->spans[i].seconds += cell.seconds;
    else if (cell.seconds > 0)
        d->spans[d->span_count++] = cell;
}

/* Shares the seconds between the two cells whose middles lie about `bytes`, to keep that mean. */
static void add_spans_about(descriptor *d, unsigned row, double bytes, double seconds)
{
    unsigned s = grid_s_cell(bytes);
    s = MIN(s - (s && grid_s_middle(s) > bytes), GRID_S_CELLS - 2u);
    double upper = fmin(1, (bytes - grid_s_middle(s)) / (grid_s_middle(s + 1) - grid_s_middle(s)));
    add_span(d, (span_cell){row, s, (1 - upper) * seconds});
    add_span(d, (span_cell){row, s + 1, upper * seconds});
}

static void get_spans(column_set *c, descriptor *d)
{
    size_t rows = column_set_get(c, COLUMN_COUNTS, GRID_T_ROWS);
    uint64_t raw = column_set_get(c, COLUMN_COUNTS, INT64_MAX);
    double seconds;
    memcpy(&seconds, &raw, sizeof seconds);
    d->spans = mem_resize(d->spans, 2 * COUNT_OF(span_shares) * rows, sizeof *d->spans);
    int64_t codes[COUNT_OF(span_shares)] = {0};
    for (unsigned row = 0; row < rows; row++) {
        int64_t moved = 0;
        for (size_t k = 0; k < COUNT_OF(span_shares); k++) {
            int64_t code =
                get_code(c, k ? COLUMN_SPAN_STEPS : COLUMN_SPAN_ROWS, codes[k] + moved, SPAN_STEPS);
            moved = code - codes[k];
            codes[k] = code;
            add_spans_about(d, row, bytes_of(code, SPAN_STEPS), span_shares[k] * seconds);
        }
    }
}

/* A class holds much the same share of a larger cache, so this is about how far its code rises. */
static int64_t held_rise(size_t size_point)
{
    static const int rises[1 << GRID_SIZE_POINT_BITS] = {12, 21, 17, 14};
    return rises[size_point % COUNT_OF(rises)];
}

static void put_held(column_set *c, double *held, size_t count)
{
    int64_t before = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t code = code_of(held[i], HELD_STEPS);
        column_set_put_signed(c, COLUMN_HELD, code - before - held_rise(i));
        before = code;
        held[i] = 0;
    }
}

static void get_held(column_set *c, double *held, size_t count)
{
    int64_t code = 0;
    for (size_t i = 0; i < count; i++) {
        code = get_code(c, COLUMN_HELD, code + held_rise(i), HELD_STEPS);
        held[i] = bytes_of(code, HELD_STEPS);
    }
}

void cells_put(column_set *c, descriptor *d, size_t size_point_count, unsigned fineness)
{
    put_depths(c, d, fineness);
    put_reuses(c, d, fineness);
    put_spans(c, d);
    put_held(c, d->held, size_point_count);
    d->depth_count = d->reuse_count = d->span_count = 0;
}

void cells_get(column_set *c, descriptor *d, size_t size_point_count)
{
    get_depths(c, d);
    get_reuses(c, d);
    get_spans(c, d);
    get_held(c, d->held, size_point_count);
    correction_locate(d);
}
