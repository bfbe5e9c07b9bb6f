#include "collector/drift/subject.h"

#include <math.h>

enum { LATELY_FEWEST_WINDOWS = 3, FEWEST_MISSES = 100 };

#define LATELY_KEPT 0.85 /* of the sums, at each window */
/* The last few windows are a worse guide than the same hours, so less of a fall from them counts.
 */
#define LATELY_TRUST (2.0 / 3)
/* Where the model misses a cache, it misses by varying amounts: by these shares of the usual miss
 * from day to day, and through the day. */
#define MISFIT_BY_DAYS 0.15
#define MISFIT_BY_LATELY 0.5
#define BULK_DEVIATIONS 3.0

static int64_t hour_of(double time_s)
{
    return (int64_t)floor(time_s / RECORD_HOUR_S);
}

static size_t ring_index(int64_t hour)
{
    return (size_t)((hour % SUBJECT_HOURS + SUBJECT_HOURS) % SUBJECT_HOURS);
}

static void mark_hours(subject *s, int64_t first, int64_t last, bool troubled)
{
    for (int64_t hour = last; hour >= first && hour > last - SUBJECT_HOURS; hour--)
        s->troubled[ring_index(hour)] = troubled;
}

unsigned subject_troubled_days(const subject *s, double time_s)
{
    unsigned days = 0;
    for (int d = 0; d < USUAL_TROUBLE_DAYS; d++) {
        int64_t hour = hour_of(time_s) - 24 * (d + 1);
        days |= (unsigned)(hour <= s->hour && s->troubled[ring_index(hour)]) << d;
    }
    return days;
}

static usual usual_of(const subject *s, const subject_window *w, const model_view *now)
{
    usual_choice choice = {w->days, subject_troubled_days(s, w->start_s), w->disturbed,
                           w->least_drop};
    return usual_find(&choice, s->key, now);
}

static double bytes_at(const model_view *v, double place)
{
    return record_ratio(model_at(v->own.footprint, place), v->frame.seconds);
}

static double misses_at(const model_view *v, double place)
{
    const record_side *side = &v->own.by[BY_REQUESTS];
    return side->storable - model_at(side->reuses, place);
}

static double load_of(const model_view *now, const model_view *was)
{
    double usual_per_s = record_ratio(was->own.by[BY_REQUESTS].all, was->frame.covered_s);
    return usual_per_s > 0 ? now->own.by[BY_REQUESTS].all / now->frame.covered_s / usual_per_s
                           : NAN;
}

/* The growth of a class's footprint that the number of its misses accounts for. */
static double counted_growth(const model_view *now, const model_view *was, double place)
{
    double misses = misses_at(now, place);
    double expected =
        misses_at(was, place) * record_ratio(now->frame.covered_s, was->frame.covered_s);
    if (expected < 1)
        return misses < FEWEST_MISSES ? 0 : bytes_at(now, place);
    return bytes_at(was, place) * fmax(0, misses - expected - 2 * sqrt(expected)) / expected;
}

double subject_pressure(const subject *whole, const subject_window *w)
{
    model_view now, part;
    model_view_of(w->now, RECORD_WHOLE, &now);
    usual u = usual_of(whole, w, &now);
    if (!u.days)
        return 1;
    double place = model_place(&u.view), counted = 0;
    for (size_t i = 1; i < w->now->count; i++) {
        model_view was = usual_beside(&u, w->days, w->now->classes[i].key);
        model_view_of(w->now, w->now->classes[i].key, &part);
        counted += counted_growth(&part, &was, place);
    }
    double growth = bytes_at(&now, place) - bytes_at(&u.view, place);
    double windows = fmin(model_age_s(place), model_stack_age_s(&now)) / now.frame.seconds;
    double chance = BULK_DEVIATIONS * sqrt(now.own.bulk * fmax(1, windows));
    double shrinkage = fmax(0, model_cache_bytes(&u.view) - model_cache_bytes(&now));
    /* Half of the growth is proof enough, as the objects' sizes are left to chance. */
    return fmin(1, record_ratio(2 * (fmax(counted, growth - chance) + shrinkage),
                                fmax(0, growth) + shrinkage));
}

