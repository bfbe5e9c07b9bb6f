/* ⊕: into one class, and into one cache in which each class keeps its name. */
#include <math.h>
#include <string.h>

#include "collector/calculus/convolve.h"
#include "collector/calculus/operators.h"
#include "collector/calculus/size_points.h"
#include "collector/calculus/tallies.h"
#include "core/base/mem.h"
#include "core/descriptor/correction.h"

/* The descriptors of one sum, by rows, and their terms in the row that is being added. */
typedef struct {
    rows **rows;
    term *terms;
    size_t count;
    unsigned row_count;
} operands;

static operands operands_new(size_t most)
{
    return (operands){mem_array(most, sizeof(rows *)), mem_array(most, sizeof(term))};
}

static void operands_add(operands *o, const snapshot *window, const descriptor *d,
                         log_histogram *apart)
{
    rows *r = o->rows[o->count] = rows_new(d, window);
    o->terms[o->count++] = (term){.total = d->total, .apart = apart};
    o->row_count = r->count > o->row_count ? r->count : o->row_count;
}

static void operands_select_row(operands *o, unsigned t)
{
    for (size_t i = 0; i < o->count; i++)
        o->terms[i].row = &o->rows[i]->at[t];
}

static void operands_free(operands *o)
{
    for (size_t i = 0; i < o->count; i++)
        free(o->rows[i]);
    free(o->rows);
    free(o->terms);
}

static bool has_cells(const descriptor *d)
{
    return d->reuse_count || d->span_count;
}

/* A class without requests has an empty sample at any rate, so its rate is ignored. */
static key_sample union_of_samples(const descriptor *const *parts, size_t count)
{
    key_sample all = {.rate = SAMPLE_RATE_ALL};
    for (size_t i = 0; i < count; i++)
        if (parts[i]->total.requests > 0)
            all.rate = fmin(all.rate, parts[i]->sample.rate);
    for (size_t i = 0; i < count; i++) {
        const key_sample *s = &parts[i]->sample;
        for (size_t k = 0; k < s->count; k++)
            if (sample_priority(s->entries[k].key, s->entries[k].size) < all.rate)
                *MEM_PUSH(all.entries, all.count) = s->entries[k];
    }
    sample_tidy(&all);
    return all;
}

static void sum_cells(const snapshot *window, operands *o, double seconds, descriptor *sum)
{
    log_histogram reuses = {LOG_HISTOGRAM_OF_S_CELLS}, spans = {LOG_HISTOGRAM_OF_S_CELLS};
    for (unsigned t = 0; t < o->row_count; t++) {
        double visible_share = rows_visible_share(window, t);
        operands_select_row(o, t);
        convolve_together(o->terms, o->count, &reuses, &spans, visible_share * seconds);
        if (visible_share < 1)
            convolve_growing(o->terms, o->count, 1 - visible_share, &spans, seconds);
        log_histogram_take_reuses(&reuses, sum, t);
        log_histogram_take_spans(&spans, sum, t);
    }
}

descriptor calculus_sum(const snapshot *window, const descriptor *const *parts, size_t count)
{
    descriptor sum = {.name = mem_text(parts[0]->name), .sample = union_of_samples(parts, count)};
    operands o = operands_new(count);
    const descriptor *last = parts[0];
    double seconds = 0;
    for (size_t i = 0; i < count; i++) {
        tallies_add(&sum, parts[i], 1);
        seconds = fmax(seconds, descriptor_span_seconds(parts[i]));
        if (has_cells(parts[i]))
            operands_add(&o, window, last = parts[i], NULL);
    }
    if (o.count > 1) {
        sum_cells(window, &o, seconds > 0 ? seconds : snapshot_seconds(window), &sum);
    } else {
        sum.reuses =
            mem_copy(last->reuses, sum.reuse_count = last->reuse_count, sizeof(reuse_cell));
        sum.spans = mem_copy(last->spans, sum.span_count = last->span_count, sizeof(span_cell));
    }
    operands_free(&o);
    tallies_normalize(&sum);
    return sum;
}

static void add_depths_of_lone_class(const descriptor *d, log_histogram *depths)
{
    for (size_t i = 0; i < d->reuse_count; i++) {
        unsigned s = d->reuses[i].s;
        log_histogram_add(depths, grid_s_bottom(s), grid_s_top(s), d->reuses[i].weight);
    }
}

static void update_totals(snapshot *s)
{
    s->total = (volume){0};
    for (size_t i = 0; i < s->class_count; i++)
        volume_add(&s->total, s->classes[i].total, 1);
    double lines = s->total.requests;
    for (size_t i = 0; i < s->skipped_count; i++)
        lines += s->skipped[i].weight.requests;
    s->lines = (uint64_t)fmin(round(lines), 0x1p63);
}

void calculus_place(snapshot *s)
{
    update_totals(s);
    AUTO_FREE log_histogram *depths = mem_array(s->class_count, sizeof *depths);
    operands o = operands_new(s->class_count);
    size_t filled = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        depths[i] = (log_histogram){LOG_HISTOGRAM_OF_DEPTH_CELLS};
        operands_add(&o, s, &s->classes[i], &depths[i]);
        filled += has_cells(&s->classes[i]);
    }
    for (unsigned t = 0; filled > 1 && t < o.row_count; t++) {
        operands_select_row(&o, t);
        convolve_apart(o.terms, o.count);
    }
    for (size_t i = 0; i < s->class_count; i++) {
        descriptor *d = &s->classes[i];
        if (filled <= 1)
            add_depths_of_lone_class(d, &depths[i]);
        free(d->depths);
        d->depths = NULL;
        d->depth_count = 0;
        log_histogram_take_depths(&depths[i], d);
        correction_place(d);
    }
    size_points_fill(s, (const rows *const *)o.rows);
    operands_free(&o);
}

typedef struct {
    const descriptor *class;
    size_t index;
} indexed_class;

COMPARATOR(by_name_then_index, indexed_class, strcmp(a->class->name, b->class->name),
           ASCENDING(index));

snapshot *calculus_sum_by_name(const snapshot *window, const descriptor *const *classes,
                               size_t count)
{
    AUTO_FREE indexed_class *sorted = mem_array(count, sizeof *sorted);
    AUTO_FREE const descriptor **parts = mem_array(count, sizeof *parts);
    for (size_t i = 0; i < count; i++)
        sorted[i] = (indexed_class){classes[i], i};
    mem_sort(sorted, count, sizeof *sorted, by_name_then_index);
    snapshot *s = snapshot_copy_frame(window);
    s->classes = mem_array(count, sizeof *s->classes);
    for (size_t i = 0, end = 0; i < count; i = end) {
        for (; end < count && strcmp(sorted[end].class->name, sorted[i].class->name) == 0; end++)
            parts[end - i] = sorted[end].class;
        s->classes[s->class_count++] = calculus_sum(window, parts, end - i);
    }
    s->method = s->method > SNAPSHOT_MIXED ? s->method : SNAPSHOT_MIXED;
    return s;
}

snapshot *calculus_cache(const snapshot *window, descriptor *classes, size_t count)
{
    AUTO_FREE const descriptor **parts = mem_array(count, sizeof *parts);
    for (size_t i = 0; i < count; i++)
        parts[i] = &classes[i];
    snapshot *s = calculus_sum_by_name(window, parts, count);
    calculus_place(s);
    for (size_t i = 0; i < count; i++)
        descriptor_clear(&classes[i]);
    return s;
}
