#include "collector/drift/class_watch.h"

#include <math.h>

enum { FEWEST_MISSES = 100 };

/* Recent windows are a worse baseline than earlier days, so a shortfall against them is discounted.
 */
#define RECENT_DISCOUNT (2.0 / 3)
/* How far the daily cycle may take a hit rate from theirs, in shares of it: at any time, for each
 * factor of e by which the class's requests have dropped, and at most for each hour since. */
#define CYCLE_ALWAYS 0.1
#define CYCLE_BY_LOAD 0.7
#define CYCLE_AN_HOUR 0.15
/* The model's error on a cache varies, by these shares of its usual error. */
#define MODEL_ERROR_BETWEEN_DAYS 0.15
#define MODEL_ERROR_WITHIN_DAY 0.5
#define GROWTH_DEVIATIONS 3.0

static int64_t hour_of(double time_s)
{
    return (int64_t)floor(time_s / RECORD_HOUR_S);
}

static size_t ring_index(int64_t hour)
{
    return (size_t)((hour % CLASS_WATCH_HOURS + CLASS_WATCH_HOURS) % CLASS_WATCH_HOURS);
}

static void mark_hours(class_watch *s, int64_t first, int64_t last, bool drifted)
{
    for (int64_t hour = last; hour >= first && hour > last - CLASS_WATCH_HOURS; hour--)
        s->drifted[ring_index(hour)] = drifted;
}

unsigned class_watch_drifted_days(const class_watch *s, double time_s)
{
    unsigned days = 0;
    for (int d = 0; d < BASELINE_DRIFT_DAYS; d++) {
        int64_t hour = hour_of(time_s) - 24 * (d + 1);
        days |= (unsigned)(hour <= s->hour && s->drifted[ring_index(hour)]) << d;
    }
    return days;
}

bool class_watch_has_fallen(const class_watch *s)
{
    return s->trends[SLOT_PREDICTED].fallen || s->trends[SLOT_SHORTFALL].fallen;
}

bool class_watch_may_fall(const class_watch *s)
{
    return s->trends[SLOT_PREDICTED].streaks[BY_REQUESTS].windows ||
           s->trends[SLOT_SHORTFALL].streaks[BY_REQUESTS].windows;
}

static baseline baseline_of(const class_watch *s, const cache_window *w, const class_view *now)
{
    bool is_low = class_watch_has_fallen(s) || class_watch_may_fall(s);
    baseline_inputs in = {w->days, class_watch_drifted_days(s, w->start_s), w->cache_drifted,
                          w->least_drop, is_low ? w->before_fall : w->recent};
    return baseline_find(&in, s->key, now);
}

static double bytes_at(const class_view *v, double position)
{
    return record_ratio(view_curve_at(v->own.footprint, position), v->period.seconds);
}

static double misses_at(const class_view *v, double position)
{
    const weighted_tally *side = &v->own.by[BY_REQUESTS];
    return side->storable - view_curve_at(side->reuses, position);
}

static double load_of(const class_view *now, const class_view *was)
{
    double usual_per_s = record_ratio(was->own.by[BY_REQUESTS].all, was->period.covered_s);
    return usual_per_s > 0 ? now->own.by[BY_REQUESTS].all / now->period.covered_s / usual_per_s
                           : NAN;
}

/* The growth of a class's footprint that the number of its misses accounts for. */
static double counted_growth(const class_view *now, const class_view *was, double position)
{
    double misses = misses_at(now, position);
    double expected =
        misses_at(was, position) * record_ratio(now->period.covered_s, was->period.covered_s);
    if (expected < 1)
        return misses < FEWEST_MISSES ? 0 : bytes_at(now, position);
    return bytes_at(was, position) * fmax(0, misses - expected - 2 * sqrt(expected)) / expected;
}