static evidence one_window(const subject_window *w)
{
    return (evidence){w->start_s, w->now->frame.covered_s, 1};
}

/* Takes a side whose members are rates. */
static evidence_side weighted(evidence_side rates, double all)
{
    evidence_side e = {all,
                       rates.usual * all,
                       .fall = rates.fall * all,
                       .sure = rates.sure * all,
                       .variance = rates.variance * all * all,
                       .lumpiness = rates.lumpiness * all};
    for (int c = 0; c < CAUSES; c++)
        e.losses[c] = rates.losses[c] * all;
    return e;
}

static bool has_status(const record_side *side)
{
    return side->seen > 0.9 * side->all;
}

/* A shortfall counts as far as the observed rate fell, and not if it is the small companion of a
 * change in traffic, to which no cache answers quite as the model does. */
static double sure_shortfall(double shortfall, double observed_fall)
{
    return 3 * shortfall < observed_fall ? 0 : fmin(shortfall, 2 * observed_fall);
}

/* The prediction and the log count the same requests, so only those on which they differ vary. */
static double shortfall_variance(const record_side *side, int weight)
{
    return usual_variance(side, weight, fmin(0.5, fabs(record_ratio(side->surplus, side->seen))));
}

static void compare_with_days(const subject_window *w, const model_view *usual_view,
                              const model_view *now, evidence out[TREND_SLOTS])
{
    /* The windows of an hour share its usual, and so its error. */
    double sharing = fmax(1, RECORD_HOUR_S / now->frame.seconds);
    bool status = has_status(usual_view->own.by) && has_status(now->own.by);
    out[SLOT_PREDICTED] = one_window(w);
    out[SLOT_SHORTFALL] = status ? one_window(w) : (evidence){0};
    for (int weight = 0; weight < WEIGHTS; weight++) {
        const record_side *was = &usual_view->own.by[weight], *is = &now->own.by[weight];
        if (!(was->all > 0))
            continue;
        double rate = was->hits / was->all, rate_now = record_ratio(is->hits, is->all);
        evidence_side e = {.usual = status ? usual_rate(was) : rate, .fall = rate - rate_now};
        double squeeze = model_divide(usual_view, now, weight, e.losses);
        double shortfall = status ? e.usual - usual_rate(is) - e.fall : 0;
        double observed_fall = e.fall + shortfall;
        e.losses[CAUSE_SHORTFALL] = shortfall;
        /* A cache that hits as it did has no drift, whatever the model says. */
        e.sure = fmin(e.fall - fmax(0, squeeze) * (1 - w->pressure),
                      status ? fmax(e.fall / 4, 2 * observed_fall) : INFINITY);
        e.variance = usual_variance(is, weight, (rate + rate_now) / 2) +
                     usual_variance(was, weight, rate) * sharing;
        /* What comes and goes within this hour every day is no news. */
        if (sharing > 1)
            e.variance = fmax(e.variance, was->swing / was->all - rate * rate);
        e.lumpiness = hypot(usual_lumpiness(is), usual_lumpiness(was));
        out[SLOT_PREDICTED].by[weight] = weighted(e, is->all);

        e.fall = shortfall;
        e.sure = sure_shortfall(shortfall - MISFIT_BY_DAYS * fabs(e.usual - rate), observed_fall);
        e.variance = shortfall_variance(is, weight) + shortfall_variance(was, weight) * sharing;
        out[SLOT_SHORTFALL].by[weight] = weighted(e, is->all);
    }
}

