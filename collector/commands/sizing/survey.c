/* A log is read once. Its requests go to the profiler, as for any command, and through a tap to the
 * rankings. Those count if they saw just the requests that the windows hold. */
#include "collector/commands/sizing/survey.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/random.h"

enum {
    RANKED_OBJECT_BYTES = 64,
    KEPT_FOR_EACH_OBJECT = 4, /* requests, for each object that the memory allows */
    MOST_SAMPLED = 1 << 16,   /* objects of one class */
    OUTAGE_S = 86400,         /* a longer gap is missing data rather than idle time */
};

/* The views of the traffic. TIMED has SHARED's ranking, and COUNTS has no tally. */
enum { SHARED, ALONE, TIMED, COUNTS, VIEWS };

typedef struct {
    const survey_plan *plan;
    const subject *subject;
    survey *survey;

    ranking *rankings[VIEWS]; /* all NULL once they have outgrown their memory */
    demand_tally *exact[VIEWS];
    double most_objects, tapped;
    size_t class_numbers[CLASS_LIMIT + 1]; /* by class id: its number in the tallies, plus 1 */

    demand_tally *cells[VIEWS];
    key_sample *samples; /* by the class's number in cells[SHARED] */
    size_t sample_count;
    volume expired;
    double outage_s, widest_window_s;
    int64_t from_us, until_us;
} surveyor;

static bool needs_requests(const survey_plan *plan)
{
    return plan->rules.policy != RANK_LRU || plan->rules.in_objects || plan->each;
}

static void drop_rankings(surveyor *v)
{
    for (int view = 0; view < VIEWS; view++) {
        ranking_free(v->rankings[view]);
        demand_tally_free(v->exact[view]);
        v->rankings[view] = NULL;
        v->exact[view] = NULL;
    }
}

static bool is_selected(const surveyor *v, const request_batch *batch)
{
    const selection *which = &v->subject->which;
    double window_s = v->subject->scan.profile.window_s;
    double start_s = (double)batch->window_start_us / US_PER_S;
    return start_s + window_s > which->since_s && (!which->until_s || start_s < which->until_s);
}

static size_t class_number(surveyor *v, const class_table *classes, uint16_t id)
{
    if (!v->class_numbers[id])
        for (int view = 0; view < VIEWS; view++)
            if (v->exact[view])
                v->class_numbers[id] =
                    demand_tally_class(v->exact[view], class_table_name(classes, id)) + 1;
    return v->class_numbers[id] - 1;
}

static void print_depth(FILE *out, const request *q, const char *class_name, double depth)
{
    fprintf(out, "%.6f,", (double)q->time_us / US_PER_S);
    text_print_csv(class_name, out);
    fprintf(out, isfinite(depth) ? ",%.0f,%.0f\n" : ",%.0f,\n", (double)q->size, depth);
}

static void rank(surveyor *v, const class_table *classes, const request_batch *batch, size_t i)
{
    const request *q = &batch->requests[i];
    double depth = ranking_use(v->rankings[SHARED], q);
    double depth_alone = v->rankings[ALONE] ? ranking_use(v->rankings[ALONE], q) : 0;
    if (!is_selected(v, batch))
        return;
    size_t number = class_number(v, classes, q->class_id);
    volume weight = {1, (double)q->bytes};
    demand_tally_add(v->exact[SHARED], number, depth, weight);
    if (v->exact[ALONE])
        demand_tally_add(v->exact[ALONE], number, depth_alone, weight);
    if (v->exact[TIMED]) {
        double time_s = (double)(batch->clock_us[i] - batch->offset_us) / US_PER_S;
        double factor = tariff_hour_factor(v->plan->hours, time_s, time_s);
        demand_tally_add(v->exact[TIMED], number, depth, (volume){factor, factor * weight.bytes});
    }
    if (v->rankings[COUNTS]) {
        dealt_log *log = &v->survey->log;
        ranking_use(v->rankings[COUNTS], q);
        if (v->tapped < KEPT_FOR_EACH_OBJECT * v->most_objects)
            *MEM_PUSH(log->items, log->count) = (dealt_request){
                q->key + random_mix(q->class_id), q->size, q->bytes, q->flags & REQUEST_SIZE_KNOWN};
    }
    if (v->plan->each)
        print_depth(v->plan->each, q, class_table_name(classes, q->class_id), depth);
    v->tapped++;
}