double class_watch_growth_share(const class_watch *whole, const cache_window *w)
{
    class_view now, part;
    view_of(w->now, RECORD_WHOLE, &now);
    baseline u = baseline_of(whole, w, &now);
    if (!baseline_is_known(&u))
        return 1;
    double position = view_eviction_position(&u.view), counted = 0;
    for (size_t i = 1; i < w->now->count; i++) {
        class_view was = baseline_of_other(&u, w->days, w->now->classes[i].key);
        view_of(w->now, w->now->classes[i].key, &part);
        counted += counted_growth(&part, &was, position);
    }
    double growth = bytes_at(&now, position) - bytes_at(&u.view, position);
    double windows = fmin(view_age_s(position), view_stack_age_s(&now)) / now.period.seconds;
    double chance = GROWTH_DEVIATIONS * sqrt(now.own.size_squares * fmax(1, windows));
    double shrinkage = fmax(0, view_cache_bytes(&u.view) - view_cache_bytes(&now));
    /* Objects' sizes vary by chance, so explaining half of the growth counts as explaining all. */
    return fmin(1, record_ratio(2 * (fmax(counted, growth - chance) + shrinkage),
                                fmax(0, growth) + shrinkage));
}

static evidence one_window(const cache_window *w)
{
    return (evidence){w->start_s, w->now->period.covered_s, 1};
}

/* Multiplies rates by the traffic, so that they can be added. */
static weighted_evidence weighted(weighted_evidence rates, double all)
{
    weighted_evidence e = {all,
                           rates.usual * all,
                           .fall = rates.fall * all,
                           .tested_fall = rates.tested_fall * all,
                           .variance = rates.variance * all * all,
                           .repeat_deviation = rates.repeat_deviation * all};
    for (int c = 0; c < CAUSES; c++)
        e.losses[c] = rates.losses[c] * all;
    return e;
}

static bool has_status(const weighted_tally *side)
{
    return side->with_status > 0.9 * side->all;
}

/* A shortfall counts only as far as the observed rate fell. It is ignored if it is a small part of
 * that fall, as no cache follows a change in traffic exactly as the model does. */
static double tested_shortfall(double shortfall, double observed_fall)
{
    return 3 * shortfall < observed_fall ? 0 : fmin(shortfall, observed_fall);
}

/* The prediction and the log count the same requests, so only those on which they differ vary. */
static double shortfall_variance(const weighted_tally *side, int weight)
{
    return baseline_variance(side, weight,
                             fmin(0.5, fabs(record_ratio(side->excess_hits, side->with_status))));
}

/* What the tests of a window depend on, besides its class's two tallies. */
typedef struct {
    bool status;    /* both sides have a cache status */
    double sharing; /* how many windows share the baseline, and so its error */
    bool all_traffic;
    double lag_s; /* how far back the recent windows lie, if they are the baseline */
} comparison;

/* The fall from the recent windows that the daily cycle may explain. A cycle is slow, and works
 * through the class's load, its neighbours' footprints, or for all traffic the mix of classes. */
static double cycle_allowance(const baseline *u, const class_view *now, comparison how, double rate,
                              double lost_to_neighbours)
{
    double by_time = rate * CYCLE_AN_HOUR * how.lag_s / RECORD_HOUR_S;
    double by_load =
        rate * CYCLE_BY_LOAD * fmax(0, -log(load_of(now, &u->view))) + fmax(0, lost_to_neighbours);
    return rate * CYCLE_ALWAYS + (how.all_traffic ? by_time : fmin(by_time, by_load));
}

static weighted_evidence predicted_rates(const cache_window *w, const baseline *u,
                                         const class_view *now, comparison how, int weight)
{
    const weighted_tally *was = &u->view.own.by[weight], *is = &now->own.by[weight];
    double rate = was->hits / was->all, rate_now = record_ratio(is->hits, is->all);
    weighted_evidence e = {.usual = how.status ? baseline_hit_rate(was) : rate,
                           .fall = rate - rate_now};
    double squeeze = view_attribute_fall(&u->view, now, weight, w->is_reconfigured, e.losses);
    e.losses[CAUSE_SHORTFALL] = how.status ? e.usual - baseline_hit_rate(is) - e.fall : 0;
    double observed_fall = e.fall + e.losses[CAUSE_SHORTFALL];
    /* A predicted fall counts for little if the observed rate did not fall too. */
    e.tested_fall = fmin(e.fall - fmax(0, squeeze) * (1 - w->growth_share),
                         how.status ? fmax(e.fall / 4, 2 * observed_fall) : INFINITY);
    if (u->recent)
        e.tested_fall -= cycle_allowance(u, now, how, rate, e.losses[CAUSE_NEIGHBOURS]);
    e.variance = baseline_variance(is, weight, (rate + rate_now) / 2) +
                 baseline_variance(was, weight, rate) * how.sharing;
    /* The variance is at least that between this hour's windows on earlier days. */
    if (how.sharing > 1)
        e.variance = fmax(e.variance, was->window_variance / was->all - rate * rate);
    e.repeat_deviation = hypot(baseline_repeat_deviation(is), baseline_repeat_deviation(was));
    return e;
}

