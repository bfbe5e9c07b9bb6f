#include "collector/query/overview.h"

static bool add_window(void *context, const snapshot *window, error *err)
{
    overview_answer *a = context;
    timeline_add(&a->timeline, window);
    return traffic_add(&a->curve.traffic, window, err) && heatmap_add(&a->heatmap, window, err);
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

bool overview_query(const subject *s, overview_answer *a, provenance *p, error *err)
{
    a->timeline.cache_bytes = s->scan.profile.cache_bytes;
    /* Drift watches each server as it is deployed. */
    feed *f = subject_open(s, (subject_needs){WEIGHT_BYTES, .by_server = true}, p, err);
    bool ok = f && source_each_window(f, &s->mix, add_window, a, p, err) &&
              curve_from_traffic(s, &(curve_question){.fine = true}, &a->curve, err) &&
              (a->curve.cache_bytes <= 0 || find_drift(s, f, a, err));
    heatmap_finish(&a->heatmap);
    feed_close(f);
    return ok;
}

void overview_answer_clear(overview_answer *a)
{
    curve_answer_clear(&a->curve);
    heatmap_clear(&a->heatmap);
    json_decref(a->drift.alerts);
    notes_clear(&a->drift_provenance.notes);
}
