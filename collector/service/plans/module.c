/* Runs the planners when a trigger fires, one run at a time and off the loop. Triggers that fire
 * during a run cause one further run. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "collector/service/plans/state.h"
#include "collector/service/service.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

/* Windows come in bursts. A run waits until none has come for QUIET_S, up to a limit. */
enum { QUIET_S = 2, LONGEST_WAIT_S = 60 };

#define AT(field) offsetof(plans_settings, field)

static const option_spec options[] = {
    {"provision", OPTION_TREE, AT(sections[0]), "SECTION", NULL,
     "Plan which site serves each class: `sites`, and any option of the provision command."},
    {"place", OPTION_TREE, AT(sections[1]), "SECTION", NULL,
     "Plan forward caches: `pops`, `ingress`, and any price or option of the place command."},
    {"plan-every", OPTION_DURATION, AT(every_s), "DURATION", "1h",
     "Plan on this schedule; 0 for none."},
    {"plan-history", OPTION_DURATION, AT(history_s), "DURATION", "1d",
     "Plan on this much of the newest traffic.", 1, 1e9},
    {"plan-load-change", OPTION_NUMBER, AT(load_change), "SHARE", "0.25",
     "Plan when a class's load at a POP has moved by this share; 0 for never.", 0, 1000},
    {"plan-cooldown", OPTION_DURATION, AT(cooldown_s), "DURATION", "5m",
     "After a run, a change in load or a drift alert waits this long."},
    {"plan-margin", OPTION_NUMBER, AT(margin), "SHARE", "0.02",
     "Put a plan forward only if it gains more than this share on the standing one.", 0, 1},
    {"plan-output", OPTION_LIST, AT(outputs), "URL", NULL,
     "Send each plan that is put forward to kafka://HOST:PORT/TOPIC or to a webhook."},
    {"plan-keep", OPTION_INTEGER, AT(keep), "N", "500", "Keep this many runs of each planner.", 1,
     1e6},
    {NULL},
};

static bool check(void *settings, const kafka_settings *kafka, error *err)
{
    plans_settings *s = settings;
    for (size_t i = 0; i < s->outputs.count; i++)
        if (!service_check_destination(s->outputs.items[i], kafka, err))
            return error_usage(err, "plan-output: %s", err->text);
    for (int i = 0; i < PLANS_PLANNERS; i++)
        if (s->sections[i] &&
            !plans_config_read(plans_planners[i], s->sections[i], &s->configs[i], err))
            return error_usage(err, "%s", err->text);
    return true;
}

static void clear(void *settings)
{
    plans_settings *s = settings;
    for (int i = 0; i < PLANS_PLANNERS; i++)
        plans_config_clear(plans_planners[i], &s->configs[i]);
}

unsigned plans_configured(const plans_state *p)
{
    unsigned planners = 0;
    for (int i = 0; i < PLANS_PLANNERS; i++)
        planners |= p->settings->sections[i] ? 1u << i : 0;
    return planners;
}

/* Takes over `detail`, an object or NULL, which replaces that of an earlier trigger of this kind.
 */
static void add_trigger(plans_state *p, unsigned planners, const char *kind, json_t *detail)
{
    plans_pending *next = &p->pending;
    json_t *trigger = json_pack("{ss}", "kind", kind);
    json_object_update_missing(trigger, detail);
    json_decref(detail);
    if (!next->triggers) {
        next->triggers = json_array();
        next->since_s = p->now_s;
    }
    next->planners |= planners;
    for (size_t i = 0; i < json_array_size(next->triggers); i++) {
        const json_t *earlier = json_object_get(json_array_get(next->triggers, i), "kind");
        if (strcmp(json_string_value(earlier), kind) == 0) {
            json_array_set_new(next->triggers, i, trigger);
            return;
        }
    }
    json_array_append_new(next->triggers, trigger);
}

typedef struct {
    plans_state *p;
    const plans_settings *settings;
    plans_pending pending;
    int64_t term, follows; /* as it began: this collector's term, and the id of the last run */
    plans_order orders[PLANS_PLANNERS]; /* zero for a planner that is not to run */
    plans_record records[PLANS_PLANNERS];
} run;

static bool work(void *job, store *reader, error *err)
{
    run *r = job;
    for (int i = 0; i < PLANS_PLANNERS; i++)
        if (r->orders[i].planner)
            r->records[i] = plans_record_make(&r->orders[i], reader);
    /* A search that was cut off may give a poor plan, so it is not stored. */
    return !store_expired(reader) || error_set(err, "the collector is stopping. Ask again later");
}

