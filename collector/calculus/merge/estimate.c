#include "collector/calculus/merge/estimate.h"

#include <math.h>
#include <stdlib.h>

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/rows.h"
#include "collector/calculus/tallies.h"
#include "core/base/units.h"

static double misses_at(const miss_curve *m, double age_s, bool bytes)
{
    unsigned t = grid_t_row(age_s);
    double part = fmin(1, (age_s - grid_t_bottom(t)) / (grid_t_top(t) - grid_t_bottom(t)));
    return (1 - part) * volume_weight(m->at[t], bytes) + part * volume_weight(m->at[t + 1], bytes);
}

/* The share of the misses at the bottom of a row that still miss at its top, with both ages
 * multiplied by `stretch`. */
static double survival(const miss_curve *m, unsigned t, double stretch, bool bytes)
{
    double before = misses_at(m, stretch * grid_t_bottom(t), bytes);
    return before > 0 ? misses_at(m, stretch * grid_t_top(t), bytes) / before : 1;
}

/* As in the Kaplan-Meier estimator, the curve is a product of each row's survival. So each row can
 * use the finest level whose history is long enough. */
static double estimate_survival(const estimate_inputs *e, unsigned t, bool bytes)
{
    double known = survival(&e->reference, t, e->stretch, bytes);
    double age_s = grid_t_top(t), stretched_s = fmax(e->stretch * age_s, e->child_age_s);
    if (!e->level_count || age_s > e->target_reach_s)
        return known;
    const replayed_level *level = e->levels, *coarsest = e->levels + e->level_count - 1;
    while (level < coarsest && level->reach_s < fmax(stretched_s, age_s + e->child_age_s))
        level++;
    double target = survival(&level->target, t, 1, bytes);
    if (stretched_s > e->measured_reach_s)
        return age_s > e->window_s || e->measured_reach_s >= e->window_s ? target : known;
    double measured = survival(&level->measured, t, e->stretch, bytes);
    return measured > 0 ? known * target / measured : known;
}

miss_curve estimate_misses(const estimate_inputs *e)
{
    miss_curve m = {{volume_times(e->reference.at[0], e->users)}};
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        m.at[t + 1] = m.at[t];
        if (e->stack_age_s > 0 && grid_t_bottom(t) > e->stack_age_s + e->window_s)
            continue;
        m.at[t + 1].requests *= estimate_survival(e, t, false);
        m.at[t + 1].bytes *= estimate_survival(e, t, true);
    }
    misses_make_falling(&m);
    return m;
}

/* Moves a footprint to the window's end, and gives the sum of its values at both ends. */
static void advance(double footprint[GRID_T_ROWS], const snapshot *window, int64_t last_us,
                    const miss_curve *misses, double both[GRID_T_ROWS])
{
    double seconds = snapshot_seconds(window), steady[GRID_T_ROWS], next[GRID_T_ROWS];
    double elapsed_s = fmax(seconds, (double)(window->until_us - last_us) / US_PER_S);
    misses_integrate(misses, seconds, steady);
    if (!last_us) {
        elapsed_s = seconds;
        for (unsigned t = 0; t < GRID_T_ROWS; t++)
            footprint[t] =
                rows_interpolate(steady, fmin(grid_t_middle(t), window->stack_age_s - seconds));
    }
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        double t_s = grid_t_middle(t);
        next[t] = rows_interpolate(footprint, t_s - elapsed_s) + steady[t] -
                  rows_interpolate(steady, t_s - seconds);
    }
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        both[t] = next[t] + (grid_t_middle(t) > seconds ? footprint[t] : 0);
        footprint[t] = next[t];
    }
}

void estimate_advance(footprints *f, const snapshot *window, const miss_curve *target,
                      const miss_curve *measured)
{
    double above[GRID_T_ROWS], below[GRID_T_ROWS];
    advance(f->target, window, f->until_us, target, above);
    advance(f->measured, window, f->until_us, measured, below);
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        f->ratio[t] = below[t] > 0 ? fmax(0, above[t]) / below[t] : 1;
    f->until_us = window->until_us;
}

/* Adds `weight` with the distribution of `shape`, at `ratio` times its bytes. */
static void add_shaped(log_histogram *h, distribution shape, bool by_chance, double ratio,
                       volume weight)
{
    volume sum = {0};
    for (size_t i = 0; i < shape.count; i++)
        volume_add(&sum, shape.points[i].weight, 1);
    for (const mass_point *a = shape.points; a < shape.points + shape.count; a++) {
        double chance = a->weight.requests / sum.requests;
        double byte_chance = by_chance ? chance : a->weight.bytes / sum.bytes;
        log_histogram_add_near(h, ratio * a->bytes, 0,
                               (volume){chance * weight.requests, byte_chance * weight.bytes});
    }
}

/* The measured row whose shape a row takes, and the factor between their bytes. A short row's shape
 * depends on how few objects it has, so that comes from the row with about as many bytes. */
static unsigned model_row(const footprints *f, const snapshot *window, unsigned t, double *ratio)
{
    unsigned model = t;
    *ratio = f->ratio[t];
    if (grid_t_middle(t) > snapshot_seconds(window) || f->target[t] <= 0)
        return t;
    while (model && f->measured[model - 1] > f->target[t])
        model--;
    if (f->measured[model] > 0)
        *ratio = f->target[t] / f->measured[model];
    return model;
}

void estimate_reshape(descriptor *sum, const snapshot *window, const miss_curve *misses,
                      const footprints *f)
{
    AUTO_FREE rows *r = rows_new(sum, window);
    log_histogram h = {LOG_HISTOGRAM_OF_S_CELLS};
    double seconds = descriptor_span_seconds(sum);
    free(sum->reuses);
    free(sum->spans);
    sum->reuses = NULL;
    sum->spans = NULL;
    sum->reuse_count = sum->span_count = 0;
    for (unsigned t = 0; t < GRID_T_ROWS; t++) {
        double ratio;
        const row *at = &r->at[model_row(f, window, t, &ratio)];
        volume weight = misses_in_row(misses, t);
        bool guess = at->reused.requests <= 0 || at->reused.bytes <= 0;
        if (weight.requests > 0 || weight.bytes > 0) {
            add_shaped(&h, guess ? at->visible_spans : at->reuses, guess, ratio, weight);
            log_histogram_take_reuses(&h, sum, t);
        }
        if (t < r->count && seconds > 0) {
            add_shaped(&h, at->spans, true, ratio, (volume){seconds, 0});
            log_histogram_take_spans(&h, sum, t);
        }
    }
    unsigned last = GRID_T_ROWS - 1;
    if (f->measured[last] > 0)
        sum->footprint_bytes *= fmax(0, f->target[last]) / f->measured[last];
    misses_set_totals(misses, sum);
    tallies_normalize(sum);
}
