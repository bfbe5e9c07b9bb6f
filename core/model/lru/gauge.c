#include "core/model/lru/gauge.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

enum { MOST_SPAN_READINGS = 64 };

typedef struct {
    uint16_t cells[GRID_T_ROWS][MOST_SPAN_READINGS]; /* the s cell of each reading */
    double held[GRID_SIZE_POINTS];                   /* times requests */
    double footprint_bytes;
} class_readings;

struct gauge {
    const stack *stack;
    int64_t idle_expiry_us;
    uint64_t random;
    double phase; /* where in its row of t the next reading falls */

    class_readings *classes;
    double *class_bytes;
    size_t class_count;

    size_t span_readings;
    unsigned rows_read[MOST_SPAN_READINGS];
    double seconds;
    struct {
        double requests, bytes, byte_seconds;
    } size_points[GRID_SIZE_POINTS];
};

gauge *gauge_new(const stack *s, double idle_expiry_s)
{
    gauge *g = mem_array(1, sizeof *g);
    g->stack = s;
    g->idle_expiry_us = (int64_t)(idle_expiry_s * US_PER_S);
    return g;
}

void gauge_free(gauge *g)
{
    if (!g)
        return;
    free(g->classes);
    free(g->class_bytes);
    free(g);
}

/* Makes room for new classes, and finds the bottom of what a cache could hold. */
static stack_place begin_reading(gauge *g, int64_t clock_us)
{
    while (g->class_count < stack_class_count(g->stack)) {
        g->class_bytes = mem_one_more(g->class_bytes, g->class_count, sizeof *g->class_bytes);
        (void)MEM_PUSH(g->classes, g->class_count);
    }
    return g->idle_expiry_us ? stack_place_at_time(g->stack, clock_us - g->idle_expiry_us, SIZE_MAX)
                             : 0;
}

void gauge_read_spans(gauge *g, int64_t clock_us)
{
    if (g->span_readings == MOST_SPAN_READINGS)
        return;
    stack_place bottom = begin_reading(g, clock_us), place = SIZE_MAX;
    /* Steps of the golden ratio spread any number of readings evenly. */
    g->phase = fmod(g->phase + 0.6180339887498949, 1);
    size_t reading = g->span_readings++;
    unsigned t = 0;
    for (; t < GRID_T_ROWS && place > bottom; t++) {
        double span_s = grid_t_bottom(t) + g->phase * (grid_t_top(t) - grid_t_bottom(t));
        stack_place last = place;
        place = stack_place_at_time(g->stack, clock_us - (int64_t)(span_s * US_PER_S), place);
        if (place != last)
            stack_bytes_above(g->stack, place > bottom ? place : bottom, g->class_bytes);
        for (size_t c = 0; c < g->class_count; c++)
            g->classes[c].cells[t][reading] = (uint16_t)grid_s_cell(g->class_bytes[c]);
    }
    g->rows_read[reading] = t;
}

void gauge_read_held(gauge *g, int64_t clock_us, double requests)
{
    stack_place bottom = begin_reading(g, clock_us), place = SIZE_MAX;
    double above = 0, next_bytes = 0;
    for (unsigned r = 0; r < GRID_SIZE_POINTS; r++) {
        if (grid_size_point_bytes(r) >= next_bytes) {
            place = stack_place_at_depth(g->stack, grid_size_point_bytes(r), &above);
            if (place <= bottom)
                return;
            stack_bytes_above(g->stack, place, g->class_bytes);
            next_bytes = above + stack_size_below(g->stack, place);
        }
        g->size_points[r].requests += requests;
        for (size_t c = 0; c < g->class_count; c++)
            g->classes[c].held[r] += requests * g->class_bytes[c];
    }
}

