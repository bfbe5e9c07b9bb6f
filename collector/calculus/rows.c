#include "collector/calculus/rows.h"

#include <math.h>

#include "core/base/mem.h"

/* A footprint that is proportional to t grows by at most this share over half a row. */
#define MOST_GROWTH 0.125

static const mass_point no_bytes = {0, {1, 0}};

double rows_visible_share(const snapshot *window, unsigned t)
{
    if (!window)
        return 1;
    /* If the stack reaches back less than a window, all its objects are in use and it is not
     * filling. If it is much older than a window, it grows by less in a window than a row is
     * wide. */
    double windows = window->stack_age_s / snapshot_seconds(window);
    if (windows < 0.9 || windows > 3)
        return 1;
    double visible_share = (window->stack_age_s - grid_t_middle(t)) / snapshot_seconds(window);
    return visible_share > 0.99 ? 1 : fmax(visible_share, 0);
}

double rows_skew(unsigned t, const double reuses[GRID_T_ROWS])
{
    if (!t || t + 1 == GRID_T_ROWS || reuses[t - 1] + reuses[t + 1] <= 0)
        return 0;
    double before = reuses[t - 1] / (grid_t_top(t - 1) - grid_t_bottom(t - 1));
    double after = reuses[t + 1] / (grid_t_top(t + 1) - grid_t_bottom(t + 1));
    double rows_apart =
        (grid_t_middle(t + 1) - grid_t_middle(t - 1)) / (grid_t_top(t) - grid_t_bottom(t));
    return (after - before) / (after + before) / (3 * rows_apart);
}

moments moments_of(distribution list, bool by_bytes)
{
    double sum = 0, first = 0, second = 0;
    for (size_t i = 0; i < list.count; i++) {
        double weight = volume_weight(list.points[i].weight, by_bytes),
               bytes = list.points[i].bytes;
        sum += weight;
        first += weight * bytes;
        second += weight * bytes * bytes;
    }
    double mean = sum > 0 ? first / sum : 0;
    return (moments){mean, sum > 0 ? fmax(0, second / sum - mean * mean) : 0};
}

double rows_interpolate(const double at_middles[GRID_T_ROWS], double seconds)
{
    if (seconds <= 0)
        return 0;
    unsigned above = grid_t_row(seconds);
    above += seconds > grid_t_middle(above);
    if (above == GRID_T_ROWS)
        return at_middles[above - 1];
    double before_s = above ? grid_t_middle(above - 1) : 0;
    double before = above ? at_middles[above - 1] : 0;
    return before +
           (at_middles[above] - before) * (seconds - before_s) / (grid_t_middle(above) - before_s);
}

/* Scales the weights from `first` up to `end` to probabilities. */
static distribution normalize(mass_point *first, const mass_point *end)
{
    double sum = 0;
    for (const mass_point *a = first; a < end; a++)
        sum += a->weight.requests;
    for (mass_point *a = first; a < end; a++)
        a->weight = (volume){a->weight.requests / sum, 0};
    return (distribution){first, (size_t)(end - first)};
}

static mass_point *read_reuses(rows *r, const descriptor *d, mass_point *next)
{
    for (size_t i = 0; i < d->reuse_count; i++) {
        const reuse_cell *cell = &d->reuses[i];
        row *at = &r->at[cell->t];
        if (!at->reuses.count++)
            at->reuses.points = next;
        *next++ = (mass_point){grid_s_middle(cell->s), cell->weight};
        volume_add(&at->reused, cell->weight, 1);
        r->count = cell->t + 1u;
    }
    return next;
}

static void read_spans(rows *r, const descriptor *d, mass_point *next)
{
    for (size_t i = 0; i < d->span_count;) {
        unsigned t = d->spans[i].t;
        mass_point *first = next;
        for (; i < d->span_count && d->spans[i].t == t; i++)
            if (d->spans[i].seconds > 0)
                *next++ = (mass_point){grid_s_middle(d->spans[i].s), {d->spans[i].seconds, 0}};
        r->at[t].spans = normalize(first, next);
        r->count = t < r->count ? r->count : t + 1;
    }
}

/* A row without reuses gets one span, on the line between the rows on either side. */
static void guess_spans(rows *r, mass_point *next)
{
    double before_s = 0, before_bytes = 0;
    for (unsigned t = 0, unfilled = 0; t < r->count; t++) {
        distribution reuses = r->at[t].reuses;
        mass_point *first = next;
        for (size_t i = 0; i < reuses.count; i++)
            if (reuses.points[i].weight.requests > 0)
                *next++ = reuses.points[i];
        if (next == first)
            continue;
        r->at[t].spans = normalize(first, next);
        double bytes = moments_of(r->at[t].spans, false).mean;
        for (; unfilled < t; unfilled++) {
            double part = (grid_t_middle(unfilled) - before_s) / (grid_t_middle(t) - before_s);
            *next = (mass_point){before_bytes + part * (bytes - before_bytes), {1, 0}};
            r->at[unfilled].spans = (distribution){next++, 1};
        }
        unfilled = t + 1;
        before_s = grid_t_middle(t);
        before_bytes = bytes;
    }
}

/* The stack only grows while it is that young, so the latest spans are the largest. */
static distribution latest_spans(distribution spans, double visible_share)
{
    if (visible_share == 1)
        return spans;
    size_t kept = 1;
    double sum = spans.points[spans.count - 1].weight.requests;
    for (; kept < spans.count; kept++) {
        double more = spans.points[spans.count - 1 - kept].weight.requests;
        if (sum + more / 2 > visible_share)
            break;
        sum += more;
    }
    return (distribution){spans.points + spans.count - kept, kept};
}

static void find_growth_and_skew(rows *r)
{
    double reuses[GRID_T_ROWS];
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        reuses[t] = r->at[t].reused.requests;
    for (unsigned t = 0; t + 1 < GRID_T_ROWS; t++) {
        double before_s = t ? grid_t_middle(t - 1) : 0, before = t ? r->at[t - 1].footprint : 0;
        double slope = (r->at[t + 1].footprint - before) / (grid_t_middle(t + 1) - before_s);
        double more = slope * (grid_t_top(t) - grid_t_middle(t));
        r->at[t].growth = r->at[t].footprint > 0 ? fmin(MOST_GROWTH, more / r->at[t].footprint) : 0;
        r->at[t].skew = r->at[t].reuses.count ? rows_skew(t, reuses) : 0;
    }
}

rows *rows_new(const descriptor *d, const snapshot *window)
{
    size_t span_points = d->span_count ? d->span_count : d->reuse_count + GRID_T_ROWS;
    rows *r = mem_array(1, sizeof *r + (d->reuse_count + span_points) * sizeof *r->storage);
    mass_point *next = read_reuses(r, d, r->storage);
    if (d->span_count)
        read_spans(r, d, next);
    else
        guess_spans(r, next);
    row before = {.spans = {&no_bytes, 1}};
    for (row *at = r->at; at < r->at + GRID_T_ROWS; before = *at++) {
        at->spans = at->spans.count ? at->spans : before.spans;
        at->visible_spans = latest_spans(
            at->spans, d->span_count ? rows_visible_share(window, (unsigned)(at - r->at)) : 1);
        at->footprint = fmax(before.footprint, moments_of(at->visible_spans, false).mean);
    }
    find_growth_and_skew(r);
    return r;
}
