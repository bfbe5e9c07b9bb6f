#include "core/model/popularity/span.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"

void popularity_span_clear(popularity_span *span)
{
    for (size_t i = 0; i < span->group_count; i++) {
        free(span->groups[i].kinds);
        free(span->groups[i].reuses);
    }
    MEM_FREE(span->groups, span->load, span->name);
    *span = (popularity_span){0};
}

void popularity_list_clear(popularity_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        popularity_span_clear(&list->items[i]);
    free(list->items);
    *list = (popularity_list){0};
}

popularity_totals popularity_group_totals(const popularity_group *group)
{
    popularity_totals sum = {0};
    for (size_t i = 0; i < group->kind_count; i++) {
        const popularity_kind *k = &group->kinds[i];
        volume first = {k->objects, k->objects * k->size};
        volume_add(&sum.cold, first, 1);
        volume_add(&sum.reused, first, k->popularity - 1);
    }
    return sum;
}

popularity_totals popularity_span_totals(const popularity_span *span)
{
    popularity_totals sum = {0};
    for (size_t i = 0; i < span->group_count; i++) {
        popularity_totals more = popularity_group_totals(&span->groups[i]);
        volume_add(&sum.cold, more.cold, 1);
        volume_add(&sum.reused, more.reused, 1);
    }
    return sum;
}

double popularity_span_requests(const popularity_span *span)
{
    popularity_totals sum = popularity_span_totals(span);
    return sum.cold.requests + sum.reused.requests;
}

double popularity_group_size(const popularity_group *group)
{
    volume reused = popularity_group_totals(group).reused;
    return reused.requests > 0 ? reused.bytes / reused.requests : 0;
}

double popularity_spread(double size, double mean_square)
{
    /* An even spread with the same variance. What is left of equal sizes is rounding. */
    double variance = mean_square - size * size;
    return variance > 1e-10 * size * size ? fmin(sqrt(3 * variance), size) : 0;
}

COMPARATOR(by_cell, popularity_reuse, ASCENDING(s), ASCENDING(gap));

void popularity_group_tidy(popularity_group *group)
{
    popularity_reuse *cells = group->reuses;
    size_t sorted = 1, kept = 0;
    while (sorted < group->reuse_count && by_cell(&cells[sorted - 1], &cells[sorted]) <= 0)
        sorted++;
    if (sorted < group->reuse_count)
        mem_sort(cells, group->reuse_count, sizeof *cells, by_cell);

    double wanted = popularity_group_totals(group).reused.requests, sum = 0;
    for (size_t i = 0; wanted > 0 && i < group->reuse_count; i++) {
        sum += cells[i].requests;
        if (kept && by_cell(&cells[kept - 1], &cells[i]) == 0)
            cells[kept - 1].requests += cells[i].requests;
        else if (cells[i].requests > 0)
            cells[kept++] = cells[i];
    }
    group->reuse_count = kept;
    for (size_t i = 0; i < kept; i++)
        cells[i].requests *= wanted / sum;
}

void popularity_group_scale(popularity_group *group, double factor)
{
    for (size_t i = 0; i < group->kind_count; i++)
        group->kinds[i].objects *= factor;
    popularity_group_tidy(group);
}

void popularity_group_thin(popularity_group *group, size_t most, uint64_t *random)
{
    if (group->reuse_count <= most)
        return;
    double step = popularity_group_totals(group).reused.requests / (double)most;
    size_t kept = 0;
    popularity_reuse run = {0};
    for (size_t i = 0; i < group->reuse_count; i++) {
        /* A run of cells is stood for by one of them, picked in proportion to its weight. */
        popularity_reuse cell = group->reuses[i];
        double requests = run.requests + cell.requests;
        if (random_unit(random) * requests < cell.requests)
            run = cell;
        run.requests = requests;
        if (i + 1 == group->reuse_count || requests >= step ||
            group->reuses[i + 1].requests >= step) {
            group->reuses[kept++] = run;
            run.requests = 0;
        }
    }
    group->reuse_count = kept;
}