/* Sets `overtaken`, and stores nothing, if another collector has stored a run since it began. */
static bool store_run(run *r, bool *overtaken, error *err)
{
    store *db = r->p->db;
    if (r->pending.client_count)
        store_begin(db);
    else
        store_begin_in_term(db, r->term);
    *overtaken = store_latest_plan(db, NULL) > r->follows;
    if (*overtaken) {
        store_rollback(db);
        return true;
    }
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        const plans_record *record = &r->records[i];
        if (record->text)
            plans_record_store(db, &r->orders[i], record, r->settings->keep);
        for (size_t j = 0; record->message && j < r->settings->outputs.count; j++)
            service_send(r->p->service, r->settings->outputs.items[j], plans_planners[i]->name,
                         record->message);
    }
    if (service_term(r->p->service))
        plans_loads_save(r->p->loads, db);
    return store_commit(db, err);
}

static void count_record(plans_counts *counts, const plans_order *order, const plans_record *record)
{
    const json_t *reason = json_object_get(record->summary, "reason");
    if (record->outcome == PLANS_PUT_FORWARD)
        notice_info("%s: plan %lld is put forward. %s", order->planner->name, (long long)order->id,
                    json_string_value(reason));
    else if (record->outcome == PLANS_FAILED)
        notice_warn("%s: run %lld failed: %s", order->planner->name, (long long)order->id,
                    json_string_value(reason));
    counts->runs[record->outcome]++;
    counts->duration_s = record->duration_s;
}

static void start_work(run *r);
static void begin_run(plans_state *p);

static void done(void *job, const error *failure)
{
    run *r = job;
    plans_state *p = r->p;
    error err;
    bool overtaken = false;
    if (!failure && !store_run(r, &overtaken, &err))
        failure = &err;
    if (overtaken) {
        start_work(r);
        return;
    }
    if (failure)
        notice_warn("a run of the planners is lost: %s", failure->text);
    for (size_t i = 0; i < r->pending.client_count; i++)
        plans_answer_client(r->pending.clients[i], r->records, failure);
    json_decref(r->pending.triggers);
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        if (!failure && r->records[i].text)
            count_record(&p->counts[i], &r->orders[i], &r->records[i]);
        plans_record_clear(&r->records[i]);
    }
    free(r);
    p->running = false;
    /* While the collector stops, this run fails at once, so the waiting clients get an answer. */
    if (p->pending.client_count)
        begin_run(p);
}

static void start_work(run *r)
{
    plans_state *p = r->p;
    const plans_settings *s = r->settings = p->settings;
    r->term = service_term(p->service);
    r->follows = store_latest_plan(p->db, NULL);
    unsigned planners = r->pending.planners & plans_configured(p);
    int64_t id = r->follows + 1;
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        plans_record_clear(&r->records[i]);
        r->records[i] = (plans_record){0};
        r->orders[i] =
            !(planners & 1u << i)
                ? (plans_order){0}
                : (plans_order){
                      plans_planners[i], &s->configs[i], r->pending.triggers, id++, p->now_s,
                      s->history_s,      s->margin};
    }
    if (planners == plans_configured(p)) {
        plans_loads_mark(p->loads);
        p->ran_s = p->now_s;
    }
    service_run(p->service, SERVICE_BACKGROUND, work, done, r);
}

static void begin_run(plans_state *p)
{
    run *r = MEM_NEW(run, p, .pending = p->pending);
    p->pending = (plans_pending){0};
    p->running = true;
    start_work(r);
}

void plans_request(plans_state *p, plans_client client)
{
    add_trigger(p, client.planners, "request", NULL);
    /* The request is what sets this run off, so it comes first. */
    json_t *triggers = p->pending.triggers;
    size_t last = json_array_size(triggers) - 1;
    if (!p->pending.client_count && last) {
        json_array_insert(triggers, 0, json_array_get(triggers, last));
        json_array_remove(triggers, last + 1);
    }
    p->pending.clients[p->pending.client_count++] = client;
    if (!p->running)
        begin_run(p);
}