static void read_age(gauge *g, int64_t clock_us, double size, double depth, double pushed,
                     double bytes)
{
    stack_place bottom = begin_reading(g, clock_us);
    double above;
    for (unsigned r = 0; r < GRID_SIZE_POINTS && grid_size_point_bytes(r) < depth; r++) {
        double cache_bytes = grid_size_point_bytes(r);
        stack_place victim = stack_place_at_depth(g->stack, cache_bytes + pushed, &above);
        if (victim <= bottom)
            victim = stack_place_at_depth(g->stack, cache_bytes, &above);
        if (victim <= bottom)
            return;
        /* An object leaves whole, as soon as its far end is out. That was when the top of the stack
         * was the object that now lies as deep as the victim sticks out. */
        double out_by = above + stack_size_below(g->stack, victim) - cache_bytes;
        int64_t left_us = clock_us;
        if (out_by > size && out_by > cache_bytes / 256) {
            stack_place top = stack_place_at_depth(g->stack, out_by, &above);
            left_us = top ? stack_clock_below(g->stack, top) : clock_us;
        }
        double age_s = (double)(left_us - stack_clock_below(g->stack, victim)) / US_PER_S;
        g->size_points[r].bytes += bytes;
        g->size_points[r].byte_seconds += bytes * fmax(0, age_s);
    }
}

void gauge_read_ages(gauge *g, int64_t clock_us, double size, double depth, double bytes,
                     unsigned count)
{
    double phase = random_unit(&g->random);
    for (unsigned i = 0; i < count; i++)
        read_age(g, clock_us, size, depth, size * (i + phase) / count, bytes / count);
}

void gauge_close(gauge *g, int64_t clock_us, double seconds, snapshot *s)
{
    if (!g->span_readings)
        gauge_read_spans(g, clock_us);
    /* Next to no weight: these only stand in where there was no other reading. */
    gauge_read_held(g, clock_us, 1e-6);
    gauge_read_ages(g, clock_us, 0, INFINITY, 1e-6, 1);
    g->seconds = fmax(seconds, 1e-3);

    size_t count = 0;
    while (count < GRID_SIZE_POINTS && g->size_points[count].requests > 0 &&
           g->size_points[count].bytes > 0)
        count++;
    snapshot_set_size_point_count(s, count);
    for (size_t r = 0; r < count; r++)
        s->size_points[r] = (size_point){g->size_points[r].requests, 0,
                                         g->size_points[r].byte_seconds / g->size_points[r].bytes};

    stack_place bottom = begin_reading(g, clock_us);
    double bytes = stack_bytes_above(g->stack, bottom, g->class_bytes), above;
    for (size_t c = 0; c < g->class_count; c++)
        g->classes[c].footprint_bytes = g->class_bytes[c];
    stack_place oldest = stack_place_at_depth(g->stack, bytes * (1 - 1e-9) - 0.5, &above);
    if (oldest)
        s->stack_age_s =
            fmax(0, (double)(clock_us - stack_clock_below(g->stack, oldest)) / US_PER_S);
}

bool gauge_has(const gauge *g, size_t class_id)
{
    return class_id < g->class_count && g->classes[class_id].footprint_bytes > 0;
}

static void fill_spans(const gauge *g, const class_readings *c, descriptor *d)
{
    unsigned rows = 0;
    uint8_t readings[GRID_S_CELLS] = {0};
    for (size_t i = 0; i < g->span_readings; i++)
        rows = g->rows_read[i] > rows ? g->rows_read[i] : rows;
    for (unsigned t = 0; t < rows; t++) {
        unsigned low = GRID_S_CELLS, high = 0;
        for (size_t i = 0; i < g->span_readings; i++) {
            unsigned s = c->cells[t < g->rows_read[i] ? t : g->rows_read[i] - 1][i];
            readings[s]++;
            low = s < low ? s : low;
            high = s > high ? s : high;
        }
        for (unsigned s = low; s <= high; readings[s++] = 0)
            if (readings[s])
                *MEM_PUSH(d->spans, d->span_count) =
                    (span_cell){t, s, g->seconds * readings[s] / (double)g->span_readings};
    }
}

void gauge_fill(const gauge *g, size_t class_id, size_t size_point_count, descriptor *d)
{
    if (class_id >= g->class_count)
        return;
    const class_readings *c = &g->classes[class_id];
    fill_spans(g, c, d);
    d->footprint_bytes = c->footprint_bytes;
    for (size_t r = 0; r < size_point_count; r++)
        d->held[r] = c->held[r] / g->size_points[r].requests;
}

void gauge_reset(gauge *g)
{
    if (g->class_count)
        memset(g->classes, 0, g->class_count * sizeof *g->classes);
    memset(g->size_points, 0, sizeof g->size_points);
    g->span_readings = 0;
}
