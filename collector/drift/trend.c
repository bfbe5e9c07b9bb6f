/* Three kinds of run are tested: the last window, the last two or three, and a CUSUM's streak,
 * which finds a small fall in little traffic and dates its start. */
#include "collector/drift/trend.h"

#include <math.h>

enum { FEWEST_REQUESTS = 100 };

/* A fortnight makes some thousands of tests on each cache, and bytes have the heavier tails. */
static const double deviations[WEIGHTS] = {4.2, 5.5};

#define RECOVERY_DEVIATIONS 4.0
#define ONE_WINDOW_FACTOR 1.5 /* a run of one window must fall this much further */
#define LEAST_DEVIATION 0.003 /* between days, however much traffic there is */
/* The prior for the dispersion, and its weight in windows. */
#define PRIOR_DISPERSION 1.3
#define PRIOR_COUNT 6.0
#define LASTING_DISPERSION 2.0
#define MOST_DISPERSION 9.0 /* of one run, as a multiple of the present estimate */
#define DISPERSION_MEMORY_S (2.0 * RECORD_DAY_S)

void evidence_pool(evidence *into, const evidence *more)
{
    if (!more->windows)
        return;
    into->since_s = into->windows ? fmin(into->since_s, more->since_s) : more->since_s;
    into->seconds += more->seconds;
    into->windows += more->windows;
    for (int w = 0; w < WEIGHTS; w++) {
        weighted_evidence *sum = &into->by[w];
        const weighted_evidence *term = &more->by[w];
        sum->all += term->all;
        sum->usual += term->usual;
        sum->fall += term->fall;
        sum->tested_fall += term->tested_fall;
        sum->variance += term->variance;
        sum->repeat_deviation += term->repeat_deviation;
        for (int c = 0; c < CAUSES; c++)
            sum->losses[c] += term->losses[c];
    }
}

double evidence_fall(const evidence *e, int weight)
{
    return record_ratio(e->by[weight].fall, e->by[weight].all);
}

static double mean_loss(const evidence *e, int weight)
{
    double lost = 0;
    for (int c = 0; c < CAUSES; c++)
        lost += e->by[weight].losses[c];
    return record_ratio(lost, e->by[weight].all);
}

double evidence_rate(const evidence *e, int weight)
{
    return e->by[weight].usual / e->by[weight].all - mean_loss(e, weight);
}

static double mean_tested_fall(const evidence *e, int weight)
{
    return record_ratio(e->by[weight].tested_fall, e->by[weight].all);
}

double evidence_variance(const evidence *e, int weight)
{
    const weighted_evidence *side = &e->by[weight];
    return LEAST_DEVIATION * LEAST_DEVIATION +
           record_ratio(side->variance + side->repeat_deviation * side->repeat_deviation,
                        side->all * side->all);
}

bool evidence_shows_fall(const evidence *run, int weight, double least_drop, double sigmas)
{
    return mean_tested_fall(run, weight) >=
           fmax(least_drop, sigmas * sqrt(evidence_variance(run, weight)));
}

evidence trend_last_windows(const trend *t, int count)
{
    evidence run = {0};
    for (int i = 0; i < count; i++)
        evidence_pool(&run, &t->recent[i]);
    return run;
}

static double dispersion_factor(const trend *t, int weight)
{
    const dispersion *s = &t->dispersions[weight];
    return fmax(1, (s->sum + PRIOR_DISPERSION * PRIOR_COUNT) / (s->count + PRIOR_COUNT));
}

/* Dispersion above LASTING_DISPERSION may be correlated in time, so a long run does not reduce it.
 */
static double deviation(const trend *t, const evidence *run, int weight)
{
    evidence recent = trend_last_windows(t, TREND_RECENT);
    double chance = evidence_variance(run, weight), factor = dispersion_factor(t, weight);
    double lasting = fmax(0, factor - LASTING_DISPERSION) * evidence_variance(&recent, weight);
    return sqrt(fmax(factor * chance, chance + lasting));
}