/* `e` is what predicted_rates() gave. */
static weighted_evidence shortfall_rates(weighted_evidence e, const cache_window *w,
                                         const baseline *u, const class_view *now, comparison how,
                                         int weight)
{
    const weighted_tally *was = &u->view.own.by[weight], *is = &now->own.by[weight];
    double observed_fall = e.fall + e.losses[CAUSE_SHORTFALL];
    double model_error = fabs(e.usual - was->hits / was->all) *
                         (u->recent ? MODEL_ERROR_WITHIN_DAY : MODEL_ERROR_BETWEEN_DAYS);
    double shortfall = e.losses[CAUSE_SHORTFALL];
    e.tested_fall = (u->recent ? RECENT_DISCOUNT : 1) *
                    tested_shortfall(shortfall - model_error, observed_fall);
    /* A prediction that rises leaves a shortfall too. If the rise is a third of it or more, only
     * the observed fall counts, and it must stand out well from its own noise. */
    if (-e.fall > fmax(w->least_drop, shortfall / 3)) {
        e.fall = observed_fall;
        e.tested_fall /= 2;
        return e;
    }
    e.fall = shortfall;
    e.variance = fmax(e.variance / 2, shortfall_variance(is, weight) +
                                          shortfall_variance(was, weight) * how.sharing);
    return e;
}

static void compare(const class_watch *s, const cache_window *w, const baseline *u,
                    const class_view *now, evidence out[TREND_SLOTS])
{
    comparison how = {has_status(u->view.own.by) && has_status(now->own.by),
                      u->recent ? 1 : fmax(1, RECORD_HOUR_S / now->period.seconds),
                      s->key == RECORD_WHOLE, u->view.period.seconds};
    const evidence *streak = &s->trends[SLOT_PREDICTED].streaks[BY_REQUESTS];
    how.lag_s += streak->seconds;
    out[SLOT_PREDICTED] = one_window(w);
    out[SLOT_SHORTFALL] = how.status ? one_window(w) : (evidence){0};
    for (int weight = 0; weight < WEIGHTS; weight++) {
        if (!(u->view.own.by[weight].all > 0))
            continue;
        double all = now->own.by[weight].all;
        weighted_evidence e = predicted_rates(w, u, now, how, weight);
        out[SLOT_PREDICTED].by[weight] = weighted(e, all);
        out[SLOT_SHORTFALL].by[weight] = weighted(shortfall_rates(e, w, u, now, how, weight), all);
    }
}

static alert_cause main_cause(const trend *t)
{
    const double *losses = t->fall.by[t->weight].losses;
    double own = losses[CAUSE_REUSE] + losses[CAUSE_UNSTORABLE];
    if (losses[CAUSE_RESIZED] > fmax(own, losses[CAUSE_NEIGHBOURS]))
        return CAUSE_RESIZED;
    if (losses[CAUSE_NEIGHBOURS] > own)
        return CAUSE_NEIGHBOURS;
    return losses[CAUSE_UNSTORABLE] > losses[CAUSE_REUSE] ? CAUSE_UNSTORABLE : CAUSE_REUSE;
}

/* Over this window and the recent ones. */
static double fetch_ratio_of(const cache_window *w, uint64_t key)
{
    class_view now, recent;
    view_of(w->now, key, &now);
    view_of(w->recent, key, &recent);
    view_add(&now, &recent);
    return fetch_tally_ratio(now.own.fetches);
}

