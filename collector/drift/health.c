#include "collector/drift/health.h"

#include <math.h>

#include "collector/drift/watch.h"
#include "core/base/units.h"
#include "core/descriptor/quality.h"

enum {
    BUSY_LINES = 30,    /* in an hour */
    FEWEST_WINDOWS = 3, /* before anything counts as a change */
    FEWEST_MISSING = 30 /* requests that a silence, or lines that a skipping, must have cost */
};

#define LEAST_SKIPPED_RISE 0.02
#define SKIPPED_DEVIATIONS 5.0
#define SKIPPED_MEMORY_S RECORD_DAY_S

coverage coverage_of(const snapshot *s)
{
    coverage covered = {(double)s->window_start_s,
                        (double)(s->window_start_s + s->window_s),
                        (double)s->until_us / US_PER_S,
                        INFINITY,
                        -INFINITY,
                        .lines = (double)s->lines,
                        .unread = quality_of(s).unreadable_lines};
    /* A snapshot's times always reach the window's ends, so only the sample's can show a gap there.
     */
    for (size_t c = 0; c < s->class_count; c++)
        for (size_t i = 0; i < s->classes[c].sample.count; i++, covered.timed_requests++) {
            const sample_entry *e = &s->classes[c].sample.entries[i];
            covered.first_s = fmin(covered.first_s, (double)e->first_ms / 1000);
            covered.last_s = fmax(covered.last_s, (double)e->last_ms / 1000);
        }
    if (2 * s->total.requests <= covered.lines || covered.timed_requests < FEWEST_MISSING ||
        covered.first_s >= covered.end_s || covered.last_s < covered.start_s) {
        covered.first_s = (double)s->from_us / US_PER_S;
        covered.last_s = (double)s->until_us / US_PER_S;
        covered.timed_requests = covered.lines;
    }
    return covered;
}

void coverage_join(coverage *into, const coverage *more)
{
    if (!(into->end_s > into->start_s)) {
        *into = *more;
        return;
    }
    into->first_s = fmin(into->first_s, more->first_s);
    into->last_s = fmax(into->last_s, more->last_s);
    into->covered_until_s = fmax(into->covered_until_s, more->covered_until_s);
    into->timed_requests += more->timed_requests;
    into->lines += more->lines;
    into->unread += more->unread;
}

static bool was_busy(const watch *w, double time_s)
{
    const coverage *last = &w->health.last;
    double length_s = fmax(RECORD_HOUR_S, last->end_s - last->start_s);
    record r = watch_find_hour(w, time_s - fmod(time_s, length_s), last);
    bool busy = r.period.lines >= BUSY_LINES;
    record_clear(&r);
    return busy;
}

/* A quiet site has gaps by chance, and one that closes at night has them every day. */
static bool is_unusual_gap(const watch *w, double until_s)
{
    const health *h = &w->health;
    double from_s = h->last.last_s, silence_s = w->settings->silence_s;
    double per_s = h->last.timed_requests / fmax(from_s - h->last.start_s, silence_s);
    if (h->windows < FEWEST_WINDOWS || until_s - from_s < silence_s ||
        per_s * (until_s - from_s) < FEWEST_MISSING)
        return false;
    for (int hour = 0; hour < 24; hour++) {
        double time_s = from_s + silence_s + hour * RECORD_HOUR_S;
        if (time_s <= until_s - (hour ? silence_s : 0) &&
            (time_s - RECORD_DAY_S < h->began_s || was_busy(w, time_s - RECORD_DAY_S)))
            return true;
    }
    return until_s - from_s > RECORD_DAY_S;
}

/* Requests that the stack missed matter for twice the lost time, or until the cache evicts them. */
static void distrust(watch *w, double from_s, double lost_s)
{
    double span_s = fmin(RECORD_DAY_S, fmin(w->eviction_age_s, 2 * lost_s));
    w->health.doubted_until_s = fmax(w->health.doubted_until_s, from_s + span_s);
}

