#include "collector/drift/health.h"

#include <math.h>

#include "core/base/units.h"
#include "core/stream/request.h"

enum {
    FEWEST_WINDOWS = 3, /* before anything counts as a change */
    FEWEST_MISSING = 30 /* requests that a silence, or lines that a skipping, must have cost */
};

#define LEAST_SKIPPED_RISE 0.02
#define SKIPPED_DEVIATIONS 5.0
#define SKIPPED_MEMORY_S RECORD_DAY_S

health_signs health_signs_of(const snapshot *s)
{
    health_signs signs = {(double)s->window_start_s,
                          (double)(s->window_start_s + s->window_s),
                          (double)s->until_us / US_PER_S,
                          INFINITY,
                          -INFINITY,
                          .lines = (double)s->lines};
    /* A window is said to be covered to its ends, but the sample's times show a gap there. */
    for (size_t c = 0; c < s->class_count; c++)
        for (size_t i = 0; i < s->classes[c].sample.count; i++, signs.marks++) {
            const sample_entry *e = &s->classes[c].sample.entries[i];
            signs.first_s = fmin(signs.first_s, (double)e->first_ms / 1000);
            signs.last_s = fmax(signs.last_s, (double)e->last_ms / 1000);
        }
    if (2 * s->total.requests <= signs.lines || signs.marks < FEWEST_MISSING ||
        signs.first_s >= signs.end_s || signs.last_s < signs.start_s) {
        signs.first_s = (double)s->from_us / US_PER_S;
        signs.last_s = (double)s->until_us / US_PER_S;
        signs.marks = signs.lines;
    }
    for (size_t i = 0; i < s->skipped_count; i++)
        if (strcmp(s->skipped[i].reason, skip_reason_name(SKIP_MALFORMED)) == 0 ||
            strcmp(s->skipped[i].reason, skip_reason_name(SKIP_TOO_LONG)) == 0)
            signs.unread += s->skipped[i].weight.requests;
    return signs;
}

void health_join(health_signs *into, const health_signs *more)
{
    if (!(into->end_s > into->start_s)) {
        *into = *more;
        return;
    }
    into->first_s = fmin(into->first_s, more->first_s);
    into->last_s = fmax(into->last_s, more->last_s);
    into->covered_until_s = fmax(into->covered_until_s, more->covered_until_s);
    into->marks += more->marks;
    into->lines += more->lines;
    into->unread += more->unread;
}

/* A quiet site has gaps by chance, and one that closes at night has them every day. */
static bool is_missed(const health *h, double until_s, const health_call *call)
{
    double from_s = h->last.last_s;
    double per_s = h->last.marks / fmax(from_s - h->last.start_s, call->silence_s);
    if (h->windows < FEWEST_WINDOWS || until_s - from_s < call->silence_s ||
        per_s * (until_s - from_s) < FEWEST_MISSING)
        return false;
    for (int hour = 0; hour < 24; hour++) {
        double time_s = from_s + call->silence_s + hour * RECORD_HOUR_S;
        if (time_s <= until_s - (hour ? call->silence_s : 0) &&
            (time_s - RECORD_DAY_S < h->began_s ||
             call->was_busy(call->context, time_s - RECORD_DAY_S)))
            return true;
    }
    return until_s - from_s > RECORD_DAY_S;
}

/* What the stack missed matters while the real cache holds it, and less the less there is of it. */
static void doubt(health *h, double from_s, double lost_s, const health_call *call)
{
    double span_s = fmin(RECORD_DAY_S, fmin(call->eviction_age_s, 2 * lost_s));
    h->doubted_until_s = fmax(h->doubted_until_s, from_s + span_s);
}

static void check_gap(health *h, const health_signs *signs, const health_call *call)
{
    episode *e = &call->episodes[SLOT_SILENCE];
    double since_s = h->last.last_s;
    bool gap =
        episode_lasts(e) ? signs->start_s > h->last.end_s : is_missed(h, signs->first_s, call);
    if (!gap) {
        if (episode_lasts(e) && e->figures.cause != CAUSE_LATE) {
            e->figures.cause = CAUSE_LATE;
            e->changed = true;
        }
        return;
    }
    if (!episode_lasts(e))
        episode_begin(e, CAUSE_SILENT, since_s, since_s + call->silence_s);
    episode_end(e, OUTCOME_RECOVERED, fmax(signs->first_s, e->figures.fired_s));
    doubt(h, signs->first_s, signs->first_s - since_s, call);
}

static void check_skipping(health *h, const health_signs *signs, const health_call *call)
{
    episode *e = &call->episodes[SLOT_SKIPPING];
    double usual = record_ratio(h->unread, h->lines), expected = usual * signs->lines;
    double extra = signs->unread - expected, least = fmax(LEAST_SKIPPED_RISE, usual) * signs->lines;
    if (!episode_lasts(e) && h->windows >= FEWEST_WINDOWS &&
        extra >= fmax(least, fmax(FEWEST_MISSING, SKIPPED_DEVIATIONS * sqrt(expected))))
        episode_begin(e, CAUSE_SKIPPING, signs->start_s, signs->covered_until_s);
    if (episode_lasts(e) && signs->end_s - e->figures.since_s >= EPISODE_LONGEST_S) {
        episode_end(e, OUTCOME_ACCEPTED, signs->end_s);
        h->lines = h->unread = 0;
    } else if (episode_lasts(e) && extra < least / 4) {
        episode_end(e, OUTCOME_RECOVERED, signs->end_s);
    }
    if (!episode_lasts(e)) {
        double kept = exp(-(signs->end_s - signs->start_s) / SKIPPED_MEMORY_S);
        h->lines = kept * h->lines + signs->lines;
        h->unread = kept * h->unread + signs->unread;
        return;
    }
    double share = record_ratio(signs->unread, signs->lines);
    e->figures.skipped_share = fmax(e->figures.skipped_share, share);
    e->figures.usual_skipped_share = usual;
    e->toll = extra;
    e->changed = e->pressing = true;
    doubt(h, signs->end_s, share * (signs->end_s - e->figures.since_s), call);
}

bool health_add(health *h, const health_signs *signs, const health_call *call)
{
    if (h->windows)
        check_gap(h, signs, call);
    else
        h->began_s = signs->first_s;
    check_skipping(h, signs, call);
    h->last = *signs;
    h->windows++;
    return signs->start_s >= h->doubted_until_s;
}

void health_tick(health *h, double clock_s, double reached_s, const health_call *call)
{
    episode *e = &call->episodes[SLOT_SILENCE];
    double leeway_s = h->last.end_s - h->last.start_s + call->silence_s;
    double due_s = fmax(h->last.end_s, reached_s) + leeway_s;
    if (!e->open && clock_s >= due_s && clock_s - h->last.last_s < EPISODE_LONGEST_S &&
        is_missed(h, clock_s, call))
        episode_begin(e, CAUSE_SILENT, h->last.last_s, due_s);
    else if (episode_lasts(e) && e->figures.cause == CAUSE_LATE &&
             clock_s < h->last.end_s + leeway_s)
        episode_end(e, OUTCOME_RECOVERED, fmax(clock_s, e->figures.fired_s));
    else if (episode_lasts(e) && clock_s - e->figures.since_s >= EPISODE_LONGEST_S)
        episode_end(e, e->figures.cause == CAUSE_LATE ? OUTCOME_ACCEPTED : OUTCOME_GONE,
                    e->figures.since_s + EPISODE_LONGEST_S);
    e->pressing = episode_lasts(e);
}
