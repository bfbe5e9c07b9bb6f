#include "collector/calculus/rows.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

/* A footprint that grows in step with t grows by at most this much over half a row. */
#define MOST_DRIFT 0.125

static const atom nothing = {0, {1, 0}};

double rows_reach(const snapshot *window, unsigned t)
{
    if (!window)
        return 1;
    /* A stack that reaches back less than a window is not young: all its objects are in use. One
     * that is much older grows by less in a window than a row is wide. */
    double windows = window->stack_age_s / snapshot_seconds(window);
    if (windows < 0.9 || windows > 3)
        return 1;
    double reach = (window->stack_age_s - grid_t_middle(t)) / snapshot_seconds(window);
    return reach > 0.99 ? 1 : fmax(reach, 0);
}

double rows_lean(unsigned t, double before, double after)
{
    if (!t || t + 1 == GRID_T_ROWS || before + after <= 0)
        return 0;
    before /= grid_t_top(t - 1) - grid_t_bottom(t - 1);
    after /= grid_t_top(t + 1) - grid_t_bottom(t + 1);
    double rows_apart =
        (grid_t_middle(t + 1) - grid_t_middle(t - 1)) / (grid_t_top(t) - grid_t_bottom(t));
    return (after - before) / (after + before) / (3 * rows_apart);
}

double atoms_mean(atom_list list)
{
    double sum = 0, weight = 0;
    for (size_t i = 0; i < list.count; i++) {
        sum += list.atoms[i].weight.requests * list.atoms[i].bytes;
        weight += list.atoms[i].weight.requests;
    }
    return weight > 0 ? sum / weight : 0;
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

/* Makes chances of the weights of the atoms from `first` up to `end`. */
static atom_list chances(atom *first, const atom *end)
{
    double sum = 0;
    for (const atom *a = first; a < end; a++)
        sum += a->weight.requests;
    for (atom *a = first; a < end; a++)
        a->weight = (volume){a->weight.requests / sum, 0};
    return (atom_list){first, (size_t)(end - first)};
}

static atom *read_reuses(rows *r, const descriptor *d, atom *next)
{
    for (size_t i = 0; i < d->reuse_count; i++) {
        const reuse_cell *cell = &d->reuses[i];
        row *at = &r->at[cell->t];
        if (!at->reuses.count++)
            at->reuses.atoms = next;
        *next++ = (atom){grid_s_middle(cell->s), cell->weight};
        volume_add(&at->reused, cell->weight, 1);
        r->count = cell->t + 1u;
    }
    return next;
}

static void read_spans(rows *r, const descriptor *d, atom *next)
{
    for (size_t i = 0; i < d->span_count;) {
        unsigned t = d->spans[i].t;
        atom *first = next;
        for (; i < d->span_count && d->spans[i].t == t; i++)
            if (d->spans[i].seconds > 0)
                *next++ = (atom){grid_s_middle(d->spans[i].s), {d->spans[i].seconds, 0}};
        r->at[t].spans = chances(first, next);
        r->count = t < r->count ? r->count : t + 1;
    }
}

/* A row without reuses gets one span, on the line between the rows on either side. */
static void guess_spans(rows *r, atom *next)
{
    double before_s = 0, before_bytes = 0;
    for (unsigned t = 0, unfilled = 0; t < r->count; t++) {
        atom_list reuses = r->at[t].reuses;
        atom *first = next;
        for (size_t i = 0; i < reuses.count; i++)
            if (reuses.atoms[i].weight.requests > 0)
                *next++ = reuses.atoms[i];
        if (next == first)
            continue;
        r->at[t].spans = chances(first, next);
        double bytes = atoms_mean(r->at[t].spans);
        for (; unfilled < t; unfilled++) {
            double part = (grid_t_middle(unfilled) - before_s) / (grid_t_middle(t) - before_s);
            *next = (atom){before_bytes + part * (bytes - before_bytes), {1, 0}};
            r->at[unfilled].spans = (atom_list){next++, 1};
        }
        unfilled = t + 1;
        before_s = grid_t_middle(t);
        before_bytes = bytes;
    }
}

/* The stack only grows while it is that young, so the latest spans are the largest. */
static atom_list latest(atom_list spans, double reach)
{
    if (reach == 1)
        return spans;
    size_t kept = 1;
    double sum = spans.atoms[spans.count - 1].weight.requests;
    for (; kept < spans.count; kept++) {
        double more = spans.atoms[spans.count - 1 - kept].weight.requests;
        if (sum + more / 2 > reach)
            break;
        sum += more;
    }
    return (atom_list){spans.atoms + spans.count - kept, kept};
}

static void find_drifts(rows *r)
{
    for (unsigned t = 0; t + 1 < GRID_T_ROWS; t++) {
        double before_s = t ? grid_t_middle(t - 1) : 0, before = t ? r->at[t - 1].footprint : 0;
        double slope = (r->at[t + 1].footprint - before) / (grid_t_middle(t + 1) - before_s);
        double growth = slope * (grid_t_top(t) - grid_t_middle(t));
        r->at[t].drift = r->at[t].footprint > 0 ? fmin(MOST_DRIFT, growth / r->at[t].footprint) : 0;
        if (t && r->at[t].reuses.count)
            r->at[t].lean =
                rows_lean(t, r->at[t - 1].reused.requests, r->at[t + 1].reused.requests);
    }
}

rows *rows_new(const descriptor *d, const snapshot *window)
{
    rows *r = mem_array(1, sizeof *r);
    size_t span_atoms = d->span_count ? d->span_count : d->reuse_count + GRID_T_ROWS;
    r->storage = mem_resize(NULL, d->reuse_count + span_atoms, sizeof *r->storage);
    atom *next = read_reuses(r, d, r->storage);
    if (d->span_count)
        read_spans(r, d, next);
    else
        guess_spans(r, next);
    row before = {.spans = {&nothing, 1}};
    for (row *at = r->at; at < r->at + GRID_T_ROWS; before = *at++) {
        at->spans = at->spans.count ? at->spans : before.spans;
        at->met_spans =
            latest(at->spans, d->span_count ? rows_reach(window, (unsigned)(at - r->at)) : 1);
        at->footprint = fmax(before.footprint, atoms_mean(at->met_spans));
    }
    find_drifts(r);
    return r;
}

void rows_free(rows *r)
{
    if (r)
        free(r->storage);
    free(r);
}
