#include "collector/service/plans/progress.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"

/* What a standing plan's record says. Either is empty if the record lacks it. */
typedef struct {
    provision_plan plan; /* with its loads and margins */
    provision_plan start;
} standing_plan;

static standing_plan read_standing(const json_t *record, const provision_sites *sites)
{
    standing_plan s = {0};
    provision_plan start = {0};
    provision_plan_from_json(json_object_get(record, "plan"), &s.plan, &(error){0});
    provision_plan_from_json(json_object_get(json_object_get(record, "inputs"), "today"), &start,
                             &(error){0});
    s.start = provision_plan_by_site(&start, sites);
    provision_plan_clear(&start);
    return s;
}

static void standing_clear(standing_plan *s)
{
    provision_plan_clear(&s->plan);
    provision_plan_clear(&s->start);
}

bool plans_find_today(const plans_provision_config *c, store *reader, const json_t *standing,
                      plans_today *today, notes *messages, error *err)
{
    const provision_sites *sites = c->setup.sites;
    if (c->setup.today.count) {
        *today = (plans_today){"file", {provision_plan_by_site(&c->setup.today, sites)}};
        return true;
    }
    if (!today_query(reader, c->pop, sites, &today->is, messages, err))
        return false;
    today->source = today->is.plan.count ? "servers" : NULL;
    if (today->source && standing) {
        standing_plan s = read_standing(standing, sites);
        today_match_plan(&today->is, &s.plan, &s.start, sites);
        standing_clear(&s);
    }
    return true;
}

json_t *plans_move_json(const provision_move *m)
{
    return json_pack("{so so so so}", "class", json_of_text(m->class_name), "from",
                     json_of_text(m->from), "to", json_of_text(m->to), "share",
                     json_of_number(m->share));
}

/* The first row of a record's table whose `key` is `name`, or NULL. */
static const json_t *find_row(const json_t *record, const char *table, const char *key,
                              const char *name)
{
    const json_t *rows = json_object_get(json_object_get(record, "plan"), table);
    for (size_t n = 0; n < json_array_size(rows); n++) {
        const char *has = json_string_value(json_object_get(json_array_get(rows, n), key));
        if (has && strcmp(has, name) == 0)
            return json_array_get(rows, n);
    }
    return NULL;
}