static void on_tick(void *state, double now_s)
{
    plans_state *p = state;
    const plans_settings *s = p->settings;
    plans_pending *next = &p->pending;
    p->now_s = now_s;
    if (!service_term(p->service)) {
        /* The leader has its own triggers. While the database is away, it may yet be this one. */
        if (!next->client_count && !store_is_away(p->db)) {
            json_decref(next->triggers);
            *next = (plans_pending){0};
        }
        return;
    }
    /* fabs(), as the clock may be set back. */
    if (s->every_s > 0 && fabs(now_s - p->scheduled_s) >= s->every_s && plans_configured(p) &&
        store_clock(p->db).newest_s) {
        p->scheduled_s = now_s;
        add_trigger(p, PLANS_ALL, "schedule", NULL);
        next->urgent = true;
    }
    if (p->running || !next->triggers)
        return;
    bool cooled_down = next->urgent || fabs(now_s - p->ran_s) >= s->cooldown_s;
    double longest_s = s->every_s > 0 ? fmin(LONGEST_WAIT_S, s->every_s) : LONGEST_WAIT_S;
    bool quiet = fabs(now_s - p->arrived_s) > QUIET_S || fabs(now_s - next->since_s) >= longest_s;
    if (cooled_down && quiet && store_clock(p->db).newest_s)
        begin_run(p);
}

static void on_merged(void *state, const char *pop, const snapshot *merge)
{
    plans_state *p = state;
    if (!plans_configured(p) || !service_term(p->service))
        return;
    p->arrived_s = p->now_s;
    plans_loads_add(p->loads, pop, merge, store_clock(p->db).newest_s);
    double threshold = p->settings->load_change;
    json_t *change = threshold > 0 ? plans_loads_change(p->loads, pop, threshold) : NULL;
    if (change)
        add_trigger(p, PLANS_ALL, "load", change);
}

static void on_signal(void *state, const char *name, const json_t *detail)
{
    plans_state *p = state;
    if (strcmp(name, SIGNAL_STORED) == 0)
        p->arrived_s = p->now_s;
    else if (strcmp(name, "drift") == 0 && plans_configured(p))
        add_trigger(p, PLANS_ALL, "drift", json_pack("{so?}", "alert", json_deep_copy(detail)));
}

/* Plans again if a planner's last record was made with another config. */
static void reload(void *state, const void *settings)
{
    plans_state *p = state;
    p->settings = settings;
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        int64_t id = store_latest_plan(p->db, plans_planners[i]->name);
        if (id && p->settings->sections[i] &&
            !plans_made_with(p->db, id, p->settings->configs[i].described)) {
            add_trigger(p, 1u << i, "config", NULL);
            p->pending.urgent = true;
        }
        if (!id && p->settings->sections[i])
            p->scheduled_s = 0;
    }
}

static void stop(void *state)
{
    plans_state *p = state;
    json_decref(p->pending.triggers);
    for (int i = 0; i < PLANS_PLANNERS; i++)
        json_decref(p->counts[i].latest);
    plans_loads_free(p->loads);
    free(p);
}

void plans_read_latest(plans_state *p)
{
    for (int i = 0; i < PLANS_PLANNERS; i++) {
        json_t *runs = store_plan_summaries(p->db, plans_planners[i]->name, INT64_MAX, 1);
        json_decref(p->counts[i].latest);
        p->counts[i].latest = json_incref(json_array_get(runs, 0));
        json_decref(runs);
    }
}

/* The schedule goes on from the last run that any collector stored. */
static void on_lead(void *state)
{
    plans_state *p = state;
    plans_loads_free(p->loads);
    p->loads = plans_loads_open(p->db);
    plans_read_latest(p);
    p->scheduled_s = 0;
    for (int i = 0; i < PLANS_PLANNERS; i++)
        p->scheduled_s =
            fmax(p->scheduled_s, json_number_value(json_object_get(p->counts[i].latest, "time")));
    reload(p, p->settings);
}

static void *start(service *s, const void *settings, error *err)
{
    (void)err;
    store *db = service_store(s);
    return MEM_NEW(plans_state, s, db, settings, plans_loads_open(db), .now_s = (double)time(NULL));
}

const service_module plans_module = {
    .name = "plans",
    .title = "Plans",
    .options = options,
    .settings_bytes = sizeof(plans_settings),
    .check = check,
    .clear = clear,
    .start = start,
    .reload = reload,
    .stop = stop,
    .routes = plans_routes,
    .metrics = plans_metrics,
    .on_tick = on_tick,
    .on_lead = on_lead,
    .on_merged = on_merged,
    .on_signal = on_signal,
};
