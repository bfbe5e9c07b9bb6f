/* Watches the fleet for drift as its windows are merged, a POP at a time, and tells the webhooks
 * and the planners what it finds. */
#include <math.h>
#include <stdlib.h>

#include "collector/service/drift/alerts.h"
#include "collector/service/drift/round.h"
#include "collector/service/drift/webhooks.h"
#include "collector/service/service.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/metrics.h"

enum { LIVE_S = 2 * RECORD_HOUR_S }; /* logs that come this soon after they are written are live */

typedef struct {
    drift_settings detector;
    webhook_settings webhooks;
    double patience_s;
} settings;

static const option_spec options[] = {
    DRIFT_OPTIONS,
    {"alert-webhook", OPTION_LIST, offsetof(settings, webhooks.urls), "URL", NULL,
     "Where alerts are posted as they fire and resolve, such as Alertmanager's "
     "http://HOST:9093/api/v2/alerts; or a Kafka topic."},
    {"alert-webhook-header", OPTION_LIST, offsetof(settings, webhooks.given_headers), "HEADER",
     NULL,
     "A header for each post to those webhooks, such as 'X-Scope-OrgID: cdn'. May be repeated."},
    {"alert-webhook-header-file", OPTION_TEXT, offsetof(settings, webhooks.header_file), "FILE",
     NULL,
     "More such headers, one a line. Keep secrets here, such as 'Authorization: Bearer TOKEN'.",
     .local = true},
    {"alert-resend", OPTION_DURATION, offsetof(settings, webhooks.resend_s), "DURATION", "5m",
     "How often firing alerts are posted again, as Alertmanager forgets them when it restarts. 0 "
     "posts each once.",
     0, RECORD_DAY_S},
    {"alert-patience", OPTION_DURATION, offsetof(settings, patience_s), "DURATION", "30s",
     "How long, by the wall clock, to wait for a server that may be catching up.", 0,
     RECORD_HOUR_S},
    {NULL},
};

typedef struct {
    service *service;
    store *store;
    const settings *settings;
    double started_s, resent_s;
    /* Servers are compared with the fleet's clock as it was --alert-patience ago. */
    double clock_s, next_clock_s, clock_read_s;
    bool merged, clock_moved; /* since the POPs were listed */
    text_list pops;
    size_t next_pop;
    bool ticking;
    drift_round round; /* under way if it has a POP */
    int64_t round_term;
    drift_counts counts;
    notice_limit limit;
} watcher;

static bool check(void *own, const kafka_settings *kafka, error *err)
{
    return webhooks_check(&((settings *)own)->webhooks, kafka, err);
}

static void clear(void *own)
{
    webhooks_clear(&((settings *)own)->webhooks);
}

static bool store_round(watcher *w, error *err)
{
    const drift_round *r = &w->round;
    store_begin_in_term(w->store, w->round_term);
    drift_round_store(r, w->store);
    for (size_t i = 0; i < json_array_size(r->events); i++) {
        const json_t *a = json_array_get(r->events, i);
        char *counter = mem_printf(DRIFT_FIRED_COUNTER, alert_text(a, "kind"));
        store_count(w->store, counter, alert_is_firing(a));
        free(counter);
    }
    webhooks_send(w->service, &w->settings->webhooks, r->events);
    return store_commit(w->store, err);
}

/* Logs each event. The planners are told of alerts that still fire, unless about an agent. */
static void announce(watcher *w)
{
    for (size_t i = 0; i < json_array_size(w->round.events); i++) {
        json_t *a = json_array_get(w->round.events, i);
        const char *server = alert_text(a, "server");
        notice_info("drift alert %s in POP '%s'%s%s: %s", alert_is_firing(a) ? "fired" : "resolved",
                    w->round.pop, server ? " on " : "", server ? server : "",
                    alert_text(a, "summary"));
        if (alert_is_firing(a) &&
            alert_is_firing(json_object_get(w->round.alerts, alert_text(a, "id"))) &&
            strcmp(alert_text(a, "kind"), alert_kind(CAUSE_SILENT)) != 0)
            service_signal(w->service, "drift", json_incref(a));
    }
}

static void begin_round(watcher *w);

static void on_round_done(void *job, const error *failure)
{
    watcher *w = job;
    error err;
    bool changed = w->round.state_count || json_array_size(w->round.events);
    if (!failure && changed && !store_round(w, &err))
        failure = &err;
    if (!failure) {
        announce(w);
        drift_counts_add(&w->counts, &w->round.counts);
    } else if (!service_stopping(w->service)) {
        notice_warn_limited(&w->limit, "watching POP '%s' for drift: %s", w->round.pop,
                            failure->text);
    }
    /* A POP with more to read goes after the others, so that its backlog does not delay them. */
    w->merged |= !failure && w->round.more;
    drift_round_clear(&w->round);
    if (!service_stopping(w->service))
        begin_round(w);
}

static bool work(void *job, store *reader, error *err)
{
    return drift_round_work(&((watcher *)job)->round, reader, err);
}