static double number_in(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

/* Returns the load that moves, by the record's loads, and appends the moves to `rows` if it is not
 * NULL. A class's refill is known only if the record moved some of it. */
static double list_moves(const provision_plan *from, const provision_plan *to, const json_t *record,
                         json_t *rows)
{
    size_t count;
    AUTO_FREE provision_move *moves = provision_plan_moves(from, to, &count);
    double moved_bps = 0;
    for (const provision_move *m = moves; count && m < moves + count; m++) {
        double load_bps =
            m->share * number_in(find_row(record, "classes", "class", m->class_name), "load_bps");
        moved_bps += load_bps;
        if (!rows)
            continue;
        const json_t *like = find_row(record, "moves", "class", m->class_name);
        double refill_bytes = m->share * number_in(like, "refill_bytes") / number_in(like, "share");
        json_t *row = plans_move_json(m);
        json_object_set_new(row, "load_bps", json_of_number(round(load_bps)));
        json_object_set_new(row, "refill_bytes", json_of_number(round(refill_bytes)));
        json_array_append_new(rows, row);
    }
    return moved_bps;
}

static void add_progress(const plans_today *today, const json_t *record,
                         const provision_sites *sites, json_t *answer)
{
    standing_plan s = read_standing(record, sites);
    provision_plan now = provision_plan_like(&today->is.plan, &s.plan),
                   start = provision_plan_like(&s.start, &s.plan);
    json_t *moves = json_array();
    double left_bps = list_moves(&now, &s.plan, record, moves);
    double all_bps = start.count ? list_moves(&start, &s.plan, record, NULL) : NAN;
    double progress = !json_array_size(moves) ? 1
                      : isnan(all_bps)        ? NAN
                                              : fmax(0, 1 - left_bps / all_bps);
    json_object_update_new(answer,
                           json_pack("{so so so so so}", "today", provision_plan_json(&now),
                                     "moves", moves, "left_bps", json_of_number(round(left_bps)),
                                     "planned_bps", json_of_number(round(all_bps)), "progress",
                                     json_of_number(round(1e4 * progress) / 1e4)));
    provision_plan_clear(&now);
    provision_plan_clear(&start);
    standing_clear(&s);
}

/* What the last run that made a plan found of today's assignment and of the standing plan. */
static json_t *last_run_json(const json_t *standing, const json_t *latest)
{
    const json_t *plan = json_object_get(latest, "plan");
    bool is_held = json_is_object(plan) && number_in(latest, "id") != number_in(standing, "id");
    const json_t *run = is_held ? latest : standing;
    plan = json_object_get(run, "plan");
    const json_t *today = find_row(run, "comparison", "assignment", "today");
    /* clang-format off */
    return json_pack("{sO sO sO so sO sO?}",
        "id", json_object_get(run, "id"),
        "time", json_object_get(run, "time"),
        "load_bps", json_object_get(plan, "load_bps"),
        "today_midgress_bps", json_of_number(number_in(today, "midgress_bps")),
        "standing_midgress_bps", json_object_get(run, is_held ? "standing_value" : "value"),
        "standing_sites", is_held ? json_object_get(plan, "standing_sites") : NULL);
    /* clang-format on */
}

typedef struct {
    const plans_provision_config *config; /* or NULL. It outlives a reload while a job runs */
    http_request *http;
    json_t *answer;
} job;

static json_t *empty_answer(void)
{
    return json_pack("{sn sn sn sn sn sn sn sn sn sn s[]}", "plan_id", "source", "since", "until",
                     "today", "moves", "left_bps", "planned_bps", "progress", "last_run",
                     "warnings");
}

static void describe_today(const plans_today *today, const notes *messages, json_t *answer)
{
    for (size_t i = 0; i < messages->warnings.count; i++)
        json_array_append_new(json_object_get(answer, "warnings"),
                              json_of_text(messages->warnings.items[i]));
    if (!today->source)
        return;
    json_object_set_new(answer, "source", json_string(today->source));
    json_object_set_new(answer, "today", provision_plan_json(&today->is.plan));
    if (today->is.until_s > 0) {
        json_object_set_new(answer, "since", json_of_number(today->is.since_s));
        json_object_set_new(answer, "until", json_of_number(today->is.until_s));
    }
}

static bool work(void *context, store *reader, error *err)
{
    job *j = context;
    if (!j->config)
        return true;
    const char *name = plans_provision.name;
    json_auto_t *standing = plans_record_read(reader, store_standing_plan(reader, name));
    json_auto_t *latest = plans_record_read(reader, store_latest_plan(reader, name));
    plans_today today = {0};
    notes messages = {0};
    bool ok = store_ok(reader, err) &&
              plans_find_today(j->config, reader, standing, &today, &messages, err);
    describe_today(&today, &messages, j->answer);
    if (standing) {
        json_object_set(j->answer, "plan_id", json_object_get(standing, "id"));
        json_object_set_new(j->answer, "last_run", last_run_json(standing, latest));
    }
    if (standing && today.source)
        add_progress(&today, standing, j->config->setup.sites, j->answer);
    today_answer_clear(&today.is);
    notes_clear(&messages);
    return ok;
}

static void done(void *context, const error *failure)
{
    AUTO_FREE job *j = context;
    if (failure)
        http_answer_error(j->http, 503, "%s", failure->text);
    else
        http_answer_json(j->http, 200, json_incref(j->answer));
    json_decref(j->answer);
}

void plans_get_progress(const plans_state *p, http_request *http)
{
    job *j = MEM_NEW(job, p->settings->configs[PLANS_PROVISION].setup, http, empty_answer());
    service_run(p->service, SERVICE_SUMMARY, work, done, j);
}
