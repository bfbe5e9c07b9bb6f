#include "collector/query/advice/snapshots.h"

#include "collector/advice/tallied.h"
#include "collector/store/fleet.h"
#include "core/base/units.h"
#include "core/model/causes/live/trials.h"

#define FAR_GAP 0.05       /* between the model's hit rate and the log's */
#define NOTABLE_SHARE 0.05 /* of the requests */

typedef struct {
    outlook_day *days;
    size_t count;
} day_list;

/* The days of each POP. */
typedef struct {
    text_list pops;
    day_list *lists;
    size_t count;
} history;

typedef struct {
    const subject *subject;
    tallied_misses tallies;
    history history;
    comparer *comparer;       /* or NULL */
    double starts_s[PERIODS]; /* windows count by their middles */
    double ends_s[PERIODS];
} reading;

/* The outlook */

/* By the logged hits, or else by those that are predicted at the caches' sizes. */
static void history_add(history *h, const char *pop, const summary_row *row)
{
    const summary_fields *s = &row->sums.is;
    bool is_logged = 2 * s->observed_requests > s->requests;
    volume traffic = is_logged ? (volume){s->observed_requests, s->observed_bytes}
                               : (volume){s->predicted_requests, s->predicted_bytes};
    if (traffic.requests <= 0 || row->length_s > DAY_S)
        return;
    size_t place = text_list_intern(&h->pops, pop);
    day_list *list = place < h->count ? &h->lists[place] : MEM_PUSH(h->lists, h->count);
    if (!list->count || list->days[list->count - 1].day < row->start_s / DAY_S)
        *MEM_PUSH(list->days, list->count) =
            (outlook_day){row->start_s / DAY_S, .from_s = row->from_s};
    outlook_day *d = &list->days[list->count - 1];
    d->from_s = fmin(d->from_s, row->from_s);
    d->until_s = fmax(d->until_s, row->until_s);
    volume_add(&d->traffic, traffic, 1);
    volume_add(&d->hits,
               is_logged ? (volume){s->observed_hit_requests, s->observed_hit_bytes}
                         : (volume){s->predicted_hit_requests, s->predicted_hit_bytes},
               1);
}

static bool add_to_history(void *context, const snapshot *s, error *err)
{
    (void)err;
    reading *r = context;
    snapshot sized = *s;
    sized.cache_bytes = s->cache_bytes > 0 ? s->cache_bytes : r->subject->scan.profile.cache_bytes;
    summary_row row = summary_row_of(&sized);
    history_add(&r->history, s->pop, &row);
    buffer_free(&row.classes);
    return true;
}

typedef struct {
    history *history;
    const char *pop;
} stored_pop;

static bool add_stored_row(void *context, const summary_row *row)
{
    const stored_pop *of = context;
    history_add(of->history, of->pop, row);
    return true;
}

/* A store's summaries give the last weeks, however short the time that is asked about. */
static bool read_stored_history(const subject *s, history *h, error *err)
{
    selection which = {s->which.pop, s->which.server, .until_s = s->which.until_s,
                       .last_s = (OUTLOOK_MOST_DAYS + 1) * DAY_S};
    which = subject_selection(s->store, which);
    AUTO(text_list) pops = {0};
    if (which.pop)
        text_list_add(&pops, which.pop);
    else if (!store_pops(s->store, &pops, err))
        return false;
    for (size_t i = 0; i < pops.count; i++) {
        which.pop = pops.items[i];
        store_each_summary(s->store, &which, add_stored_row, &(stored_pop){h, which.pop});
    }
    return store_ok(s->store, err);
}

/* Clears the history. */
static void take_outlooks(history *h, const advise_question *q, advise_answer *a)
{
    a->targets_requests = q->request_target > 0;
    for (size_t i = 0; i < h->count; i++) {
        outlook o = outlook_of(h->lists[i].days, h->lists[i].count, !a->targets_requests,
                               a->targets_requests ? q->request_target : q->byte_target);
        *MEM_PUSH(a->outlooks, a->outlook_count) = (pop_outlook){mem_text(h->pops.items[i]), o};
        free(h->lists[i].days);
    }
    text_list_free(&h->pops);
    free(h->lists);
}

