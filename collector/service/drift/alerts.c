#include "collector/service/drift/alerts.h"

#include <math.h>

#include "collector/drift/alert.h"
#include "collector/service/service.h"
#include "collector/store/clock.h"
#include "collector/store/state/drift.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/net/metrics.h"

enum { ALERTS_A_MESSAGE = 100 };

typedef struct {
    alert_filter filter;
    int kind; /* 0 for all, or its place in alert_kinds from 1 */
    int64_t limit;
} question;

#define AT(field) offsetof(question, field)

static const option_spec filter_options[] = {
    {"id", OPTION_TEXT, AT(filter.id)},
    {"class", OPTION_TEXT, AT(filter.class_name)},
    {"kind", OPTION_CHOICE, AT(kind), "all|traffic|neighbour|cache|agent"},
    {"state", OPTION_CHOICE, AT(filter.state), "all|firing|resolved"},
    {"limit", OPTION_INTEGER, AT(limit), "N", "200", .min = 0, .max = 10000},
    {NULL},
};

bool drift_alerts_query(service_query *q, error *err)
{
    question asked = {0};
    option_set *set = options_new();
    options_add(set, "", selection_options, &asked.filter.which);
    options_add(set, "", filter_options, &asked);
    if (http_request_options(q->request, set, err)) {
        asked.filter.which =
            selection_settle(asked.filter.which, (double)store_clock(q->reader).newest_s, 0);
        asked.filter.kind = asked.kind ? alert_kinds[asked.kind - 1] : NULL;
        alert_counts counts = store_count_alerts(q->reader, &asked.filter);
        q->json = json_pack("{sI sI so}", "total", (json_int_t)counts.total, "firing",
                            (json_int_t)counts.firing, "alerts",
                            store_list_alerts(q->reader, &asked.filter, asked.limit));
    }
    options_free(set);
    return q->json != NULL;
}

json_t *drift_alerts_firing(store *db, const char *kind)
{
    return store_list_alerts(db, &(alert_filter){.kind = kind, .state = ALERTS_FIRING}, INT64_MAX);
}

static double count_firing(store *db, const char *kind)
{
    return (double)store_count_alerts(db, &(alert_filter){.kind = kind, .state = ALERTS_FIRING})
        .firing;
}

static double extra_midgress_bytes_per_s(store *db, const char *kind)
{
    json_t *alerts = drift_alerts_firing(db, kind);
    double bps = 0;
    for (size_t i = 0; i < json_array_size(alerts); i++)
        bps += json_number_value(json_object_get(json_array_get(alerts, i), "extra_midgress_bps"));
    json_decref(alerts);
    return trunc(bps / 8);
}

static double count_fired(store *db, const char *kind)
{
    char counter[32];
    snprintf(counter, sizeof counter, DRIFT_FIRED_COUNTER, kind);
    return (double)store_counter(db, counter);
}

void drift_alerts_metrics(store *db, buffer *out)
{
    static const struct {
        metric metric;
        double (*value)(store *db, const char *kind);
    } families[] = {
        {{"cacheprint_drift_alerts", "Drift alerts that are firing."}, count_firing},
        {{"cacheprint_drift_extra_midgress_bytes_per_second",
          "The midgress that the firing alerts add."},
         extra_midgress_bytes_per_s},
        {{"cacheprint_drift_alerts_fired_total", "Drift alerts that have fired."}, count_fired},
    };
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        metrics_family(out, &families[i].metric);
        for (const char *const *kind = alert_kinds; *kind; kind++)
            METRICS_LABELLED(out, &families[i].metric, families[i].value(db, *kind), "kind", *kind);
    }
}

/* Alertmanager takes only text. Fields that are null or empty are left out. */
static json_t *texts_of(const json_t *a, const char *const *keys, json_t *into)
{
    for (; *keys; keys++) {
        json_t *value = json_object_get(a, *keys);
        if (json_string_length(value))
            json_object_set(into, *keys, value);
        else if (json_is_integer(value))
            json_object_set_new(into, *keys, json_sprintf("%lld", json_integer_value(value)));
        else if (json_is_real(value))
            json_object_set_new(into, *keys, json_sprintf("%.4g", json_real_value(value)));
    }
    return into;
}

/* Alertmanager identifies an alert by its labels, so those are the fields that never change. It
 * compares times with the wall clock, so the end is wall time and the start is never later. */
static json_t *for_alertmanager(const json_t *a, double now_s, double lease_s)
{
    static const char *const labels[] = {"id", "pop", "server", "class", "kind", NULL};
    static const char *const annotations[] = {"summary",
                                              "cause",
                                              "culprit",
                                              "since",
                                              "extra_midgress_bps",
                                              "restore_bytes",
                                              "traffic_share",
                                              "neighbour_share",
                                              "cache_share",
                                              "outcome",
                                              NULL};
    bool firing = alert_is_firing(a);
    double fired_s = fmin(json_number_value(json_object_get(a, "time")), now_s - 1);
    json_t *fixed = json_pack("{ss ss}", "alertname", "CacheprintDrift", "severity", "warning");
    return json_pack("{so so ss ss}", "labels", texts_of(a, labels, fixed), "annotations",
                     texts_of(a, annotations, json_object()), "startsAt", units_time(fired_s).text,
                     "endsAt", units_time(now_s + (firing ? lease_s : 0)).text);
}

void drift_alerts_send(service *s, const text_list *urls, const json_t *alerts, double lease_s)
{
    double now_s = floor(clock_wall_s());
    size_t count = json_array_size(alerts);

    for (size_t from = 0; from < count; from += ALERTS_A_MESSAGE) {
        json_t *message = json_array();
        for (size_t i = from; i < count && i < from + ALERTS_A_MESSAGE; i++)
            json_array_append_new(message,
                                  for_alertmanager(json_array_get(alerts, i), now_s, lease_s));
        for (size_t i = 0; i < urls->count; i++)
            service_send(s, urls->items[i], "drift", message);
        json_decref(message);
    }
}