static void check_gap(watch *w, const coverage *covered)
{
    health *h = &w->health;
    episode *e = &w->classes[0].episodes[SLOT_SILENCE];
    double since_s = h->last.last_s;
    bool gap = episode_is_ongoing(e) ? covered->start_s > h->last.end_s
                                     : is_unusual_gap(w, covered->first_s);
    if (!gap) {
        if (episode_is_ongoing(e) && e->figures.cause != CAUSE_LATE) {
            e->figures.cause = CAUSE_LATE;
            e->changed = true;
        }
        return;
    }
    if (!episode_is_ongoing(e))
        episode_begin(e, CAUSE_SILENT, since_s, since_s + w->settings->silence_s);
    episode_end(e, OUTCOME_RECOVERED, fmax(covered->first_s, e->figures.fired_s));
    distrust(w, covered->first_s, covered->first_s - since_s);
}

static void check_skipping(watch *w, const coverage *covered)
{
    health *h = &w->health;
    episode *e = &w->classes[0].episodes[SLOT_SKIPPING];
    double usual = record_ratio(h->unread, h->lines), expected = usual * covered->lines;
    double extra = covered->unread - expected,
           least = fmax(LEAST_SKIPPED_RISE, usual) * covered->lines;
    if (!episode_is_ongoing(e) && h->windows >= FEWEST_WINDOWS &&
        extra >= fmax(least, fmax(FEWEST_MISSING, SKIPPED_DEVIATIONS * sqrt(expected))))
        episode_begin(e, CAUSE_SKIPPING, covered->start_s, covered->covered_until_s);
    if (episode_is_ongoing(e) && covered->end_s - e->figures.since_s >= ALERT_LONGEST_S) {
        episode_end(e, OUTCOME_ACCEPTED, covered->end_s);
        h->lines = h->unread = 0;
    } else if (episode_is_ongoing(e) && extra < least / 4) {
        episode_end(e, OUTCOME_RECOVERED, covered->end_s);
    }
    if (!episode_is_ongoing(e)) {
        double kept = exp(-(covered->end_s - covered->start_s) / SKIPPED_MEMORY_S);
        h->lines = kept * h->lines + covered->lines;
        h->unread = kept * h->unread + covered->unread;
        return;
    }
    double share = record_ratio(covered->unread, covered->lines);
    e->figures.skipped_share = share;
    e->figures.usual_skipped_share = usual;
    e->lost = extra;
    e->changed = e->alertable = true;
    distrust(w, covered->end_s, share * (covered->end_s - e->figures.since_s));
}

bool health_add(watch *w, const coverage *covered)
{
    health *h = &w->health;
    if (h->windows)
        check_gap(w, covered);
    else
        h->began_s = covered->first_s;
    check_skipping(w, covered);
    h->last = *covered;
    h->windows++;
    return covered->start_s >= h->doubted_until_s;
}

void health_tick(watch *w, double clock_s)
{
    health *h = &w->health;
    episode *e = &w->classes[0].episodes[SLOT_SILENCE];
    double reached_s = w->hooks->reached_s ? w->hooks->reached_s(w->hooks->context, w->server) : 0;
    double leeway_s = h->last.end_s - h->last.start_s + w->settings->silence_s;
    double due_s = fmax(h->last.end_s, reached_s) + leeway_s;
    if (!e->open && clock_s >= due_s && clock_s - h->last.last_s < ALERT_LONGEST_S &&
        is_unusual_gap(w, clock_s))
        episode_begin(e, CAUSE_SILENT, h->last.last_s, due_s);
    else if (episode_is_ongoing(e) && e->figures.cause == CAUSE_LATE &&
             clock_s < h->last.end_s + leeway_s)
        episode_end(e, OUTCOME_RECOVERED, fmax(clock_s, e->figures.fired_s));
    else if (episode_is_ongoing(e) && clock_s - e->figures.since_s >= ALERT_LONGEST_S)
        episode_end(e, e->figures.cause == CAUSE_LATE ? OUTCOME_ACCEPTED : OUTCOME_GONE,
                    e->figures.since_s + ALERT_LONGEST_S);
    e->alertable = episode_is_ongoing(e);
    /* A server that is gone sends no window that could end its other episodes. */
    for (size_t i = 0; e->figures.outcome == OUTCOME_GONE && i < w->class_count; i++)
        for (episode *other = w->classes[i].episodes; other < w->classes[i].episodes + SLOTS;
             other++)
            if (episode_is_ongoing(other))
                episode_end(other, OUTCOME_GONE, e->figures.resolved_s);
}