bool advise_add_outlooks(const subject *s, const advise_question *q, advise_answer *a, error *err)
{
    subject again = *s;
    again.scan.is_second_reading = true;
    again.scan.profile.model.name = NULL;
    reading r = {s};
    feed *f = subject_open(&again, (subject_needs){0}, NULL, err);
    bool ok = f && feed_each(f, add_to_history, &r, err);
    feed_close(f);
    take_outlooks(&r.history, q, a);
    return ok;
}

/* The causes and the actions */

static void note_tallies(const tallied_misses *t, const miss_tally *whole, notes *n)
{
    double all = whole->traffic.requests, untried = t->untried_requests;
    notes_add(n, "This is from snapshots, which try each change alone on a sample of the objects. "
                 "`cacheprint advise` on a server's own log tries more, and tries them together.");
    if (t->untallied_requests > 0)
        notes_warn(n,
                   "%.0f%% of the requests are left out, as they come from agents or scans older "
                   "than this, which do not record why requests miss. Upgrade those",
                   fmax(1, 100 * t->untallied_requests / (t->untallied_requests + all)));
    if (untried > 2 * NOTABLE_SHARE * all)
        notes_warn(n,
                   "no model of the cache explained the log for %.0f%% of the requests, so no "
                   "change was tried on those. `cacheprint fit` on the log says why",
                   100 * untried / all);
    if (t->observed_requests == 0)
        notes_add(n, "The log has no cache status, so this assumes an LRU cache %s.",
                  whole->cache.cache_bytes > 0 ? "of the size that was given"
                                               : "with room for everything");
    if (whole->causes[MISS_UNCACHEABLE].requests > NOTABLE_SHARE * all)
        notes_add(n, "Only the log shows which of the uncacheable paths could be stored.");
}

static void take_advice(const subject *s, tallied_misses *t, const advice_prices *prices,
                        advise_answer *a, notes *n)
{
    tallied_finish(t);
    miss_tally whole = tallied_whole(t);
    a->is_from_snapshots = true;
    a->agreement = a->sampled_share = NAN;
    a->bound_rates = (volume){NAN, NAN};
    a->causes = tallied_causes(t);
    a->advice.today = a->advice.together = (forecast){{NAN, NAN}, NAN, NAN};
    if (whole.traffic.requests <= 0)
        return;
    note_tallies(t, &whole, n);
    a->server = s->scan.log.server_model ? s->scan.log.server_model : whole.cache.server;
    a->model = tried_cache_model(&whole.cache);
    a->has_status = t->observed_requests > 0;
    a->has_trials = whole.tried.requests > 0 &&
                    fabs(whole.model_misses.requests - whole.tried_misses.requests) <=
                        FAR_GAP * whole.tried.requests;
    a->seconds = t->seconds;
    a->advice = tallied_advice(t, &a->causes, *prices, a->server, a->has_trials);
    if (a->has_status && whole.tried.requests > 0)
        notes_add(
            n, "The model of the cache hits %.1f%% of the requests on which the log hits %.1f%%.",
            100 * fmax(0, 1 - whole.model_misses.requests / whole.tried.requests),
            100 * fmax(0, 1 - whole.tried_misses.requests / whole.tried.requests));
}

static bool add_tallies(void *context, const snapshot *s, error *err)
{
    (void)err;
    tallied_add(context, s);
    return true;
}

bool advise_from_feed(const subject *s, feed *f, const advice_prices *prices, advise_answer *a,
                      provenance *p, error *err)
{
    tallied_misses t = {a->classes = class_table_new(CLASS_LIMIT)};
    bool ok = source_each_cache(f, NULL, true, add_tallies, &t, NULL, err);
    if (ok)
        take_advice(s, &t, prices, a, &p->notes);
    tallied_clear(&t);
    return ok;
}

/* The comparison */

static bool is_in(const reading *r, const snapshot *s, period when)
{
    double middle_s = (double)(s->from_us + s->until_us) / 2 / US_PER_S;
    return middle_s >= r->starts_s[when] && middle_s < r->ends_s[when];
}

static bool note_end(void *context, const snapshot *s, error *err)
{
    (void)err;
    double *end_s = context;
    *end_s = fmax(*end_s, (double)s->until_us / US_PER_S);
    return true;
}

static bool note_settings(void *context, const snapshot *s, error *err)
{
    (void)err;
    reading *r = context;
    if (is_in(r, s, PERIOD_BEFORE))
        comparer_note_settings(r->comparer, s);
    return true;
}

