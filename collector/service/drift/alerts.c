#include "collector/service/drift/alerts.h"

#include <math.h>

#include "collector/drift/alert.h"
#include "collector/service/service.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/net/metrics.h"

enum { ALERTS_A_MESSAGE = 100 };

typedef struct {
    const char *id, *pop, *server, *class_name;
    int kind, state;
    double since_s, until_s;
    int64_t limit;
} filter;

#define AT(field) offsetof(filter, field)

static const option_spec filter_options[] = {
    {"id", OPTION_TEXT, AT(id)},
    {"pop", OPTION_TEXT, AT(pop)},
    {"server", OPTION_TEXT, AT(server)},
    {"class", OPTION_TEXT, AT(class_name)},
    {"kind", OPTION_CHOICE, AT(kind), "all|traffic|neighbour|cache|agent"},
    {"state", OPTION_CHOICE, AT(state), "all|firing|resolved"},
    {"since", OPTION_TIME, AT(since_s)},
    {"until", OPTION_TIME, AT(until_s)},
    {"limit", OPTION_INTEGER, AT(limit), "N", "200", .min = 0, .max = 10000},
    {NULL},
};

/* A server is shown its POP's alerts too, as those stand for its own. */
#define FILTERED                                                                                \
    " FROM drift_alerts a WHERE id = coalesce(?1, id) AND pop = coalesce(?2, pop)"              \
    " AND (?3 IS NULL OR server = ?3 OR (server IS NULL AND EXISTS (SELECT 1 FROM servers v"    \
    "  WHERE v.pop = a.pop AND v.name = ?3)))"                                                  \
    " AND class = coalesce(?4, class) AND kind = coalesce(?5, kind)"                            \
    " AND ?6 IN (0, 1 + (resolved_s IS NOT NULL)) AND (resolved_s IS NULL OR resolved_s >= ?7)" \
    " AND (?8 = 0 OR fired_s < ?8) "
#define FILTER_TYPES "tttttidd"
#define FILTER_ARGUMENTS(f)                                                                   \
    (f).id, (f).pop, (f).server, (f).class_name, (f).kind ? alert_kinds[(f).kind - 1] : NULL, \
        (f).state, (f).since_s, (f).until_s

static json_t *read_alerts(sql *db, sqlite3_stmt *rows)
{
    json_t *list = json_array();
    while (sql_row(db, rows))
        json_array_append_new(list, json_loads(sql_text(rows, 0), 0, NULL));
    return list;
}

json_t *drift_alerts_query(void *context, const http_request *request, store *reader, error *err)
{
    (void)context;
    sql *db = store_sql(reader);
    filter f = {0};
    option_set *set = options_new();
    options_add(set, "", filter_options, &f);
    json_t *out = NULL;
    if (http_request_options(request, set, err)) {
        json_int_t total =
            sql_integer(db, "SELECT count(*)" FILTERED, FILTER_TYPES, FILTER_ARGUMENTS(f));
        json_int_t resolved =
            sql_integer(db, "SELECT count(resolved_s)" FILTERED, FILTER_TYPES, FILTER_ARGUMENTS(f));
        json_t *alerts =
            read_alerts(db, sql_query(db,
                                      "SELECT json" FILTERED
                                      "ORDER BY resolved_s IS NOT NULL, fired_s DESC, id LIMIT ?9",
                                      FILTER_TYPES "l", FILTER_ARGUMENTS(f), f.limit));
        out = json_pack("{sI sI so}", "total", total, "firing", total - resolved, "alerts", alerts);
    }
    options_free(set);
    if (!out || sql_ok(db, err))
        return out;
    json_decref(out);
    return NULL;
}

void drift_alerts_metrics(sql *db, buffer *out)
{
    static const struct {
        metric metric;
        const char *query;
    } families[] = {
        {{"cacheprint_drift_alerts", "Drift alerts that are firing."},
         "SELECT count(*) FROM drift_alerts WHERE resolved_s IS NULL AND kind = ?1"},
        {{"cacheprint_drift_extra_midgress_bytes_per_second",
          "The midgress that the firing alerts add."},
         "SELECT total(json_extract(json, '$.extra_midgress_bps')) / 8 FROM drift_alerts"
         " WHERE resolved_s IS NULL AND kind = ?1"},
        {{"cacheprint_drift_alerts_fired_total", "Drift alerts that have fired."},
         "SELECT value FROM counters WHERE name = 'drift_fired_' || ?1"},
    };
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        metrics_family(out, &families[i].metric);
        for (const char *const *kind = alert_kinds; *kind; kind++)
            METRICS_LABELLED(out, &families[i].metric,
                             (double)sql_integer(db, families[i].query, "t", *kind), "kind", *kind);
    }
}

json_t *drift_alerts_firing(sql *db)
{
    return read_alerts(db,
                       sql_query(db, "SELECT json FROM drift_alerts WHERE resolved_s IS NULL", ""));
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

/* It tells alerts apart by their labels, so those are the fields that never change. It goes by the
 * wall clock, which an old log's times would mislead. */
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

bool drift_alerts_send(service *s, const text_list *urls, const json_t *alerts, double lease_s,
                       error *err)
{
    double now_s = floor(service_now_s());
    size_t count = json_array_size(alerts);
    bool ok = true;
    for (size_t from = 0; ok && from < count; from += ALERTS_A_MESSAGE) {
        json_t *message = json_array();
        for (size_t i = from; i < count && i < from + ALERTS_A_MESSAGE; i++)
            json_array_append_new(message,
                                  for_alertmanager(json_array_get(alerts, i), now_s, lease_s));
        for (size_t i = 0; ok && i < urls->count; i++)
            ok = service_send(s, urls->items[i], "drift", message, err);
        json_decref(message);
    }
    return ok;
}
