#include "collector/tracegen/spans.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { LOAD_STEPS = 4096 };

span_times spans_times(const popularity_list *spans)
{
    span_times all = SPAN_NO_TIMES;
    for (const popularity_span *s = spans->items; s < spans->items + spans->count; s++)
        all = span_times_union(all, (span_times){s->from_us, s->until_us});
    return all;
}

void span_start_load(popularity_span *span, span_times times)
{
    span->from_us = times.from_us;
    span->until_us = times.until_us > times.from_us ? times.until_us : times.from_us + US_PER_S;
    double seconds = (double)(span->until_us - span->from_us) / US_PER_S;
    span->load_step_s = exp2(fmax(0, ceil(log2(seconds / LOAD_STEPS))));
    span->load_count = (size_t)ceil(seconds / span->load_step_s);
    free(span->load);
    span->load = mem_array(span->load_count, sizeof *span->load);
}

void span_add_load(popularity_span *span, span_times times, double requests)
{
    double step_us = span->load_step_s * US_PER_S, last = (double)span->load_count - 1;
    double from = fmin((double)(times.from_us - span->from_us) / step_us, last + 0.999);
    double until = fmax((double)(times.until_us - span->from_us) / step_us, from + 1e-6);
    for (size_t i = (size_t)from; i < span->load_count && (double)i < until; i++)
        span->load[i] +=
            requests * (fmin(until, (double)i + 1) - fmax(from, (double)i)) / (until - from);
}

void span_add_load_of(popularity_span *span, const popularity_span *more)
{
    if (!more->load_count)
        span_add_load(span, (span_times){more->from_us, more->until_us},
                      popularity_span_requests(more));
    double step_us = more->load_step_s * US_PER_S,
           length_us = (double)(more->until_us - more->from_us);
    for (size_t i = 0; i < more->load_count; i++) {
        span_times step = {more->from_us + (int64_t)((double)i * step_us),
                           more->from_us + (int64_t)fmin((double)(i + 1) * step_us, length_us)};
        span_add_load(span, step, more->load[i]);
    }
}

double span_load(const popularity_span *span)
{
    double sum = span->load_count ? 0 : popularity_span_requests(span);
    for (size_t i = 0; i < span->load_count; i++)
        sum += span->load[i];
    return sum;
}

popularity_span span_copy(const popularity_span *span)
{
    popularity_span copy = *span;
    copy.name = mem_text(span->name);
    copy.load = mem_copy(span->load, span->load_count, sizeof *span->load);
    copy.groups = NULL;
    copy.group_count = 0;
    for (const popularity_group *g = span->groups; g < span->groups + span->group_count; g++) {
        popularity_group *twin = MEM_PUSH(copy.groups, copy.group_count);
        *twin = *g;
        twin->kinds = mem_copy(g->kinds, g->kind_count, sizeof *g->kinds);
        twin->reuses = mem_copy(g->reuses, g->reuse_count, sizeof *g->reuses);
    }
    return copy;
}

void span_take_groups(popularity_span *into, popularity_span *more)
{
    for (size_t i = 0; i < more->group_count; i++)
        *MEM_PUSH(into->groups, into->group_count) = more->groups[i];
    more->group_count = 0;
}

popularity_span spans_join(popularity_list *parts)
{
    popularity_span span = {mem_text(parts->items[0].name)};
    span_start_load(&span, spans_times(parts));
    double all = 0, before = 0;
    for (size_t i = 0; i < parts->count; i++)
        all += popularity_span_requests(&parts->items[i]);
    for (popularity_span *part = parts->items; part < parts->items + parts->count; part++) {
        double share = popularity_span_requests(part) / all;
        for (popularity_group *g = part->groups; g < part->groups + part->group_count; g++) {
            g->before = before + share * g->before;
            g->after = fmax(0, 1 - before - share * (1 - g->after));
        }
        before += share;
        span_add_load_of(&span, part);
        span_take_groups(&span, part);
    }
    popularity_list_clear(parts);
    return span;
}

void span_scale(popularity_span *span, double factor)
{
    for (size_t i = 0; i < span->load_count; i++)
        span->load[i] *= factor;
}

void span_share(popularity_span *span, double share)
{
    uint64_t random = 0;
    span_scale(span, share);
    for (popularity_group *g = span->groups; g < span->groups + span->group_count; g++) {
        double size = popularity_group_size(g);
        for (popularity_reuse *r = g->reuses; r < g->reuses + g->reuse_count; r++) {
            r->s = grid_s_cell(size + share * (span_draw_bytes(r->s, &random) - size));
            r->gap = popularity_gap_cell(share * popularity_gap_middle(r->gap));
        }
        popularity_group_scale(g, share);
    }
}

void span_describe(const popularity_span *span, descriptor *d)
{
    double load = span_load(span), length = load / popularity_span_requests(span);
    double seconds = (double)(span->until_us - span->from_us) / US_PER_S;
    AUTO_FREE volume(*cells)[GRID_S_CELLS] = mem_array(POPULARITY_GAP_CELLS, sizeof *cells);
    for (const popularity_group *g = span->groups; g < span->groups + span->group_count; g++) {
        volume one = {length, length * popularity_group_size(g)};
        for (const popularity_reuse *r = g->reuses; r < g->reuses + g->reuse_count; r++)
            volume_add(&cells[r->gap][r->s], one, r->requests);
    }
    for (unsigned gap = 0; gap < POPULARITY_GAP_CELLS; gap++)
        for (unsigned s = 0; s < GRID_S_CELLS; s++)
            if (cells[gap][s].requests > 0)
                *MEM_PUSH(d->reuses, d->reuse_count) = (reuse_cell){
                    grid_t_row(popularity_gap_middle(gap) * seconds / load), s, cells[gap][s]};
    popularity_totals sum = popularity_span_totals(span);
    volume_add(&d->cold, sum.cold, length);
    volume_add(&d->total, sum.cold, length);
    volume_add(&d->total, sum.reused, length);
    descriptor_tidy(d);
}

/* Spreads a weight evenly from `low` to `high`. */
static void add_to_bins(double low, double high, double weight, unsigned bits, double *bins,
                        unsigned count)
{
    unsigned last = grid_cell(high, bits, count);
    for (unsigned bin = grid_cell(low, bits, count); bin < last; bin++) {
        double top = grid_top(bin, bits), part = weight * (top - low) / (high - low);
        bins[bin] += part;
        weight -= part;
        low = top;
    }
    bins[last] += weight;
}

void span_histogram(const popularity_span *span, span_measure measure, unsigned bits, double *bins,
                    unsigned count)
{
    for (const popularity_group *g = span->groups; g < span->groups + span->group_count; g++) {
        for (const popularity_kind *k = g->kinds; k < g->kinds + g->kind_count; k++) {
            double whole = floor(k->popularity), more = k->objects * (k->popularity - whole);
            if (measure == SPAN_POPULARITIES) {
                bins[grid_cell(whole, bits, count)] += k->objects - more;
                bins[grid_cell(whole + 1, bits, count)] += more;
            } else {
                add_to_bins(k->size - k->spread, k->size + k->spread,
                            k->objects * (measure == SPAN_SIZES ? 1 : k->popularity), bits, bins,
                            count);
            }
        }
    }
}
