#include "collector/service/drift/alerts.h"

#include <math.h>

#include "collector/drift/drift.h"
#include "collector/service/service.h"
#include "collector/store/clock.h"
#include "collector/store/state/drift.h"
#include "core/base/json.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/net/metrics.h"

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

static json_t *listing_of(alert_counts counts, json_t *alerts)
{
    return json_pack("{sI sI so}", "total", (json_int_t)counts.total, "firing",
                     (json_int_t)counts.firing, "alerts", alerts);
}

static json_t *list_of_fleet(store *db, const question *asked)
{
    return listing_of(store_count_alerts(db, &asked->filter),
                      store_list_alerts(db, &asked->filter, asked->limit));
}

/* Leaves out its POP's alerts that have hurt only other servers. */
static json_t *list_of_server(store *db, const question *asked)
{
    json_t *all = store_list_alerts(db, &asked->filter, INT64_MAX), *listed = json_array();
    alert_counts counts = {0};
    for (size_t i = 0; i < json_array_size(all); i++) {
        json_t *a = json_array_get(all, i);
        if (!alert_concerns(a, asked->filter.which.server))
            continue;
        counts.firing += alert_is_firing(a);
        if (counts.total++ < asked->limit)
            json_array_append(listed, a);
    }
    json_decref(all);
    return listing_of(counts, listed);
}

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
        q->json = asked.filter.which.server ? list_of_server(q->reader, &asked)
                                            : list_of_fleet(q->reader, &asked);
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

void drift_alerts_learning(store *db, json_t *status)
{
    static const char *const lacks[DRIFT_COMPARED] = {
        [DRIFT_UNSIZED] = "no cache size is known, so hit rates are not watched. Give --cache-size",
        [DRIFT_DOUBTED] = "the agent has missed requests, so hit rates are not watched for now",
        [DRIFT_WARMING] = "the model of the cache is still filling, so only a sharp fall from the "
                          "recent windows raises an alert",
        [DRIFT_LEARNING] = "the usual day is still being learned, so only a sharp fall from the "
                           "recent windows raises an alert",
    };
    double since_s = (double)(store_drift_until_s(db) - DAY_S);
    json_t *servers = json_object();
    AUTO(buffer) text = {0};
    for (int verdict = 0; verdict < DRIFT_VERDICTS; verdict++) {
        int64_t count = store_count_drift_servers(db, drift_verdict_names[verdict], since_s);
        json_object_set_new(servers, drift_verdict_names[verdict], json_integer(count));
        if (count && verdict < DRIFT_COMPARED)
            buffer_printf(&text, "%sOn %s server%s %s.", text.length ? " " : "",
                          units_count((double)count).text, count > 1 ? "s" : "", lacks[verdict]);
    }
    json_object_set_new(status, "servers", servers);
    json_object_set_new(status, "learning", json_of_text(text.data));
}