static void begin_round(watcher *w)
{
    const settings *s = w->settings;
    w->round_term = service_term(w->service);
    if (!w->round_term)
        return;
    if (w->next_pop == w->pops.count && (w->merged || w->clock_moved)) {
        text_list_free(&w->pops);
        store_list_drift_pops(w->store, w->clock_s - DRIFT_MEMORY_S,
                              w->clock_s - s->detector.silence_s, &w->pops);
        w->next_pop = 0;
        w->ticking = w->clock_moved;
        w->merged = w->clock_moved = false;
    }
    if (w->next_pop == w->pops.count)
        return;
    w->round = (drift_round){mem_text(w->pops.items[w->next_pop++]), s->detector, w->clock_s,
                             clock_wall_s() - s->patience_s, w->ticking};
    service_run(w->service, SERVICE_BACKGROUND, work, on_round_done, w);
}

/* Log time stops when every agent is silent. For live logs, the wall time since then is added. */
static double read_clock_s(const watcher *w, double now_s)
{
    fleet_clock fleet = store_clock(w->store);
    double clock_s = fmax((double)fleet.retains_s, fmin((double)fleet.end_s, fleet.heard_s));
    bool live = clock_s > 0 && fabs(fleet.heard_s - clock_s) <= LIVE_S;
    return clock_s + (live ? fmax(0, now_s - fmax(fleet.heard_s, w->started_s)) : 0);
}

static void resend(watcher *w)
{
    error err;
    store_begin_in_term(w->store, service_term(w->service));
    json_t *firing = drift_alerts_firing(w->store, NULL);
    webhooks_send(w->service, &w->settings->webhooks, firing);
    if (!store_commit(w->store, &err))
        notice_warn_limited(&w->limit, "posting the alerts again: %s", err.text);
    json_decref(firing);
}

static void on_tick(void *state, double now_s)
{
    watcher *w = state;
    const settings *s = w->settings;
    if (!service_term(w->service)) {
        w->resent_s = now_s;
        return;
    }
    /* fabs(), as the clock may be set back. */
    if (fabs(now_s - w->clock_read_s) >= s->patience_s) {
        w->clock_s = w->next_clock_s;
        w->next_clock_s = read_clock_s(w, now_s);
        w->clock_read_s = now_s;
        w->clock_moved = true;
    }
    double resend_s = s->webhooks.resend_s;
    if (s->webhooks.urls.count && resend_s > 0 && fabs(now_s - w->resent_s) >= resend_s) {
        w->resent_s = now_s;
        resend(w);
    }
    if (!w->round.pop)
        begin_round(w);
}

static void on_merged(void *state, const char *pop, const snapshot *merge)
{
    (void)pop, (void)merge;
    ((watcher *)state)->merged = true;
}

/* No server is silent for the time in which the database or the last leader was away. */
static void on_lead(void *state)
{
    watcher *w = state;
    w->started_s = clock_wall_s();
    w->clock_s = w->next_clock_s = w->clock_read_s = 0;
    w->merged = true;
}

static void *start(service *s, const void *own, error *err)
{
    watcher w = {s, service_store(s), own, .resent_s = clock_wall_s()};
    store_begin(w.store);
    store_set_drift_layout(w.store, drift_layout());
    return store_commit(w.store, err) ? mem_copy(&w, 1, sizeof w) : NULL;
}

static void reload(void *state, const void *own)
{
    ((watcher *)state)->settings = own;
}

static void stop(void *state)
{
    text_list_free(&((watcher *)state)->pops);
    free(state);
}

static void metrics(void *state, buffer *out)
{
    static const metric windows = {
        "cacheprint_drift_windows_total",
        "Servers' windows that the drift detector has read, by what it could make of them."};
    const watcher *w = state;
    drift_alerts_metrics(w->store, out);
    metrics_family(out, &windows);
    for (int verdict = 0; verdict < DRIFT_VERDICTS; verdict++)
        METRICS_LABELLED(out, &windows, (double)w->counts.windows[verdict], "verdict",
                         drift_verdict_names[verdict]);
}

static void status(void *state, json_t *out)
{
    const watcher *w = state;
    json_int_t firing =
        store_count_alerts(w->store, &(alert_filter){.state = ALERTS_FIRING}).firing;
    json_int_t until_s = store_drift_until_s(w->store);
    json_object_set_new(out, "drift",
                        json_pack("{sI so sb}", "firing", firing, "until",
                                  json_of_number(until_s ? (double)until_s : NAN), "settled",
                                  !(w->merged && service_term(w->service)) && !w->round.pop));
    drift_alerts_learning(w->store, json_object_get(out, "drift"));
}

static void on_alerts(void *state, http_request *request)
{
    service_answer(((watcher *)state)->service, SERVICE_SUMMARY, request, drift_alerts_query, NULL);
}

static void on_test(void *state, http_request *request)
{
    const watcher *w = state;
    webhooks_test(w->service, &w->settings->webhooks, request);
}

static void webhook_headers(void *state, const char *url, text_list *headers)
{
    webhooks_add_headers(&((watcher *)state)->settings->webhooks, url, headers);
}

static const http_route routes[] = {
    {"GET", "/v1/alerts", on_alerts},
    {"POST", "/v1/alerts/test", on_test},
    {NULL},
};

const service_module drift_module = {
    .name = "drift",
    .title = "Drift alerts",
    .options = options,
    .settings_bytes = sizeof(settings),
    .check = check,
    .clear = clear,
    .start = start,
    .reload = reload,
    .stop = stop,
    .routes = routes,
    .metrics = metrics,
    .status = status,
    .on_tick = on_tick,
    .on_lead = on_lead,
    .on_merged = on_merged,
    .webhook_headers = webhook_headers,
};
