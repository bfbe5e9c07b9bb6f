#include "collector/query/heatmap.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

/* A grid's cell 0 is an octave by itself, and every cell holds its upper edge. */
static unsigned octave_of(unsigned cell, unsigned bits)
{
    return (cell + (1u << bits) - 1) >> bits;
}

double heatmap_top_s(unsigned row)
{
    return grid_t_top(row << GRID_T_BITS);
}

double heatmap_top_bytes(unsigned column)
{
    return grid_s_top(column << GRID_S_BITS);
}

bool heatmap_add(void *context, const snapshot *window, error *err)
{
    (void)err;
    heatmap *h = context;
    for (size_t i = 0; i < window->class_count; i++) {
        const descriptor *d = &window->classes[i];
        size_t index = text_list_intern(&h->names, d->name);
        if (index == h->count)
            MEM_PUSH(h->classes, h->count)->name = h->names.items[index];
        heatmap_class *map = &h->classes[index];
        volume_add(&map->total, d->total, 1);
        for (size_t k = 0; k < d->reuse_count; k++) {
            const reuse_cell *c = &d->reuses[k];
            volume_add(&map->cells[octave_of(c->t, GRID_T_BITS)][octave_of(c->s, GRID_S_BITS)],
                       c->weight, 1);
        }
    }
    return true;
}

COMPARATOR(by_bytes, heatmap_class, DESCENDING(total.bytes), strcmp(a->name, b->name));

/* The top of the octave at which `requests`, one number an octave, add up to `wanted`. */
static double reached_at(const double *requests, unsigned count, double wanted,
                         double (*top)(unsigned))
{
    unsigned octave = 0;
    for (double sum = requests[0]; sum < wanted && octave + 1 < count;)
        sum += requests[++octave];
    return wanted > 0 ? top(octave) : NAN;
}

void heatmap_finish(heatmap *h)
{
    mem_sort(h->classes, h->count, sizeof *h->classes, by_bytes);
    for (size_t i = 0; i < h->count; i++) {
        heatmap_class *map = &h->classes[i];
        double rows[HEATMAP_ROWS] = {0}, columns[HEATMAP_COLUMNS] = {0};
        for (unsigned t = 0; t < HEATMAP_ROWS; t++) {
            for (unsigned s = 0; s < HEATMAP_COLUMNS; s++) {
                rows[t] += map->cells[t][s].requests;
                columns[s] += map->cells[t][s].requests;
                map->reuses += map->cells[t][s].requests;
            }
        }
        map->half_s = reached_at(rows, HEATMAP_ROWS, 0.5 * map->reuses, heatmap_top_s);
        map->most_s = reached_at(rows, HEATMAP_ROWS, 0.9 * map->reuses, heatmap_top_s);
        map->half_bytes =
            reached_at(columns, HEATMAP_COLUMNS, 0.5 * map->reuses, heatmap_top_bytes);
        map->most_bytes =
            reached_at(columns, HEATMAP_COLUMNS, 0.9 * map->reuses, heatmap_top_bytes);
    }
}

bool heatmap_query(const subject *s, heatmap *h, provenance *p, error *err)
{
    bool ok = subject_each_window(s, (subject_needs){WEIGHT_BYTES}, heatmap_add, h, p, err);
    heatmap_finish(h);
    return ok;
}

void heatmap_clear(heatmap *h)
{
    text_list_free(&h->names);
    free(h->classes);
}
