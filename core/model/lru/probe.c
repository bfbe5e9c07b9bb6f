#include "core/model/lru/probe.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

enum { MOST_SPAN_READINGS = 64, BLOCK_CLASSES = 16 };

/* A reading writes one number for every class, so neighbouring classes share their cache lines. */
typedef struct {
    uint16_t cells[MOST_SPAN_READINGS][BLOCK_CLASSES]; /* the s cell of each reading */
} block_row;

typedef struct {
    block_row *rows[GRID_T_ROWS]; /* NULL until a reading reaches that far back */
} class_block;

struct probe {
    stack_view view; /* of the reading at hand */
    int64_t idle_expiry_us;
    uint64_t random;
    double phase; /* where in its row of t the next reading falls */

    class_block *blocks;
    size_t block_count;
    size_t room; /* in each of the arrays below: for the classes of all the blocks, at least */
    double *class_bytes;            /* after probe_close(), the footprints */
    double *held[GRID_SIZE_POINTS]; /* times requests */
    size_t class_count;

    size_t span_readings;
    unsigned rows_read[MOST_SPAN_READINGS];
    span_cell *spans; /* scratch, with room for the most that a class can have */
    double seconds;
    struct {
        double requests, bytes, byte_seconds;
    } size_points[GRID_SIZE_POINTS];
};

probe *probe_new(double idle_expiry_s)
{
    return MEM_NEW(probe, .idle_expiry_us = (int64_t)(idle_expiry_s * US_PER_S),
                   .spans = mem_array((size_t)GRID_T_ROWS * MOST_SPAN_READINGS, sizeof(span_cell)));
}

void probe_free(probe *p)
{
    if (!p)
        return;
    for (size_t i = 0; i < p->block_count; i++)
        for (unsigned t = 0; t < GRID_T_ROWS; t++)
            free(p->blocks[i].rows[t]);
    for (size_t r = 0; r < GRID_SIZE_POINTS; r++)
        free(p->held[r]);
    MEM_FREE(p->blocks, p->class_bytes, p->spans, p);
}

static double *widened(double *numbers, size_t had, size_t room)
{
    numbers = mem_resize(numbers, room, sizeof *numbers);
    memset(numbers + had, 0, (room - had) * sizeof *numbers);
    return numbers;
}

static void add_classes(probe *p)
{
    p->class_count = p->view.class_count;
    while (p->block_count * BLOCK_CLASSES < p->class_count)
        (void)MEM_PUSH(p->blocks, p->block_count);
    if (p->class_count <= p->room)
        return;
    size_t room = MAX(2 * p->room, p->block_count * BLOCK_CLASSES);
    p->class_bytes = widened(p->class_bytes, p->room, room);
    for (size_t r = 0; r < GRID_SIZE_POINTS; r++)
        p->held[r] = widened(p->held[r], p->room, room);
    p->room = room;
}

static stack_place place_at_time(const probe *p, int64_t clock_us, stack_place below)
{
    return p->view.type->place_at_time(p->view.stack, clock_us, below);
}

static stack_place place_at_depth(const probe *p, double bytes, double *above_bytes)
{
    return p->view.type->place_at_depth(p->view.stack, bytes, above_bytes);
}

static int64_t clock_below(const probe *p, stack_place place)
{
    return p->view.type->clock_below(p->view.stack, place);
}

static double size_below(const probe *p, stack_place place)
{
    return p->view.type->size_below(p->view.stack, place);
}

static void weigh_down_to(probe *p, stack_place from, stack_place place)
{
    p->view.type->bytes_down_to(p->view.stack, from, place, p->class_bytes);
}

/* Makes room for new classes, and finds the bottom of what a cache could hold. */
static stack_place begin_reading(probe *p, stack_view v, int64_t clock_us)
{
    p->view = v;
    add_classes(p);
    return p->idle_expiry_us ? place_at_time(p, clock_us - p->idle_expiry_us, STACK_NO_PLACE) : 0;
}

static void write_row(probe *p, size_t reading, unsigned t)
{
    for (size_t b = 0; b < p->block_count; b++) {
        block_row **row = &p->blocks[b].rows[t];
        if (!*row)
            *row = mem_array(1, sizeof **row);
        for (size_t i = 0; i < BLOCK_CLASSES; i++)
            (*row)->cells[reading][i] =
                (uint16_t)grid_s_cell(p->class_bytes[b * BLOCK_CLASSES + i]);
    }
}

void probe_read_spans(probe *p, stack_view v, int64_t clock_us)
{
    if (p->span_readings == MOST_SPAN_READINGS)
        return;
    stack_place bottom = begin_reading(p, v, clock_us), place = STACK_NO_PLACE;
    /* Steps of the golden ratio spread any number of readings evenly. */
    p->phase = fmod(p->phase + 0.6180339887498949, 1);
    size_t reading = p->span_readings++;
    unsigned t = 0;
    for (; t < GRID_T_ROWS && place > bottom; t++) {
        double span_s = grid_t_bottom(t) + p->phase * (grid_t_top(t) - grid_t_bottom(t));
        stack_place last = place;
        place = place_at_time(p, clock_us - (int64_t)(span_s * US_PER_S), place);
        if (place != last)
            weigh_down_to(p, last, MAX(place, bottom));
        write_row(p, reading, t);
    }
    p->rows_read[reading] = t;
}

/* The compiler makes vector code of a loop over one whole block. */
static void add_block(double *restrict sums, const double *restrict numbers, double weight)
{
    for (size_t i = 0; i < BLOCK_CLASSES; i++)
        sums[i] += weight * numbers[i];
}