static bool add_cache(void *context, const snapshot *s, error *err)
{
    reading *r = context;
    for (period when = 0; r->comparer && when < PERIODS; when++)
        if (is_in(r, s, when))
            comparer_add(r->comparer, s, when);
    if (!r->comparer || is_in(r, s, PERIOD_AFTER))
        tallied_add(&r->tallies, s);
    return r->subject->store || add_to_history(r, s, err);
}

/* The earlier period is as long as the later one, so that it can have the same hours of the day. A
 * time that is not positive counts back from the end. */
static bool find_periods(reading *r, feed *f, double since_s, double compare_s, error *err)
{
    double end_s = 0;
    if (!feed_each(f, note_end, &end_s, err))
        return false;
    since_s += since_s < 0 ? end_s : 0;
    compare_s += compare_s < 0 ? end_s : 0;
    double first_s = fmin(since_s, compare_s), second_s = fmax(since_s, compare_s);
    r->starts_s[PERIOD_BEFORE] = first_s;
    r->ends_s[PERIOD_BEFORE] = fmin(second_s, first_s + ceil((end_s - second_s) / 3600) * 3600);
    r->starts_s[PERIOD_AFTER] = second_s;
    r->ends_s[PERIOD_AFTER] = INFINITY;
    if (second_s >= end_s)
        return error_usage(err, "the source ends at %s, so it has nothing after %s to compare",
                           units_time(end_s).text, units_time(second_s).text);
    return feed_each(f, note_settings, r, err);
}

static bool check_comparison(const reading *r, const before_and_after *c, error *err)
{
    for (period when = 0; when < PERIODS; when++) {
        if (c->periods[when].until_s <= 0)
            return error_usage(err,
                               "--compare-with: the source has no requests from %s to %s. Give a "
                               "time that it covers, before --since",
                               units_time(r->starts_s[PERIOD_BEFORE]).text,
                               units_time(r->ends_s[PERIOD_BEFORE]).text);
    }
    return !isnan(c->expected_rates.requests) ||
           error_usage(err, "--compare-with needs the logged hits of both periods, and the log has "
                            "no cache status. `cacheprint inspect` shows what to log");
}

/* Each server has settings of its own, but a collector may refuse to give that much. */
static feed *open_both_periods(const subject *s, const advise_question *q, error *err)
{
    subject wide = *s;
    bool is_dated = s->which.since_s > 0 && q->compare_with_s > 0;
    bool counts_back = s->which.since_s < 0 && q->compare_with_s < 0;
    wide.which.since_s = is_dated || counts_back ? fmin(s->which.since_s, q->compare_with_s) : 0;
    wide.which.last_s = 0;
    feed *f = subject_open(&wide, (subject_needs){.by_server = true}, NULL, err);
    return f || subject_has_logs(s) ? f : subject_open(&wide, (subject_needs){0}, NULL, err);
}

bool advise_from_snapshots(const subject *given, const advise_question *q, advise_answer *a,
                           provenance *p, error *err)
{
    subject s = *given;
    s.is_descriptive = true;
    s.scan.profile.finds_causes = s.scan.profile.shares_params = s.scan.profile.shares_names = true;
    /* The scan fits the cache as it goes, so that the earlier period has the earlier settings. */
    s.scan.profile.model.name =
        model_is_file(s.scan.profile.model.name) ? s.scan.profile.model.name : NULL;
    AUTO(comparer) *both = q->compare_with_s ? comparer_new() : NULL;
    reading r = {&s, {a->classes = class_table_new(CLASS_LIMIT)}, .comparer = both};
    feed *f =
        both ? open_both_periods(&s, q, err) : subject_open(&s, (subject_needs){0}, NULL, err);
    bool ok = f && (!both || find_periods(&r, f, s.which.since_s, q->compare_with_s, err)) &&
              source_each_cache(f, NULL, true, add_cache, &r, NULL, err) &&
              (!s.store || read_stored_history(&s, &r.history, err));
    feed_close(f);
    take_outlooks(&r.history, q, a);
    if (ok && both) {
        a->comparison = comparer_finish(both);
        ok = a->is_compared = check_comparison(&r, &a->comparison, err);
    }
    if (ok)
        take_advice(&s, &r.tallies, &q->prices, a, &p->notes);
    tallied_clear(&r.tallies);
    return ok;
}