/* Sums up the fall so far. Returns the loss by the weight that showed it. */
static double set_losses(alert_figures *f, const trend *t, double fetch_ratio)
{
    double lost[WEIGHTS] = {0};
    f->weight = t->weight;
    for (int w = 0; w < WEIGHTS; w++) {
        const weighted_evidence *side = &t->fall.by[w];
        f->usual_rate[w] = record_ratio(side->usual, side->all);
        for (int c = 0; c < CAUSES; c++)
            lost[w] += f->losses[w][c] = record_ratio(side->losses[c], side->all);
    }
    /* Where the loss in bytes is noisy, it is shrunk towards the loss that raised the alert. */
    double variance = evidence_variance(&t->fall, BY_BYTES),
           prior_variance = pow(lost[t->weight] / 2, 2);
    double byte_loss = (prior_variance * lost[BY_BYTES] + variance * lost[t->weight]) /
                       (prior_variance + variance);
    f->extra_midgress_bytes = round(fmax(0, byte_loss) * t->fall.by[BY_BYTES].all * fetch_ratio);
    f->extra_midgress_bps = round(8 * f->extra_midgress_bytes / t->fall.seconds);
    return lost[t->weight];
}

static void find_culprit(episode *e, uint64_t key, const cache_window *w, const baseline *u)
{
    double position = view_eviction_position(&u->view), most = 0.05 * view_cache_bytes(&u->view);
    e->culprit_key = RECORD_WHOLE;
    e->figures.culprit_load = e->figures.culprit_footprint = NAN;
    for (const record_class *c = w->now->classes + 1; c < w->now->classes + w->now->count; c++) {
        class_view now, was = baseline_of_other(u, w->days, c->key);
        view_of(w->now, c->key, &now);
        double growth = bytes_at(&now, position) - bytes_at(&was, position);
        if (c->key == key || growth <= most)
            continue;
        most = growth;
        e->culprit_key = c->key;
        e->figures.culprit_load = load_of(&now, &was);
        e->figures.culprit_footprint = bytes_at(&now, position) / bytes_at(&was, position);
    }
}

static double new_share(const class_view *v, double position)
{
    return record_ratio(misses_at(v, position), v->own.by[BY_REQUESTS].storable);
}

static double key_variant_share(const class_view *v)
{
    bool is_known = 2 * v->own.with_causes > v->own.by[BY_REQUESTS].storable;
    return is_known ? v->own.variants / v->own.with_causes : NAN;
}

static double unstorable_share(const class_view *v)
{
    return 1 - record_ratio(v->own.by[BY_REQUESTS].storable, v->own.by[BY_REQUESTS].all);
}

/* The figures that are read off one window's curves. */
static void set_cache_figures(episode *e, uint64_t key, const cache_window *w, const baseline *u,
                              double lost)
{
    alert_figures *f = &e->figures;
    class_view now;
    view_of(w->now, key, &now);
    double shortfall = f->losses[f->weight][CAUSE_SHORTFALL];
    bool is_shortfall = f->cause == CAUSE_SHORTFALL;
    f->cache_bytes = round(view_cache_bytes(&now));
    f->usual_cache_bytes = round(view_cache_bytes(&u->view));
    f->acting_bytes = is_shortfall ? round(view_size_for(&now, f->weight, -shortfall)) : NAN;
    bool is_smaller = is_shortfall || alert_has_shrunk(f);
    if (alert_blames_cache(f->cause) && is_smaller && f->losses[f->weight][f->cause] > 0.75 * lost)
        f->restore_bytes = f->usual_cache_bytes;
    else
        f->restore_bytes =
            round(view_size_for(&now, f->weight, lost - (is_shortfall ? shortfall : 0)));
    double position = view_eviction_position(&u->view);
    f->load = load_of(&now, &u->view);
    f->new_share = new_share(&now, position);
    f->usual_new_share = new_share(&u->view, position);
    f->key_variant_share = key_variant_share(&now);
    f->usual_key_variant_share = key_variant_share(&u->view);
    snprintf(f->param, sizeof f->param, "%s", record_param(w->now, key));
    f->unstorable_share = unstorable_share(&now);
    f->usual_unstorable_share = unstorable_share(&u->view);
    if (!alert_blames_cache(f->cause))
        find_culprit(e, key, w, u);
}

