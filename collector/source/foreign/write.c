/* Writes Tragen's and JEDI's files. Their readers start with an empty stack, so a reuse that is
 * further away than all of the file's bytes is written as a first use. */
#include <math.h>
#include <stdlib.h>

#include "collector/source/foreign/foreign.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

/* A cell of ours is cut into at most this many of theirs. */
enum { MOST_PIECES = 16 };

typedef struct {
    foreign_row *rows;
    size_t count;
} row_list;

/* Tragen's rows go by time first, and have no popularity. */
COMPARATOR(by_cell, foreign_row, a->popularity ? ASCENDING(popularity) : ASCENDING(seconds),
           ASCENDING(size), ASCENDING(distance), ASCENDING(seconds));

/* Sorts the rows from `first` on, and joins those of one cell. */
static void join_rows(row_list *list, size_t first)
{
    if (first == list->count)
        return;
    mem_sort(list->rows + first, list->count - first, sizeof *list->rows, by_cell);
    size_t last = first;
    for (size_t i = first + 1; i < list->count; i++) {
        if (by_cell(&list->rows[last], &list->rows[i]) == 0)
            list->rows[last].share += list->rows[i].share;
        else
            list->rows[++last] = list->rows[i];
    }
    list->count = last + 1;
}

static double floor_to(double value, double step)
{
    return floor(value / step) * step;
}

static double span_s(span_times times)
{
    return fmax(1, round((double)(times.until_us - times.from_us) / US_PER_S));
}

static void put_header(volume total, volume cold, span_times times, buffer *out)
{
    double from_s = floor((double)times.from_us / US_PER_S);
    buffer_printf(out, "%.0f %.3f %.0f %.0f %.0f %.3f\n", fmax(total.requests, 1),
                  total.bytes / 1000, from_s, from_s + span_s(times), cold.requests,
                  cold.bytes / 1000);
}

static void add_tragen_rows(const reuse_cell *cell, double share, double step_bytes, double most_s,
                            row_list *list)
{
    double low = grid_s_bottom(cell->s), high = grid_s_top(cell->s), width = high - low;
    double stride = step_bytes * ceil(width / step_bytes / MOST_PIECES);
    double seconds = floor_to(fmin(grid_t_middle(cell->t), most_s), FOREIGN_STEP_S);
    while (low < high) {
        double top = fmin(high, floor_to(low, stride) + stride);
        *MEM_PUSH(list->rows, list->count) = (foreign_row){
            0, 0, floor_to((low + top) / 2, step_bytes), seconds, share * (top - low) / width};
        low = top;
    }
}

void foreign_write_tragen(foreign_kind kind, const descriptor *d, span_times times,
                          double step_bytes, buffer *out)
{
    row_list list = {0};
    volume cold = d->cold;
    volume_add(&cold, d->expired, 1);
    for (const reuse_cell *cell = d->reuses; cell && cell < d->reuses + d->reuse_count; cell++) {
        double share = kind == FOREIGN_FD ? cell->weight.requests / d->total.requests
                                          : cell->weight.bytes / d->total.bytes;
        if (grid_s_bottom(cell->s) > d->total.bytes)
            volume_add(&cold, cell->weight, 1);
        else if (share > 0)
            add_tragen_rows(cell, share, step_bytes, span_s(times), &list);
    }
    join_rows(&list, 0);
    put_header(d->total,
               (volume){fmin(cold.requests, d->total.requests), fmin(cold.bytes, d->total.bytes)},
               times, out);
    for (size_t i = 0; i < list.count; i++)
        buffer_printf(out, "%.0f %.0f %.12g\n", list.rows[i].seconds, list.rows[i].distance / 1000,
                      list.rows[i].share);
    free(list.rows);
}

/* To two significant digits, and at least 1. */
static double rounded(double value)
{
    double step = pow(10, fmax(0, floor(log10(fmax(value, 1))) - 1));
    return fmax(1, round(value / step) * step);
}

/* The rows of a group's first uses: one for each rounded popularity and size. */
static row_list list_kinds(const popularity_group *group)
{
    row_list kinds = {0};
    for (const popularity_kind *k = group->kinds; k < group->kinds + group->kind_count; k++)
        *MEM_PUSH(kinds.rows, kinds.count) = (foreign_row){
            rounded(k->popularity), 1000 * rounded(k->size / 1000), -1000, -1, k->objects};
    join_rows(&kinds, 0);
    return kinds;
}

typedef struct {
    double step_bytes, seconds_per_gap, most_s, most_bytes;
    uint64_t random;
} jedi_cells;

/* Divides a group's reuses among its kinds in whole requests, so that there are no more rows than
 * requests. */
static void add_jedi_rows(const popularity_group *group, jedi_cells *c, row_list *list)
{
    row_list kinds = list_kinds(group);
    double reuses = 0;
    for (size_t k = 0; k < kinds.count; k++)
        reuses += kinds.rows[k].share * (kinds.rows[k].popularity - 1 + 1e-9);
    for (const foreign_row *kind = kinds.rows; kind < kinds.rows + kinds.count; kind++) {
        *MEM_PUSH(list->rows, list->count) = *kind;
        double part = kind->share * (kind->popularity - 1 + 1e-9) / reuses,
               carry = random_unit(&c->random);
        for (const popularity_reuse *r = group->reuses; r && r < group->reuses + group->reuse_count;
             r++) {
            carry += part * r->requests;
            if (carry < 1)
                continue;
            double low = grid_s_bottom(r->s);
            double distance =
                fmin(low + random_unit(&c->random) * (grid_s_top(r->s) - low), c->most_bytes);
            double seconds = fmin(popularity_gap_middle(r->gap) * c->seconds_per_gap, c->most_s);
            *MEM_PUSH(list->rows, list->count) = (foreign_row){
                kind->popularity, kind->size,
                floor_to(distance, foreign_cell_bytes(FOREIGN_PFD, c->step_bytes, distance)),
                floor_to(seconds, FOREIGN_STEP_S), floor(carry)};
            carry -= floor(carry);
        }
    }
    free(kinds.rows);
}

void foreign_write_jedi(const popularity_span *span, double step_bytes, buffer *out)
{
    span_times times = {span->from_us, span->until_us};
    popularity_totals sum = popularity_span_totals(span);
    volume total = sum.cold;
    volume_add(&total, sum.reused, 1);
    jedi_cells cells = {step_bytes, span_s(times) / total.requests, span_s(times), total.bytes};
    row_list list = {0};
    for (size_t i = 0; i < span->group_count; i++) {
        size_t first = list.count;
        add_jedi_rows(&span->groups[i], &cells, &list);
        join_rows(&list, first);
    }
    join_rows(&list, 0);
    total.requests = 0;
    for (size_t i = 0; i < list.count; i++)
        total.requests += list.rows[i].share;
    put_header(total, sum.cold, times, out);
    for (const foreign_row *r = list.rows; r && r < list.rows + list.count; r++)
        buffer_printf(out, "%.0f %.0f %.10g %.10g %.9g\n", r->popularity, r->size / 1000,
                      r->distance / 1e6, r->seconds / 100, r->share / total.requests);
    free(list.rows);
}
