#include "collector/query/overview.h"

#include "collector/query/advice/snapshots.h"
#include "collector/source/modelled.h"
#include "collector/source/open.h"

/* Adds one cache, or one of the separate servers, whose total is `cache_bytes` unless that is 0. */
static void timeline_add(series *line, double cache_bytes, const snapshot *window,
                         deployed_server server)
{
    /* A merged window is read as one cache, as it is in the curve. */
    snapshot one = *window;
    one.method = SNAPSHOT_MEASURED;
    one.revision = 0;
    if (cache_bytes > 0)
        one.cache_bytes = server.share * cache_bytes;
    one.eviction_age_s = curve_of_snapshot(window, CURVE_ALL, one.cache_bytes).eviction_age_s;
    if (window->window_s > line->step_s)
        series_widen(line, window->window_s);
    summary_row row = summary_row_of(&one);
    row.lane = (int64_t)server.number;
    series_add(line, &row);
    buffer_free(&row.classes);
    while (line->count > CHART_POINTS)
        series_widen(line, 2 * line->step_s);
}

static bool add_server(void *context, const snapshot *window, deployed_server server, error *err)
{
    overview_answer *a = context;
    timeline_add(&a->timeline, a->cache_bytes, window, server);
    return heatmap_add(&a->heatmap, window, err);
}

static bool add_window(void *context, const snapshot *window, error *err)
{
    overview_answer *a = context;
    return traffic_add(&a->curve.traffic, window, err) &&
           add_server(a, window, (deployed_server){.share = 1}, err);
}

static bool read_one_cache(const subject *s, feed **f, const curve_question *q, overview_answer *a,
                           provenance *p, error *err)
{
    return source_each_window(*f, &s->mix, add_window, a, p, err) &&
           curve_from_traffic(s, f, q, &a->curve, p, err);
}

static bool asks_collector(const subject *s)
{
    bool any = false;
    for (size_t i = 0; i < s->operands.count; i++)
        any |= operand_kind_of(s->operands.items[i]) == OPERAND_URL;
    return any && !subject_has_logs(s);
}

/* Reads what `curve` does. A collector's own merges know the traffic before the first window, which
 * a new merge of its servers' snapshots would not. */
static bool read_merges(const subject *s, const curve_question *q, overview_answer *a,
                        provenance *p, error *err)
{
    feed *merges = subject_open(s, (subject_needs){WEIGHT_BYTES}, p, err);
    bool ok = merges && read_one_cache(s, &merges, q, a, p, err);
    feed_close(merges);
    return ok;
}

static bool find_curve(const subject *s, feed **f, overview_answer *a, provenance *p, error *err)
{
    curve_question q = {.fine = true, .today_bytes = s->scan.profile.cache_bytes};
    deployed d = {0};
    bool apart, ok = subject_find_servers(s, f, &d, &apart, p, err);
    if (ok && apart)
        ok = curve_from_servers(s, *f, &d, &q, add_server, a, &a->curve, p, err);
    else if (ok && asks_collector(s))
        ok = read_merges(s, &q, a, p, err);
    else if (ok)
        ok = read_one_cache(s, f, &q, a, p, err);
    deployed_clear(&d);
    return ok;
}

static bool find_drift(const subject *s, feed *f, overview_answer *a, error *err)
{
    static const option_spec defaults[] = {DRIFT_OPTIONS, {NULL}};
    /* Drift is about the real caches, so the sizes in their snapshots outrank --cache-size. */
    bool sized = curve_sum(a->curve.traffic.curve)->cache_bytes > 0;
    drift_settings question = {.cache_bytes = sized ? 0 : a->curve.cache_bytes};
    option_set *set = options_new();
    options_add(set, "", defaults, &question);
    bool ok = drift_query_feed(s, f, &question, &a->drift, &a->drift_provenance, err);
    options_free(set);
    return ok;
}

static bool find_advice(const subject *s, feed *f, overview_answer *a, error *err)
{
    a->advice_question.prices =
        (advice_prices){ADVICE_MISS_USD_PER_GB, ADVICE_STORAGE_USD_PER_GB_MONTH};
    a->has_advice = !subject_is_what_if(s);
    return !a->has_advice || advise_from_feed(s, f, &a->advice_question.prices, &a->advice,
                                              &a->advice_provenance, err);
}

bool overview_query(const subject *given, overview_answer *a, provenance *p, error *err)
{
    subject with_causes = *given, *s = &with_causes;
    s->scan.profile.finds_causes = s->scan.profile.shares_params = true;
    a->cache_bytes = s->scan.profile.cache_bytes;
    /* Drift watches each server as it is deployed. */
    feed *f = subject_open(s, (subject_needs){WEIGHT_BYTES, .by_server = true}, p, err);
    if (f)
        feed_watch_models(f, fitted_add, &a->models);
    bool ok = f && find_curve(s, &f, a, p, err) && find_advice(s, f, a, err) &&
              (a->curve.cache_bytes <= 0 || find_drift(s, f, a, err));
    fitted_finish(&a->models);
    heatmap_finish(&a->heatmap);
    feed_close(f);
    return ok;
}

void overview_answer_clear(overview_answer *a)
{
    advise_answer_clear(&a->advice);
    notes_clear(&a->advice_provenance.notes);
    curve_answer_clear(&a->curve);
    fitted_answer_clear(&a->models);
    heatmap_clear(&a->heatmap);
    series_clear(&a->timeline);
    json_decref(a->drift.alerts);
    notes_clear(&a->drift_provenance.notes);
}
