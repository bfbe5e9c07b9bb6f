/* A log is read once. Its requests go to the profiler, as for any command, and through a tap to the
 * rankings. Their exact depths are used only if they saw the same requests as the windows hold. */
#include "collector/query/planning/workload.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

enum {
    RANKED_OBJECT_BYTES = 64,
    LOGGED_REQUESTS_PER_OBJECT = 4, /* for each object that --memory allows */
    MOST_SAMPLED = 1 << 16,         /* objects of one class */
    OUTAGE_S = 86400,               /* a longer gap is missing data rather than idle time */
};

/* The views of the traffic. TIMED uses SHARED's ranking. COUNTS ranks by LFU, only to count each
 * object's requests. */
enum { SHARED, ALONE, TIMED, COUNTS, VIEWS };

typedef struct {
    const workload_question *question;
    const subject *subject;
    workload *workload;

    ranking *rankings[VIEWS]; /* all NULL once they have outgrown their memory */
    depth_counter *exact[VIEWS];
    double most_objects, tapped;
    size_t class_numbers[CLASS_LIMIT + 1]; /* by class id: its number in the counters, plus 1 */

    depth_counter *cells[VIEWS];
    key_sample *samples; /* by the class's number in cells[SHARED] */
    size_t sample_count;
    volume expired;
    double outage_s, widest_window_s;
    int64_t from_us, until_us;
} reader;

static bool needs_requests(const workload_question *question)
{
    return question->rules.policy != RANK_LRU || question->rules.in_objects || question->on_depth;
}

static void drop_rankings(reader *r)
{
    for (int view = 0; view < VIEWS; view++) {
        ranking_free(r->rankings[view]);
        depth_counter_free(r->exact[view]);
        r->rankings[view] = NULL;
        r->exact[view] = NULL;
    }
}

/* A batch lies within one window. */
static bool is_selected(const reader *r, const request_batch *batch)
{
    const selection *which = &r->subject->which;
    double window_s = r->subject->scan.profile.window_s;
    double start_s = (double)batch->window_start_us / US_PER_S;
    return start_s + window_s > which->since_s && (!which->until_s || start_s < which->until_s);
}

static size_t class_number(reader *r, const class_table *classes, uint16_t id)
{
    if (!r->class_numbers[id])
        for (int view = 0; view < VIEWS; view++)
            if (r->exact[view])
                r->class_numbers[id] =
                    depth_counter_class(r->exact[view], class_table_name(classes, id)) + 1;
    return r->class_numbers[id] - 1;
}

static void rank(reader *r, const class_table *classes, const request_batch *batch, size_t i)
{
    const request *q = &batch->requests[i];
    double depth = ranking_use(r->rankings[SHARED], q);
    double depth_alone = r->rankings[ALONE] ? ranking_use(r->rankings[ALONE], q) : 0;
    if (!is_selected(r, batch))
        return;
    size_t number = class_number(r, classes, q->class_id);
    volume weight = {1, (double)q->bytes};
    depth_counter_add(r->exact[SHARED], number, depth, weight);
    if (r->exact[ALONE])
        depth_counter_add(r->exact[ALONE], number, depth_alone, weight);
    if (r->exact[TIMED]) {
        double time_s = (double)(batch->clock_us[i] - batch->offset_us) / US_PER_S;
        double factor = tariff_hour_factor(r->question->hours, time_s, time_s);
        depth_counter_add(r->exact[TIMED], number, depth, (volume){factor, factor * weight.bytes});
    }
    if (r->rankings[COUNTS]) {
        request_log *log = &r->workload->log;
        ranking_use(r->rankings[COUNTS], q);
        if (r->tapped < LOGGED_REQUESTS_PER_OBJECT * r->most_objects)
            *MEM_PUSH(log->items, log->count) =
                (logged_request){q->key + random_mix(q->class_id), q->size, weight.bytes,
                                 q->flags & REQUEST_SIZE_KNOWN, (uint16_t)number};
    }
    if (r->question->on_depth)
        r->question->on_depth(r->question->context, q, class_table_name(classes, q->class_id),
                              depth);
    r->tapped++;
}