static evidence compare_with_lately(const subject *s, const subject_window *w,
                                    const model_view *now)
{
    if (s->lately.frame.windows < LATELY_FEWEST_WINDOWS ||
        !usual_same_caches(&s->lately.frame, &now->frame) || !has_status(now->own.by))
        return (evidence){0};
    evidence out = one_window(w);
    for (int weight = 0; weight < WEIGHTS; weight++) {
        const record_side *is = &now->own.by[weight];
        double surplus = record_ratio(s->lately.surplus[weight], s->lately.all[weight]);
        double rate = record_ratio(s->lately.hits[weight], s->lately.all[weight]) + surplus;
        evidence_side e = {.usual = record_ratio(is->hits, is->all) + surplus,
                           .variance = shortfall_variance(is, weight),
                           .lumpiness = usual_lumpiness(is)};
        e.fall = e.losses[CAUSE_SHORTFALL] = e.usual - usual_rate(is);
        e.sure = LATELY_TRUST *
                 sure_shortfall(e.fall - MISFIT_BY_LATELY * fabs(surplus), rate - usual_rate(is));
        out.by[weight] = weighted(e, is->all);
    }
    return out;
}

static void learn_lately(subject *s, const model_view *now)
{
    if (!usual_same_caches(&s->lately.frame, &now->frame))
        memset(&s->lately, 0, sizeof s->lately);
    record_add_frame(&s->lately.frame, &now->frame);
    for (int w = 0; w < WEIGHTS; w++) {
        const record_side *is = &now->own.by[w];
        s->lately.all[w] = LATELY_KEPT * s->lately.all[w] + is->all;
        s->lately.hits[w] = LATELY_KEPT * s->lately.hits[w] + is->hits;
        s->lately.surplus[w] = LATELY_KEPT * s->lately.surplus[w] + is->surplus;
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

/* Sums up the fall so far. Returns the loss by the weight that showed it. */
static double tell_losses(alert_figures *f, const trend *t)
{
    double lost[WEIGHTS] = {0};
    f->weight = t->weight;
    for (int w = 0; w < WEIGHTS; w++) {
        const evidence_side *side = &t->fall.by[w];
        f->usual_rate[w] = record_ratio(side->usual, side->all);
        for (int c = 0; c < CAUSES; c++)
            lost[w] += f->losses[w][c] = record_ratio(side->losses[c], side->all);
    }
    /* Where huge objects drown the loss in bytes, the loss in requests is the better guess. */
    double doubt = evidence_variance(&t->fall, BY_BYTES), leeway = pow(lost[t->weight] / 2, 2);
    double byte_loss = (leeway * lost[BY_BYTES] + doubt * lost[t->weight]) / (leeway + doubt);
    f->extra_midgress_bytes = round(fmax(0, byte_loss) * t->fall.by[BY_BYTES].all);
    f->extra_midgress_bps = round(8 * f->extra_midgress_bytes / t->fall.seconds);
    return lost[t->weight];
}

static void find_culprit(episode *e, uint64_t key, const subject_window *w, const usual *u)
{
    double place = model_place(&u->view), most = 0.05 * model_cache_bytes(&u->view);
    e->culprit_key = RECORD_WHOLE;
    e->figures.culprit_load = e->figures.culprit_footprint = NAN;
    for (const record_class *c = w->now->classes + 1; c < w->now->classes + w->now->count; c++) {
        model_view now, was = usual_beside(u, w->days, c->key);
        model_view_of(w->now, c->key, &now);
        double growth = bytes_at(&now, place) - bytes_at(&was, place);
        if (c->key == key || growth <= most)
            continue;
        most = growth;
        e->culprit_key = c->key;
        e->figures.culprit_load = load_of(&now, &was);
        e->figures.culprit_footprint = bytes_at(&now, place) / bytes_at(&was, place);
    }
}

static double new_share(const model_view *v, double place)
{
    return record_ratio(misses_at(v, place), v->own.by[BY_REQUESTS].storable);
}

static double unstorable_share(const model_view *v)
{
    return 1 - record_ratio(v->own.by[BY_REQUESTS].storable, v->own.by[BY_REQUESTS].all);
}

/* The figures that are read off one window's curves. */
static void tell_state(episode *e, uint64_t key, const subject_window *w, const usual *u,
                       double lost)
{
    alert_figures *f = &e->figures;
    model_view now;
    model_view_of(w->now, key, &now);
    double shortfall = f->losses[f->weight][CAUSE_SHORTFALL];
    bool unsound = f->cause == CAUSE_SHORTFALL;
    f->cache_bytes = round(model_cache_bytes(&now));
    f->usual_cache_bytes = u->days ? round(model_cache_bytes(&u->view)) : f->cache_bytes;
    f->acting_bytes = unsound ? round(model_size_for(&now, f->weight, -shortfall)) : NAN;
    if (alert_blames_cache(f->cause) && f->losses[f->weight][f->cause] > 0.75 * lost)
        f->restore_bytes = f->usual_cache_bytes;
    else
        f->restore_bytes = round(model_size_for(&now, f->weight, lost - (unsound ? shortfall : 0)));
    if (!u->days)
        return;
    double place = model_place(&u->view);
    f->load = load_of(&now, &u->view);
    f->new_share = new_share(&now, place);
    f->usual_new_share = new_share(&u->view, place);
    f->unstorable_share = unstorable_share(&now);
    f->usual_unstorable_share = unstorable_share(&u->view);
    if (!alert_blames_cache(f->cause))
        find_culprit(e, key, w, u);
}

static void follow(subject *s, episode_slot slot, const subject_window *w, const usual *u,
                   const evidence *window)
{
    trend *t = &s->trends[slot];
    episode *e = &s->episodes[slot];
    trend_verdict verdict = trend_add(t, window, w->least_drop);
    if (verdict == TREND_FELL) {
        episode_begin(e, slot == SLOT_SHORTFALL ? CAUSE_SHORTFALL : main_cause(t), t->fall.since_s,
                      w->until_s);
        mark_hours(s, hour_of(t->fall.since_s), s->hour, true);
    } else if (verdict == TREND_DOWN) {
        e->pressing = trend_is_down(t, w->least_drop);
        e->changed = true;
    } else if (verdict == TREND_RECOVERED) {
        episode_end(e, OUTCOME_RECOVERED, w->until_s);
    }
    if (!t->fallen)
        return;
    e->toll = evidence_fall(window, t->weight) * window->by[BY_REQUESTS].all;
    double lost = tell_losses(&e->figures, t);
    /* A window on the way back up would understate it. */
    if (verdict == TREND_FELL ||
        evidence_fall(window, t->weight) >= evidence_fall(&t->fall, t->weight))
        tell_state(e, s->key, w, u, lost);
}

bool subject_judge(subject *s, const subject_window *w)
{
    int64_t hour = hour_of(w->start_s);
    mark_hours(s, s->hour + 1, hour, false);
    s->hour = hour;
    model_view now;
    model_view_of(w->now, s->key, &now);
    usual u = usual_of(s, w, &now);
    evidence windows[TREND_SLOTS] = {0};
    if (u.days)
        compare_with_days(w, &u.view, &now, windows);
    if (!windows[SLOT_SHORTFALL].windows)
        windows[SLOT_SHORTFALL] = compare_with_lately(s, w, &now);
    for (episode_slot slot = 0; slot < (episode_slot)TREND_SLOTS; slot++) {
        if (windows[slot].windows)
            follow(s, slot, w, &u, &windows[slot]);
        s->troubled[ring_index(hour)] |= s->trends[slot].fallen;
    }
    if (has_status(now.own.by) && !s->trends[SLOT_SHORTFALL].fallen &&
        evidence_fall(&windows[SLOT_SHORTFALL], BY_REQUESTS) < w->least_drop)
        learn_lately(s, &now);
    return u.days;
}

void subject_expire(subject *s, double now_s)
{
    for (int slot = 0; slot < TREND_SLOTS; slot++) {
        episode *e = &s->episodes[slot];
        bool gone = now_s - s->trends[slot].recent[0].since_s - s->trends[slot].recent[0].seconds >
                    2 * RECORD_DAY_S;
        if (!episode_lasts(e) || (!gone && now_s - e->figures.since_s < EPISODE_LONGEST_S))
            continue;
        episode_end(e, gone ? OUTCOME_GONE : OUTCOME_ACCEPTED, now_s);
        trend_restart(&s->trends[slot]);
        memset(&s->lately, 0, sizeof s->lately);
    }
}