static void update_episode(class_watch *s, episode_slot slot, const cache_window *w,
                           const baseline *u, const evidence *window)
{
    trend *t = &s->trends[slot];
    episode *e = &s->episodes[slot];
    evidence latest = trend_last_windows(t, TREND_RECENT - 1);
    evidence_pool(&latest, window);
    trend_verdict verdict = trend_add(t, window, w->least_drop);
    if (verdict == TREND_FELL && !episode_is_ongoing(e)) {
        episode_begin(e, slot == SLOT_SHORTFALL ? CAUSE_SHORTFALL : main_cause(t), t->fall.since_s,
                      w->until_s);
        e->without_days = !u->days;
        e->mean_cache_bytes = record_mean_cache_bytes(w->now);
        mark_hours(s, hour_of(t->fall.since_s), s->hour, true);
    } else if (verdict == TREND_DOWN) {
        e->alertable = trend_is_down(t, w->least_drop);
        e->changed = true;
    } else if (verdict == TREND_RECOVERED && slot == SLOT_PREDICTED && e->without_days) {
        /* A passing dip on the first day may be the daily cycle, so it joins the usual. */
        mark_hours(s, hour_of(e->figures.since_s), s->hour, false);
    }
    for (int weight = 0; e->open && weight < WEIGHTS; weight++)
        e->figures.latest_rate[weight] = evidence_rate(&latest, weight);
    if (!t->fallen)
        return;
    e->lost = evidence_fall(window, t->weight) * window->by[BY_REQUESTS].all;
    double lost = set_losses(&e->figures, t, fetch_ratio_of(w, s->key));
    /* A window in which the rate is recovering would understate these. */
    if (verdict == TREND_FELL ||
        evidence_fall(window, t->weight) >= evidence_fall(&t->fall, t->weight))
        set_cache_figures(e, s->key, w, u, lost);
}

static evidence compare_shortfall_with_recent(const class_watch *s, const cache_window *w,
                                              const class_view *now, baseline *u)
{
    static const record no_days[BASELINE_DAYS];
    cache_window without_days = *w;
    without_days.days = no_days;
    *u = baseline_of(s, &without_days, now);
    evidence windows[TREND_SLOTS] = {0};
    if (u->recent)
        compare(s, w, u, now, windows);
    return windows[SLOT_SHORTFALL];
}

bool class_watch_judge(class_watch *s, const cache_window *w)
{
    int64_t hour = hour_of(w->start_s);
    mark_hours(s, s->hour + 1, hour, false);
    s->hour = hour;
    class_view now;
    view_of(w->now, s->key, &now);
    baseline u = baseline_of(s, w, &now);
    evidence windows[TREND_SLOTS] = {0};
    if (baseline_is_known(&u))
        compare(s, w, &u, &now, windows);
    /* The earlier days may be from before the log had a cache status. */
    baseline with_status = u;
    if (u.days && !windows[SLOT_SHORTFALL].windows && has_status(now.own.by))
        windows[SLOT_SHORTFALL] = compare_shortfall_with_recent(s, w, &now, &with_status);
    for (episode_slot slot = 0; slot < (episode_slot)TREND_SLOTS; slot++)
        if (windows[slot].windows)
            update_episode(s, slot, w, slot == SLOT_SHORTFALL ? &with_status : &u, &windows[slot]);
    s->drifted[ring_index(hour)] |= class_watch_has_fallen(s);
    return u.days;
}

void class_watch_end(class_watch *s, episode_slot slot, alert_outcome outcome, double now_s)
{
    if (episode_is_ongoing(&s->episodes[slot]))
        episode_end(&s->episodes[slot], outcome, now_s);
    trend_restart(&s->trends[slot]);
}

void class_watch_expire(class_watch *s, double now_s)
{
    for (episode_slot slot = 0; slot < (episode_slot)TREND_SLOTS; slot++) {
        const episode *e = &s->episodes[slot];
        const trend *t = &s->trends[slot];
        if (!episode_is_ongoing(e))
            continue;
        if (t->fallen && now_s - t->recent[0].since_s - t->recent[0].seconds > 2 * RECORD_DAY_S)
            class_watch_end(s, slot, OUTCOME_GONE, now_s);
        else if (now_s - e->figures.since_s >= ALERT_LONGEST_S)
            class_watch_end(s, slot, OUTCOME_ACCEPTED, now_s);
    }
}
