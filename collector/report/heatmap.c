#include "collector/report/heatmap.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/report/traffic.h"
#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/base/units.h"

enum {
    T_OCTAVES = 1 + (GRID_T_ROWS >> GRID_T_BITS),
    S_OCTAVES = 1 + (GRID_S_CELLS >> GRID_S_BITS),
};

typedef struct {
    const char *name;
    volume total;
    volume cells[T_OCTAVES][S_OCTAVES];
} class_map;

struct heatmap {
    text_list names;
    class_map **maps; /* beside their names */
    size_t count;
};

heatmap *heatmap_new(void)
{
    return mem_array(1, sizeof(heatmap));
}

void heatmap_free(heatmap *h)
{
    for (size_t i = 0; i < h->count; i++)
        free(h->maps[i]);
    free(h->maps);
    text_list_free(&h->names);
    free(h);
}

/* A grid's cell 0 is an octave by itself, and every cell holds its upper edge. */
static unsigned octave_of(unsigned cell, unsigned bits)
{
    return (cell + (1u << bits) - 1) >> bits;
}

static double top_s(unsigned octave)
{
    return grid_t_top(octave << GRID_T_BITS);
}

static double top_bytes(unsigned octave)
{
    return grid_s_top(octave << GRID_S_BITS);
}

bool heatmap_add(void *context, const snapshot *window, error *err)
{
    (void)err;
    heatmap *h = context;
    for (size_t i = 0; i < window->class_count; i++) {
        const descriptor *d = &window->classes[i];
        size_t index = text_list_intern(&h->names, d->name);
        if (index == h->count)
            *MEM_PUSH(h->maps, h->count) = mem_array(1, sizeof(class_map));
        class_map *map = h->maps[index];
        map->name = h->names.items[index];
        volume_add(&map->total, d->total, 1);
        for (size_t k = 0; k < d->reuse_count; k++) {
            const reuse_cell *c = &d->reuses[k];
            volume_add(&map->cells[octave_of(c->t, GRID_T_BITS)][octave_of(c->s, GRID_S_BITS)],
                       c->weight, 1);
        }
    }
    return true;
}

POINTER_COMPARATOR(by_bytes, class_map, DESCENDING(total.bytes), strcmp(a->name, b->name));

/* The top of the octave at which `requests`, one number an octave, add up to `wanted`. */
static double reached_at(const double *requests, unsigned count, double wanted,
                         double (*top)(unsigned))
{
    unsigned octave = 0;
    for (double sum = requests[0]; sum < wanted && octave + 1 < count;)
        sum += requests[++octave];
    return wanted > 0 ? top(octave) : NAN;
}

static void report_class(const class_map *map, report_table *cells, report_table *reuse,
                         report *advised)
{
    double by_time[T_OCTAVES] = {0}, by_space[S_OCTAVES] = {0}, reused = 0;
    for (unsigned t = 0; t < T_OCTAVES; t++) {
        for (unsigned s = 0; s < S_OCTAVES; s++) {
            volume weight = map->cells[t][s];
            if (weight.requests <= 0 && weight.bytes <= 0)
                continue;
            REPORT_ROW(cells, {.text = map->name}, {top_s(t)}, {top_bytes(s)},
                       {traffic_share(weight.requests, map->total.requests)},
                       {traffic_share(weight.bytes, map->total.bytes)});
            by_time[t] += weight.requests;
            by_space[s] += weight.requests;
            reused += weight.requests;
        }
    }
    double most_s = reached_at(by_time, T_OCTAVES, 0.9 * reused, top_s);
    double most_bytes = reached_at(by_space, S_OCTAVES, 0.9 * reused, top_bytes);
    REPORT_ROW(reuse, {.text = map->name}, {traffic_share(reused, map->total.requests)},
               {reached_at(by_time, T_OCTAVES, 0.5 * reused, top_s)},
               {reached_at(by_space, S_OCTAVES, 0.5 * reused, top_bytes)}, {most_s}, {most_bytes});
    if (advised && reused > 0)
        report_advise(advised,
                      "Nine in ten reuses of %s come within %s, and as many would hit in a cache "
                      "of its own of %s. --csv has the map's cells.",
                      map->name, units_duration(most_s).text, units_bytes(most_bytes).text);
}

void heatmap_report(const heatmap *h, size_t most, report *out)
{
    static const report_column cell_columns[] = {
        {"class", NULL, REPORT_TEXT},        {"up_to_s", NULL, REPORT_SECONDS},
        {"up_to_bytes", NULL, REPORT_BYTES}, {"request_share", NULL, REPORT_RATE},
        {"byte_share", NULL, REPORT_RATE},   {NULL},
    };
    static const report_column reuse_columns[] = {
        {"class", "class", REPORT_TEXT},
        {"reused_share", "reuses", REPORT_RATE},
        {"half_within_s", "half within", REPORT_SECONDS},
        {"half_within_bytes", "or", REPORT_BYTES},
        {"most_within_s", "90% within", REPORT_SECONDS},
        {"most_within_bytes", "or", REPORT_BYTES},
        {NULL},
    };
    report_table *cells = report_add_table(out, "cells", NULL, cell_columns);
    report_table *reuse = report_add_table(out, "reuse", "Reuse, by requests", reuse_columns);
    class_map **ranked = mem_copy(h->maps, h->count, sizeof(class_map *));
    mem_sort(ranked, h->count, sizeof(class_map *), by_bytes);
    for (size_t i = 0; i < h->count && i < most; i++)
        report_class(ranked[i], cells, reuse, i ? NULL : out);
    if (h->count > most)
        report_note(out, "The largest %zu of %zu classes are shown; raise --top for more.", most,
                    h->count);
    free(ranked);
}