static void tap(void *context, const class_table *classes, const request_batch *batch)
{
    reader *r = context;
    if (!r->rankings[SHARED]) {
        r->tapped += is_selected(r, batch) ? (double)batch->count : 0;
        return;
    }
    for (size_t i = 0; i < batch->count; i++) {
        for (int view = 0; view < VIEWS; view++)
            if (r->rankings[view])
                ranking_prefetch(r->rankings[view], &batch->requests[i], batch->count - i);
        rank(r, classes, batch, i);
    }
    if (ranking_totals(r->rankings[SHARED]).objects > r->most_objects)
        drop_rankings(r);
}

static bool add_samples(reader *r, const snapshot *window, error *err)
{
    for (size_t i = 0; i < window->class_count; i++) {
        const descriptor *d = &window->classes[i];
        size_t number = depth_counter_class(r->cells[SHARED], d->name);
        while (r->sample_count <= number)
            MEM_PUSH(r->samples, r->sample_count)->rate = SAMPLE_RATE_ALL;
        if (d->total.requests <= 0)
            continue;
        if (d->sample.rate <= 0 && !r->rankings[COUNTS])
            return error_set(err,
                             "the window from %s has no sample of %.80s, so its objects' "
                             "popularity is unknown. Scan with a --sample-size above 0",
                             units_time((double)window->window_start_s).text, d->name);
        sample_join(&r->samples[number], &d->sample);
        sample_limit(&r->samples[number], MOST_SAMPLED);
    }
    return true;
}

static void add_span(reader *r, const snapshot *window)
{
    double gap_s = (double)(window->from_us - r->until_us) / US_PER_S;
    if (!r->widest_window_s || window->from_us < r->from_us)
        r->from_us = window->from_us;
    else if (gap_s > OUTAGE_S)
        r->outage_s += gap_s;
    if (window->until_us > r->until_us)
        r->until_us = window->until_us;
    r->widest_window_s = fmax(r->widest_window_s, (double)window->window_s);
}

static bool add_cache(void *context, const snapshot *window, deployed_server server, error *err)
{
    reader *r = context;
    curve_add(r->workload->curve, window);
    if (window->total.requests <= 0)
        return true;
    add_span(r, window);
    for (size_t i = 0; i < window->class_count; i++)
        volume_add(&r->expired, window->classes[i].expired, 1);
    depth_counter_add_window(r->cells[SHARED], window, 1, server.share);
    if (r->cells[ALONE])
        depth_counter_add_window(r->cells[ALONE], window, 1, server.share);
    if (r->cells[TIMED])
        depth_counter_add_window(r->cells[TIMED], window,
                                 tariff_hour_factor(r->question->hours,
                                                    (double)window->from_us / US_PER_S,
                                                    (double)window->until_us / US_PER_S),
                                 server.share);
    return !r->question->for_tiers || add_samples(r, window, err);
}

static bool add_window(void *context, const snapshot *window, error *err)
{
    return add_cache(context, window, (deployed_server){.share = 1}, err);
}

static bool read_windows(reader *r, provenance *p, error *err)
{
    workload *w = r->workload;
    const subject *s = r->subject;
    w->servers.sums_windows =
        !s->mix.mix && !r->cells[ALONE] && !r->cells[TIMED] && !r->question->for_tiers;
    bool ok = !r->question->as_deployed ||
              subject_find_servers(s, &w->feed, &w->servers, &w->as_deployed, p, err);
    if (!ok || !w->as_deployed)
        return ok && source_each_window(w->feed, &s->mix, add_window, r, p, err);
    deployed_question q = {s->mix.mix, .on_snapshot = add_cache, .context = r};
    return deployed_read(w->feed, &w->servers, &q, NULL, p, err);
}

static void start(reader *r)
{
    const profile_settings *profile = &r->subject->scan.profile;
    const workload_question *question = r->question;
    const bool wanted[] = {[SHARED] = true,
                           [ALONE] = question->alone,
                           [TIMED] = question->hours && question->hours->by_hour};
    for (size_t view = 0; view < COUNT_OF(wanted); view++)
        if (wanted[view]) {
            r->cells[view] = depth_counter_new(view == ALONE ? DEPTHS_ALONE : DEPTHS_SHARED);
            r->exact[view] = depth_counter_new(DEPTHS_EXACT);
        }
    r->rankings[SHARED] = ranking_new(question->rules);
    if (question->alone)
        r->rankings[ALONE] =
            ranking_new((rank_rules){question->rules.policy, .classes_apart = true});
    if (question->for_tiers)
        r->rankings[COUNTS] = ranking_new((rank_rules){RANK_LFU});
    r->most_objects = profile->exact || needs_requests(question)
                          ? INFINITY
                          : profile->memory_bytes / RANKED_OBJECT_BYTES;
}