void probe_read_held(probe *p, stack_view v, int64_t clock_us, double requests)
{
    stack_place bottom = begin_reading(p, v, clock_us), place = STACK_NO_PLACE;
    double above = 0, next_bytes = 0;
    for (unsigned r = 0; r < GRID_SIZE_POINTS; r++) {
        if (grid_size_point_bytes(r) >= next_bytes) {
            stack_place last = place;
            place = place_at_depth(p, grid_size_point_bytes(r), &above);
            if (place <= bottom)
                return;
            weigh_down_to(p, last, place);
            next_bytes = above + size_below(p, place);
        }
        p->size_points[r].requests += requests;
        for (size_t c = 0; c < p->class_count; c += BLOCK_CLASSES)
            add_block(p->held[r] + c, p->class_bytes + c, requests);
    }
}

static void read_age(probe *p, stack_place bottom, int64_t clock_us, double size, double depth,
                     double pushed, double bytes)
{
    double above;
    for (unsigned r = 0; r < GRID_SIZE_POINTS && grid_size_point_bytes(r) < depth; r++) {
        double cache_bytes = grid_size_point_bytes(r);
        stack_place victim = place_at_depth(p, cache_bytes + pushed, &above);
        if (victim <= bottom)
            victim = place_at_depth(p, cache_bytes, &above);
        if (victim <= bottom)
            return;
        /* An object is evicted whole, as soon as any of it is past the cache's size. The victim is
         * `out_by` bytes past, so that happened when the object at depth `out_by` was used. */
        double out_by = above + size_below(p, victim) - cache_bytes;
        int64_t left_us = clock_us;
        if (out_by > size && out_by > cache_bytes / 256) {
            stack_place top = place_at_depth(p, out_by, &above);
            left_us = top ? clock_below(p, top) : clock_us;
        }
        double age_s = (double)(left_us - clock_below(p, victim)) / US_PER_S;
        p->size_points[r].bytes += bytes;
        p->size_points[r].byte_seconds += bytes * fmax(0, age_s);
    }
}

void probe_read_ages(probe *p, stack_view v, int64_t clock_us, double size, double depth,
                     double bytes, unsigned count)
{
    stack_place bottom = begin_reading(p, v, clock_us);
    double phase = random_unit(&p->random);
    for (unsigned i = 0; i < count; i++)
        read_age(p, bottom, clock_us, size, depth, size * (i + phase) / count, bytes / count);
}

void probe_close(probe *p, stack_view v, int64_t clock_us, double seconds, snapshot *s)
{
    if (!p->span_readings)
        probe_read_spans(p, v, clock_us);
    /* These have a tiny weight, so they matter only at sizes that had no other reading. */
    probe_read_held(p, v, clock_us, 1e-6);
    probe_read_ages(p, v, clock_us, 0, INFINITY, 1e-6, 1);
    p->seconds = fmax(seconds, 1e-3);

    size_t count = 0;
    while (count < GRID_SIZE_POINTS && p->size_points[count].requests > 0 &&
           p->size_points[count].bytes > 0)
        count++;
    snapshot_set_size_point_count(s, count);
    for (size_t r = 0; r < count; r++)
        s->size_points[r] = (size_point){p->size_points[r].requests, 0,
                                         p->size_points[r].byte_seconds / p->size_points[r].bytes};

    stack_place bottom = begin_reading(p, v, clock_us);
    double bytes = 0, above;
    weigh_down_to(p, STACK_NO_PLACE, bottom);
    for (size_t c = 0; c < p->class_count; c++)
        bytes += p->class_bytes[c] = fmax(0, round(p->class_bytes[c]));
    stack_place oldest = place_at_depth(p, bytes * (1 - 1e-9) - 0.5, &above);
    if (oldest)
        s->stack_age_s = fmax(0, (double)(clock_us - clock_below(p, oldest)) / US_PER_S);
}

bool probe_has(const probe *p, size_t class_id)
{
    return class_id < p->class_count && p->class_bytes[class_id] > 0;
}

static void fill_spans(const probe *p, size_t class_id, descriptor *d)
{
    const class_block *block = &p->blocks[class_id / BLOCK_CLASSES];
    unsigned rows = 0;
    size_t count = 0;
    uint8_t readings[GRID_S_CELLS] = {0};
    for (size_t i = 0; i < p->span_readings; i++)
        rows = p->rows_read[i] > rows ? p->rows_read[i] : rows;
    for (unsigned t = 0; t < rows; t++) {
        unsigned low = GRID_S_CELLS, high = 0;
        for (size_t i = 0; i < p->span_readings; i++) {
            const block_row *row = block->rows[MIN(t, p->rows_read[i] - 1)];
            unsigned s = row ? row->cells[i][class_id % BLOCK_CLASSES] : 0;
            readings[s]++;
            low = s < low ? s : low;
            high = s > high ? s : high;
        }
        for (unsigned s = low; s <= high; readings[s++] = 0)
            if (readings[s])
                p->spans[count++] =
                    (span_cell){t, s, p->seconds * readings[s] / (double)p->span_readings};
    }
    d->spans = mem_copy(p->spans, d->span_count = count, sizeof *d->spans);
}

void probe_fill(const probe *p, size_t class_id, size_t size_point_count, descriptor *d)
{
    if (class_id >= p->class_count)
        return;
    fill_spans(p, class_id, d);
    d->footprint_bytes = p->class_bytes[class_id];
    for (size_t r = 0; r < size_point_count; r++)
        d->held[r] = p->held[r][class_id] / p->size_points[r].requests;
}

void probe_reset(probe *p)
{
    for (size_t r = 0; r < GRID_SIZE_POINTS && p->size_points[r].requests > 0; r++)
        memset(p->held[r], 0, p->class_count * sizeof(double));
    memset(p->size_points, 0, sizeof p->size_points);
    p->span_readings = 0;
}