static void tap(void *context, const class_table *classes, const request_batch *batch)
{
    surveyor *v = context;
    if (!v->rankings[SHARED]) {
        v->tapped += is_selected(v, batch) ? (double)batch->count : 0;
        return;
    }
    for (size_t i = 0; i < batch->count; i++) {
        for (int view = 0; view < VIEWS; view++)
            if (v->rankings[view])
                ranking_prefetch(v->rankings[view], &batch->requests[i], batch->count - i);
        rank(v, classes, batch, i);
    }
    if (ranking_totals(v->rankings[SHARED]).objects > v->most_objects)
        drop_rankings(v);
}

static bool add_samples(surveyor *v, const snapshot *window, error *err)
{
    for (size_t i = 0; i < window->class_count; i++) {
        const descriptor *d = &window->classes[i];
        size_t number = demand_tally_class(v->cells[SHARED], d->name);
        while (v->sample_count <= number)
            MEM_PUSH(v->samples, v->sample_count)->rate = SAMPLE_RATE_ALL;
        if (d->total.requests <= 0)
            continue;
        if (d->sample.rate <= 0 && !v->rankings[COUNTS])
            return error_set(err,
                             "the window from %s has no sample of %.80s, so its objects' "
                             "popularity is unknown. Scan with a --sample-size above 0",
                             units_time((double)window->window_start_s).text, d->name);
        sample_join(&v->samples[number], &d->sample);
        sample_limit(&v->samples[number], MOST_SAMPLED);
    }
    return true;
}

static void add_span(surveyor *v, const snapshot *window)
{
    double gap_s = (double)(window->from_us - v->until_us) / US_PER_S;
    if (!v->widest_window_s)
        v->from_us = window->from_us;
    else if (gap_s > OUTAGE_S)
        v->outage_s += gap_s;
    if (window->until_us > v->until_us)
        v->until_us = window->until_us;
    v->widest_window_s = fmax(v->widest_window_s, (double)window->window_s);
}

static bool add_window(void *context, const snapshot *window, error *err)
{
    surveyor *v = context;
    curve_add(v->survey->curve, window);
    if (window->total.requests <= 0)
        return true;
    add_span(v, window);
    for (size_t i = 0; i < window->class_count; i++)
        volume_add(&v->expired, window->classes[i].expired, 1);
    demand_tally_add_window(v->cells[SHARED], window, 1);
    if (v->cells[ALONE])
        demand_tally_add_window(v->cells[ALONE], window, 1);
    if (v->cells[TIMED])
        demand_tally_add_window(v->cells[TIMED], window,
                                tariff_hour_factor(v->plan->hours,
                                                   (double)window->from_us / US_PER_S,
                                                   (double)window->until_us / US_PER_S));
    return !v->plan->for_tiers || add_samples(v, window, err);
}

static void start(surveyor *v)
{
    const survey_plan *plan = v->plan;
    const bool wanted[] = {
        [SHARED] = true, [ALONE] = plan->alone, [TIMED] = plan->hours && plan->hours->by_hour};
    for (size_t view = 0; view < COUNT_OF(wanted); view++)
        if (wanted[view]) {
            v->cells[view] = demand_tally_new(view == ALONE ? TALLY_ALONE : TALLY_SHARED);
            v->exact[view] = demand_tally_new(TALLY_EXACT);
        }
    v->rankings[SHARED] = ranking_new(plan->rules);
    if (plan->alone)
        v->rankings[ALONE] = ranking_new((rank_rules){plan->rules.policy, .classes_apart = true});
    if (plan->for_tiers)
        v->rankings[COUNTS] = ranking_new((rank_rules){RANK_LFU});
    v->most_objects = v->subject->scan.profile.exact || needs_requests(plan)
                          ? INFINITY
                          : v->subject->scan.profile.memory_bytes / RANKED_OBJECT_BYTES;
}

