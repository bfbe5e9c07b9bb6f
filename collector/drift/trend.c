/* Three kinds of run are tested: the last window, the last two or three, and a CUSUM's streak,
 * which finds a small fall in little traffic and tells when it began. */
#include "collector/drift/trend.h"

#include <math.h>

enum { FEWEST_REQUESTS = 100 };

/* A fortnight makes some thousands of tests on each cache, and bytes have the heavier tails. */
static const double deviations[WEIGHTS] = {4.2, 5.5};

#define RECOVERY_DEVIATIONS 4.0
#define ALONE_FACTOR 1.5 /* one window alone must fall this much further */
#define WANDER 0.003     /* the deviation between days that no amount of traffic takes away */
/* Until windows have told otherwise, they are taken to stray this much, as if this many had. */
#define PRIOR_STRAY 1.3
#define PRIOR_COUNT 6.0
#define CLEAR_STRAY 2.0
#define MOST_STRAY 9.0 /* that one run may teach, over what was known */
#define STRAY_MEMORY_S (2.0 * RECORD_DAY_S)

static void evidence_add(evidence *into, const evidence *more)
{
    if (!more->windows)
        return;
    into->since_s = into->windows ? fmin(into->since_s, more->since_s) : more->since_s;
    into->seconds += more->seconds;
    into->windows += more->windows;
    for (int w = 0; w < WEIGHTS; w++) {
        evidence_side *sum = &into->by[w];
        const evidence_side *term = &more->by[w];
        sum->all += term->all;
        sum->usual += term->usual;
        sum->fall += term->fall;
        sum->sure += term->sure;
        sum->variance += term->variance;
        sum->lumpiness += term->lumpiness;
        for (int c = 0; c < CAUSES; c++)
            sum->losses[c] += term->losses[c];
    }
}

double evidence_fall(const evidence *e, int weight)
{
    return record_ratio(e->by[weight].fall, e->by[weight].all);
}

static double sure_fall(const evidence *e, int weight)
{
    return record_ratio(e->by[weight].sure, e->by[weight].all);
}

double evidence_variance(const evidence *e, int weight)
{
    const evidence_side *side = &e->by[weight];
    return WANDER * WANDER +
           record_ratio(side->variance + side->lumpiness * side->lumpiness, side->all * side->all);
}

static evidence last_windows(const trend *t, int count)
{
    evidence run = {0};
    for (int i = 0; i < count; i++)
        evidence_add(&run, &t->recent[i]);
    return run;
}

static double stray_factor(const trend *t, int weight)
{
    const trend_strays *s = &t->strays[weight];
    return fmax(1, (s->sum + PRIOR_STRAY * PRIOR_COUNT) / (s->count + PRIOR_COUNT));
}

/* Straying that is clearly more than chance may last, so a long run has no less of it. */
static double deviation(const trend *t, const evidence *run, int weight)
{
    evidence recent = last_windows(t, TREND_RECENT);
    double chance = evidence_variance(run, weight), factor = stray_factor(t, weight);
    double lasting = fmax(0, factor - CLEAR_STRAY) * evidence_variance(&recent, weight);
    return sqrt(fmax(factor * chance, chance + lasting));
}

/* By how many times a run passes the test; it fails below 1. */
static double strength(const trend *t, const evidence *run, int weight, double least_drop)
{
    double fall = sure_fall(run, weight), bar = run->windows > 1 ? 1 : ALONE_FACTOR;
    if (run->by[BY_REQUESTS].all < FEWEST_REQUESTS || fall < bar * least_drop)
        return 0;
    return fall / (sqrt(bar) * deviations[weight] * deviation(t, run, weight));
}

/* Finds the run that shows a fall best, if any does. Requests are asked first: they are surer. */
static bool find_fall(const trend *t, double least_drop, bool streaks, evidence *best, int *weight)
{
    double most = 1;
    for (int w = 0; w < WEIGHTS && most == 1; w++)
        for (int count = 1; count <= TREND_RECENT + streaks; count++) {
            evidence run = count > TREND_RECENT ? t->streaks[w] : last_windows(t, count);
            double passes = strength(t, &run, w, least_drop);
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

/* Only falls teach, so that a rise does not dull the test; and only once their streak has ended, so
 * that an incident does not. */
static void learn_noise(trend *t, int weight)
{
    trend_strays *known = &t->strays[weight], *doubtful = &t->doubtful[weight];
    evidence run = last_windows(t, TREND_RECENT);
    double fall = sure_fall(&run, weight), kept = exp(-t->recent[0].seconds / STRAY_MEMORY_S);
    if (fall > 0) {
        doubtful->sum += fmin(fall * fall / evidence_variance(&run, weight),
                              MOST_STRAY * stray_factor(t, weight));
        doubtful->count++;
    }
    if (t->streaks[weight].windows)
        return;
    *known =
        (trend_strays){kept * known->sum + doubtful->sum, kept * known->count + doubtful->count};
    *doubtful = (trend_strays){0};
}

static bool is_back(const trend *t, const evidence *run, double least_drop)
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
    evidence_add(&t->calm, window);
    if (evidence_fall(&t->calm, t->weight) >= least_drop / 2) {
        evidence_add(&t->fall, &t->calm);
        t->calm = (evidence){0};
        return TREND_DOWN;
    }
    evidence recent = last_windows(t, TREND_RECENT);
    if (!is_back(t, &t->calm, least_drop) && !is_back(t, &recent, least_drop))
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
        evidence_add(&t->streaks[w], window);
        if (sure_fall(&t->streaks[w], w) < least_drop * 2 / 3)
            t->streaks[w] = (evidence){0};
        learn_noise(t, w);
    }
    t->fallen = find_fall(t, least_drop, true, &t->fall, &t->weight);
    return t->fallen ? TREND_FELL : TREND_QUIET;
}

void trend_restart(trend *t)
{
    trend fresh = {0};
    memcpy(fresh.strays, t->strays, sizeof fresh.strays);
    *t = fresh;
}