static void estimate_groups(const reader *r, workload *w)
{
    for (size_t c = 0; c < r->sample_count; c++)
        for (size_t i = 0; i < r->samples[c].count; i++) {
            const sample_entry *e = &r->samples[c].entries[i];
            double objects = 1 / sample_chance(r->samples[c].rate, e->size);
            *MEM_PUSH(w->groups, w->group_count) =
                (rank_group){(double)e->requests, objects, objects * (double)e->size};
        }
}

static void add_notes(const reader *r, const workload *w, notes *messages)
{
    notes_add(messages, "%s request%s for %s over %s, %s.",
              units_count(w->shared.total.requests).text, w->shared.total.requests == 1 ? "" : "s",
              units_bytes(w->shared.total.bytes).text, units_duration(w->seconds).text,
              w->exact ? "each at its exact depth" : "read from descriptors");
    if (r->outage_s)
        notes_warn(messages,
                   "gaps of over a day, %s in all, are taken for missing data and left out",
                   units_duration(r->outage_s).text);
    if (w->exact && r->expired.requests > 0)
        notes_warn(messages,
                   "exact depths know nothing of expiry, so %s expired requests count as hits",
                   units_count(r->expired.requests).text);
    if (r->cells[TIMED] && !w->exact && r->widest_window_s > 3600)
        notes_warn(messages,
                   "windows of up to %s blur the hours, so each has the mean of its hours' "
                   "factors. Windows of an hour or less would not",
                   units_duration(r->widest_window_s).text);
}

/* Exact depths come from the requests, which do not say what a miss fetches. */
static void copy_fetch_ratios(const depth_counter *from, depth_histogram *d)
{
    for (size_t i = 0; i < d->class_count; i++)
        d->classes[i].extra_fetch = depth_counter_fetch_ratio(from, d->classes[i].name) - 1;
}

static void charge_logged_fetches(const reader *r, request_log *log)
{
    const text_list *names = depth_counter_names(r->exact[SHARED]);
    AUTO_FREE double *ratios = mem_array(names->count, sizeof *ratios);
    for (size_t i = 0; i < names->count; i++)
        ratios[i] = depth_counter_fetch_ratio(r->cells[SHARED], names->items[i]);
    for (logged_request *q = log->items; q < log->items + log->count; q++)
        q->bytes *= ratios[q->class_number];
}

static bool finish(const reader *r, workload *w, error *err)
{
    const snapshot *sum = curve_sum(w->curve);
    if (!sum || sum->total.requests <= 0)
        return error_set(err, "the sources hold no request that a cache would serve. `cacheprint "
                              "curve` on them says why lines were skipped");
    w->seconds = fmax(1, (double)(r->until_us - r->from_us) / US_PER_S - r->outage_s);
    w->from_logs = r->tapped == round(sum->total.requests);
    bool needed = needs_requests(r->question);
    bool is_modelled = snapshot_modelled_share(sum) > 0;
    w->exact =
        w->from_logs && r->rankings[SHARED] && !is_modelled && (needed || r->expired.requests <= 0);
    if (needed && is_modelled && w->from_logs)
        return error_usage(err, "--policy and --model each name a cache. Give one of the two");
    if (needed && !w->exact)
        return error_usage(err, "LFU, and depths in objects or one by one, need the requests "
                                "themselves, which snapshots and mixes do not keep. Give only "
                                "access logs, without --mix, --behind or --shard");
    depth_histogram *results[] = {[SHARED] = &w->shared, [ALONE] = &w->alone, [TIMED] = &w->timed};
    for (size_t view = 0; view < COUNT_OF(results); view++)
        if (r->cells[view])
            *results[view] = depth_counter_result(w->exact ? r->exact[view] : r->cells[view]);
    for (size_t view = 0; w->exact && view < COUNT_OF(results); view++)
        copy_fetch_ratios(r->cells[SHARED], results[view]);
    if (w->exact && w->log.count)
        charge_logged_fetches(r, &w->log);
    if (w->exact)
        w->ranked = ranking_totals(r->rankings[SHARED]);
    if (w->from_logs && r->rankings[COUNTS])
        w->groups = ranking_groups(r->rankings[COUNTS], &w->group_count);
    else
        estimate_groups(r, w);
    if (!w->exact || (double)w->log.count < r->tapped)
        w->log.count = 0;
    return true;
}