static void estimate_groups(const surveyor *v, survey *s)
{
    for (size_t c = 0; c < v->sample_count; c++)
        for (size_t i = 0; i < v->samples[c].count; i++) {
            const sample_entry *e = &v->samples[c].entries[i];
            double objects = 1 / sample_chance(v->samples[c].rate, e->size);
            *MEM_PUSH(s->groups, s->group_count) =
                (rank_group){(double)e->requests, objects, objects * (double)e->size};
        }
}

static void describe(const surveyor *v, const survey *s, report *out)
{
    report_note(out, "%s request%s for %s over %s, %s.", units_count(s->shared.total.requests).text,
                s->shared.total.requests == 1 ? "" : "s", units_bytes(s->shared.total.bytes).text,
                units_duration(s->seconds).text,
                s->exact ? "each at its exact depth" : "read from descriptors");
    report_set(out, "requests", report_number(round(s->shared.total.requests)));
    report_set(out, "bytes", report_number(round(s->shared.total.bytes)));
    report_set(out, "seconds", report_number(s->seconds));
    report_set(out, "exact_depths", json_boolean(s->exact));
    if (v->outage_s)
        report_warn(out, "gaps of over a day, %s in all, are taken for missing data and left out",
                    units_duration(v->outage_s).text);
    if (s->exact && v->expired.requests > 0)
        report_warn(out,
                    "exact depths know nothing of expiry, so %s expired requests count as hits",
                    units_count(v->expired.requests).text);
    if (v->cells[TIMED] && !s->exact && v->widest_window_s > 3600)
        report_warn(out,
                    "windows of up to %s blur the hours, so each has the mean of its hours' "
                    "factors. Windows of an hour or less would not",
                    units_duration(v->widest_window_s).text);
}

static bool finish(const surveyor *v, survey *s, error *err)
{
    const snapshot *sum = curve_sum(s->curve);
    if (!sum || sum->total.requests <= 0)
        return error_set(err, "the sources hold no request that a cache would serve. `cacheprint "
                              "curve` on them says why lines were skipped");
    s->seconds = fmax(1, (double)(v->until_us - v->from_us) / US_PER_S - v->outage_s);
    s->from_logs = v->tapped == round(sum->total.requests);
    bool needed = needs_requests(v->plan);
    s->exact = s->from_logs && v->rankings[SHARED] && (needed || v->expired.requests <= 0);
    if (needed && !s->exact)
        return error_usage(err, "LFU, and depths in objects or one by one, need the requests "
                                "themselves, which snapshots and mixes do not keep. Give only "
                                "access logs, without --mix, --behind or --shard");
    demand *results[] = {[SHARED] = &s->shared, [ALONE] = &s->alone, [TIMED] = &s->timed};
    for (size_t view = 0; view < COUNT_OF(results); view++)
        if (v->cells[view])
            *results[view] = demand_tally_result(s->exact ? v->exact[view] : v->cells[view]);
    if (s->exact)
        s->ranked = ranking_totals(v->rankings[SHARED]);
    if (s->from_logs && v->rankings[COUNTS])
        s->groups = ranking_groups(v->rankings[COUNTS], &s->group_count);
    else
        estimate_groups(v, s);
    if (!s->exact || (double)s->log.count < v->tapped)
        s->log.count = 0;
    return true;
}