/* The fall over the least that is significant. The test passes above 1. */
static double test_ratio(const trend *t, const evidence *run, int weight, double least_drop)
{
    double fall = mean_tested_fall(run, weight), bar = run->windows > 1 ? 1 : ONE_WINDOW_FACTOR;
    if (run->by[BY_REQUESTS].all < FEWEST_REQUESTS || fall < bar * least_drop)
        return 0;
    /* Whatever the prediction did, the hit rate that an alert reports must itself have fallen. */
    if (mean_loss(run, weight) < least_drop / 2)
        return 0;
    return fall / (sqrt(bar) * deviations[weight] * deviation(t, run, weight));
}

/* Finds the run with the most significant fall, if any. Requests come first, as they vary less. */
static bool find_fall(const trend *t, double least_drop, bool streaks, evidence *best, int *weight)
{
    double most = 1;
    for (int w = 0; w < WEIGHTS && most == 1; w++)
        for (int count = 1; count <= TREND_RECENT + streaks; count++) {
            evidence run = count > TREND_RECENT ? t->streaks[w] : trend_last_windows(t, count);
            double passes = test_ratio(t, &run, w, least_drop);
            if (passes > most) {
                most = passes;
                *best = run;
                *weight = w;
            }
        }
    return most > 1;
}

bool trend_is_down(const trend *t, double least_drop)
{
    evidence run;
    int weight;
    return find_fall(t, least_drop, false, &run, &weight);
}

/* Only falls count, so that a rise does not weaken the test. They count only once their streak has
 * ended, so that an incident does not weaken it either. */
static void update_dispersion(trend *t, int weight)
{
    dispersion *known = &t->dispersions[weight], *pending = &t->pending[weight];
    evidence run = trend_last_windows(t, TREND_RECENT);
    double fall = mean_tested_fall(&run, weight),
           kept = exp(-t->recent[0].seconds / DISPERSION_MEMORY_S);
    if (fall > 0) {
        pending->sum += fmin(fall * fall / evidence_variance(&run, weight),
                             MOST_DISPERSION * dispersion_factor(t, weight));
        pending->count++;
    }
    if (t->streaks[weight].windows)
        return;
    *known = (dispersion){kept * known->sum + pending->sum, kept * known->count + pending->count};
    *pending = (dispersion){0};
}

static bool has_recovered(const trend *t, const evidence *run, double least_drop)
{
    int w = t->weight;
    double fall = evidence_fall(run, w);
    return run->windows >= TREND_RECENT && fall < least_drop / 3 &&
           evidence_fall(run, BY_REQUESTS) < least_drop / (w == BY_REQUESTS ? 3 : 1) &&
           (evidence_fall(&t->fall, w) - fall > RECOVERY_DEVIATIONS * deviation(t, run, w) ||
            run->seconds >= RECORD_DAY_S);
}

static trend_verdict follow_fall(trend *t, const evidence *window, double least_drop)
{
    evidence_pool(&t->after_fall, window);
    if (evidence_fall(&t->after_fall, t->weight) >= least_drop / 2) {
        evidence_pool(&t->fall, &t->after_fall);
        t->after_fall = (evidence){0};
        return TREND_DOWN;
    }
    evidence recent = trend_last_windows(t, TREND_RECENT);
    if (!has_recovered(t, &t->after_fall, least_drop) && !has_recovered(t, &recent, least_drop))
        return TREND_EASING;
    trend_restart(t);
    return TREND_RECOVERED;
}

trend_verdict trend_add(trend *t, const evidence *window, double least_drop)
{
    memmove(t->recent + 1, t->recent, (TREND_RECENT - 1) * sizeof *t->recent);
    t->recent[0] = *window;
    if (t->fallen)
        return follow_fall(t, window, least_drop);
    for (int w = 0; w < WEIGHTS; w++) {
        evidence_pool(&t->streaks[w], window);
        if (mean_tested_fall(&t->streaks[w], w) < least_drop * 2 / 3)
            t->streaks[w] = (evidence){0};
        update_dispersion(t, w);
    }
    t->fallen = find_fall(t, least_drop, true, &t->fall, &t->weight);
    return t->fallen ? TREND_FELL : TREND_QUIET;
}

void trend_restart(trend *t)
{
    trend fresh = {0};
    memcpy(fresh.dispersions, t->dispersions, sizeof fresh.dispersions);
    *t = fresh;
}