bool workload_query(const subject *about, const workload_question *question, workload *w,
                    provenance *p, error *err)
{
    *w = (workload){.policy = question->rules.policy, .curve = curve_new()};
    reader *r = mem_array(1, sizeof *r);
    *r = (reader){question, about, w};
    start(r);
    subject tapped = *about;
    tapped.scan.tap = subject_is_what_if(about) ? NULL : tap;
    tapped.scan.tap_context = r;
    w->feed = subject_open(
        &tapped, (subject_needs){question->weights, .by_server = question->for_tiers}, p, err);
    if (!r->tapped)
        drop_rankings(r);
    bool ok = w->feed && read_windows(r, p, err) && finish(r, w, err);
    if (ok && p)
        add_notes(r, w, &p->notes);
    drop_rankings(r);
    for (int view = 0; view < VIEWS; view++)
        depth_counter_free(r->cells[view]);
    for (size_t i = 0; i < r->sample_count; i++)
        free(r->samples[i].entries);
    free(r->samples);
    free(r);
    return ok;
}

void workload_clear(workload *w)
{
    depths_free(&w->shared);
    depths_free(&w->alone);
    depths_free(&w->timed);
    free(w->groups);
    free(w->log.items);
    curve_free(w->curve);
    feed_close(w->feed);
    deployed_clear(&w->servers);
    *w = (workload){0};
}

curve_point workload_point(const workload *w, size_t class_index, double cache_bytes)
{
    const snapshot *sum = curve_sum(w->curve);
    const descriptor *d = class_index == DEPTHS_ALL
                              ? NULL
                              : snapshot_find_class(sum, w->shared.classes[class_index].name);
    if (w->policy != RANK_LRU || cache_bytes <= 0 || (class_index != DEPTHS_ALL && !d))
        return (curve_point){.eviction_age_s = NAN, .occupancy_bytes = NAN};
    curve_point point = curve_at(w->curve, d ? (size_t)(d - sum->classes) : CURVE_ALL, cache_bytes);
    if (w->exact)
        point.margin = (volume){0};
    return point;
}

curve_point *workload_points(const workload *w, const subject *s, double cache_bytes, error *err)
{
    bool apart = w->as_deployed && cache_bytes > 0;
    deployed_question q = {s->mix.mix, {&cache_bytes, 1}};
    deployed_curve servers = {0};
    size_t count = w->shared.class_count;
    curve_point *points = NULL;
    if (!apart || deployed_read(w->feed, &w->servers, &q, &servers, NULL, err))
        points = mem_array(count + 1, sizeof *points);
    for (size_t i = 0; points && i <= count; i++)
        points[i] = apart
                        ? deployed_point(&servers, i < count ? w->shared.classes[i].name : NULL, 0)
                        : workload_point(w, i < count ? i : DEPTHS_ALL, cache_bytes);
    deployed_curve_clear(&servers);
    return points;
}

bool workload_too_short(const workload *w, double cache_bytes, notes *messages)
{
    const snapshot *sum = curve_sum(w->curve);
    double footprint = w->as_deployed ? w->servers.footprint_bytes
                       : w->exact     ? w->ranked.bytes
                                      : snapshot_footprint_bytes(sum);
    double caches = w->as_deployed ? (double)w->servers.count : 1;
    double age_s = curve_at(w->curve, CURVE_ALL, cache_bytes / caches).eviction_age_s;
    double seen_s = fmax(sum->stack_age_s, w->seconds);
    /* The first eviction age of a log goes to filling the cache. */
    bool unfilled = cache_bytes > 0.95 * footprint,
         warming = cache_bytes > 0 && 10 * age_s > seen_s;
    if (unfilled)
        notes_warn(messages,
                   "the sources are too short to tell: all their objects take %s, so a cache of "
                   "%s barely fills, if at all. Its hit rate is a lower bound, and a longer log "
                   "may call for another size",
                   units_bytes(footprint).text, units_bytes(cache_bytes).text);
    else if (warming)
        notes_warn(messages,
                   "a cache of %s keeps an object for %s, and the sources reach back only %s, so "
                   "it is still warming and its hit rate is a lower bound. A longer log would "
                   "tell better",
                   units_bytes(cache_bytes).text, units_duration(age_s).text,
                   units_duration(seen_s).text);
    return unfilled || warming;
}