bool survey_take(const subject *about, const survey_plan *plan, survey *s, report *out, error *err)
{
    *s = (survey){.rules = plan->rules, .curve = curve_new()};
    surveyor *v = mem_array(1, sizeof *v);
    v->plan = plan;
    v->subject = s->subject = about;
    v->survey = s;
    start(v);
    subject tapped = *about;
    tapped.scan.tap = subject_is_what_if(about) ? NULL : tap;
    tapped.scan.tap_context = v;
    provenance *p = out ? report_provenance(out) : NULL;
    s->feed = subject_open(&tapped, plan->needs, p, err);
    if (!v->tapped)
        drop_rankings(v);
    bool ok = s->feed && source_each_window(s->feed, &about->mix, add_window, v, p, err) &&
              finish(v, s, err);
    if (ok && out)
        describe(v, s, out);
    drop_rankings(v);
    for (int view = 0; view < VIEWS; view++)
        demand_tally_free(v->cells[view]);
    for (size_t i = 0; i < v->sample_count; i++)
        free(v->samples[i].entries);
    free(v->samples);
    free(v);
    return ok;
}

void survey_free(survey *s)
{
    demand_free(&s->shared);
    demand_free(&s->alone);
    demand_free(&s->timed);
    free(s->groups);
    free(s->log.items);
    curve_free(s->curve);
    feed_close(s->feed);
    *s = (survey){0};
}

curve_point survey_point(const survey *s, size_t class_index, double cache_bytes)
{
    const snapshot *sum = curve_sum(s->curve);
    const descriptor *d = class_index == DEMAND_ALL
                              ? NULL
                              : snapshot_find_class(sum, s->shared.classes[class_index].name);
    if (s->rules.policy != RANK_LRU || cache_bytes <= 0 || (class_index != DEMAND_ALL && !d))
        return (curve_point){.eviction_age_s = NAN, .occupancy_bytes = NAN};
    curve_point point = curve_at(s->curve, d ? (size_t)(d - sum->classes) : CURVE_ALL, cache_bytes);
    if (s->exact)
        point.margin = (volume){0};
    return point;
}

void survey_warn_if_short(const survey *s, double cache_bytes, report *out)
{
    const snapshot *sum = curve_sum(s->curve);
    double footprint = s->exact ? s->ranked.bytes : snapshot_footprint_bytes(sum);
    double age_s = curve_at(s->curve, CURVE_ALL, cache_bytes).eviction_age_s;
    double seen_s = fmax(sum->stack_age_s, s->seconds);
    /* The first eviction age of a log goes to filling the cache. */
    bool unfilled = cache_bytes > 0.95 * footprint,
         warming = cache_bytes > 0 && 10 * age_s > seen_s;
    if (unfilled)
        report_warn(out,
                    "the sources are too short to tell: all their objects take %s, so a cache of "
                    "%s barely fills, if at all. Its hit rate is a lower bound, and a longer log "
                    "may call for another size",
                    units_bytes(footprint).text, units_bytes(cache_bytes).text);
    else if (warming)
        report_warn(out,
                    "a cache of %s keeps an object for %s, and the sources reach back only %s, so "
                    "it is still warming and its hit rate is a lower bound. A longer log would "
                    "tell better",
                    units_bytes(cache_bytes).text, units_duration(age_s).text,
                    units_duration(seen_s).text);
    report_set(out, "too_short", json_boolean(unfilled || warming));
}

bool survey_load_costs(const command_call *call, const char *path, config_node **file, error *err)
{
    *file = path ? config_read(path, err) : NULL;
    return !path || (*file && options_load_map(call->options, *file, err));
}

units_text survey_usd(double usd)
{
    units_text out;
    if (usd >= 100)
        snprintf(out.text, sizeof out.text, "$%s", units_count(usd).text);
    else
        snprintf(out.text, sizeof out.text, usd >= 0.1 || usd == 0 ? "$%.2f" : "$%.2g", usd);
    return out;
}
