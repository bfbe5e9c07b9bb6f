#include "collector/service/plans/routing.h"

#include <math.h>

#include "collector/query/planning/provision.h"
#include "collector/routing/balancers/balancer.h"
#include "collector/service/plans/attempt.h"
#include "core/base/units.h"

enum { MAX_STEPS = 1000 };

/* A plan that was stored without a table gets the one that it would have had as the first plan. */
static bool read_buckets(const json_t *record, const provision_sites *sites, bucket_table *t,
                         error *err)
{
    const json_t *buckets = json_object_get(record, "buckets");
    if (buckets)
        return buckets_from_json(buckets, sites, t, err);
    provision_plan plan = {0};
    bool ok = provision_plan_from_json(json_object_get(record, "assignment"), &plan, err) &&
              buckets_for_plan(&plan, sites, &(bucket_table){0}, t, err);
    provision_plan_clear(&plan);
    return ok;
}

void plans_make_buckets(const provision_plan *plan, const provision_sites *sites, plans_attempt *a)
{
    AUTO(bucket_table) now = {0}, next = {0};
    if (!read_buckets(a->standing_record, sites, &now, &(error){0}))
        bucket_table_free(&now);
    if (!buckets_for_plan(plan, sites, &now, &next, &(error){0}))
        return;
    a->buckets = buckets_json(&next, sites);
    a->previous_buckets = now.count ? buckets_json(&now, sites) : NULL;
}

typedef struct {
    int balancer;
    int64_t step, steps; /* -1 and 0 if they are not given */
    const char *origin_rate;
    log_settings log;
} question;

/* Sets `steps` to the fewest that each move no more load than the origin's rate. */
static bool count_steps(const question *q, double moved_bps, int64_t *steps, error *err)
{
    double origin_bps;
    if (q->steps)
        return error_usage(err, "origin-rate sets the number of steps. Leave out steps");
    if (!units_parse_bps(q->origin_rate, &origin_bps, err) || origin_bps <= 0)
        return error_usage(err, "origin-rate '%.80s': write a rate above 0, such as 200Mbps",
                           q->origin_rate);
    if (moved_bps / origin_bps > MAX_STEPS)
        return error_usage(err, "%s of traffic moves, which takes over %d steps. Raise origin-rate",
                           units_bps(moved_bps).text, MAX_STEPS);
    *steps = (int64_t)fmax(1, ceil(moved_bps / origin_bps));
    return true;
}

/* Takes `table` back to the step that is asked for, on the way from the plan that stood before. */
static bool choose_step(const json_t *record, const provision_plan *plan,
                        const provision_sites *sites, const question *q, bucket_table *table,
                        int64_t *steps, error *err)
{
    *steps = q->steps ?: 1;
    if (q->step < 0)
        return (!q->steps && !q->origin_rate) ||
               error_usage(err, "say which step to give, starting with step=1");
    const json_t *stored = json_object_get(record, "previous_buckets");
    AUTO(bucket_table) previous = {0};
    if (!stored)
        return error_set(err, "the standing plan has no earlier table to start from. Leave out "
                              "step, or use `cacheprint route --buckets`");
    if (!buckets_from_json(stored, sites, &previous, err) ||
        (q->origin_rate && !count_steps(q, load_moved_bps(table, &previous, plan), steps, err)))
        return false;
    if (q->step > *steps)
        return error_usage(err, "step: the last is %d", (int)*steps);
    if (q->step == 0 && buckets_lack_sites(&previous))
        return error_set(err, "the earlier table has a site that the config lacks. Put it back");
    buckets_step(table, &previous, (size_t)q->step, (size_t)*steps);
    return true;
}

static bool write_routing(const json_t *record, const provision_sites *sites, const question *q,
                          int64_t *steps, buffer *out, error *err)
{
    AUTO(bucket_table) table = {0};
    if (!read_buckets(record, sites, &table, err))
        return false;
    if (buckets_lack_sites(&table))
        return error_set(err, "the standing plan has a site that the config no longer has. POST "
                              "/v1/plans/provision for a new plan");
    provision_plan plan = {0};
    bool ok = provision_plan_from_json(json_object_get(record, "plan"), &plan, err) &&
              choose_step(record, &plan, sites, q, &table, steps, err);
    AUTO_FREE site_load *loads =
        ok && (q->step < 0 || q->step == *steps) ? load_of_plan(&plan, sites) : NULL;
    provision_plan_clear(&plan);
    AUTO(classifier) *rules = ok ? classifier_new(&q->log, &table, NULL, err) : NULL;
    return rules &&
           balancer_write(balancer_at(q->balancer), rules, &table, sites, loads, out, NULL, err);
}

static void send_routing(const json_t *record, const question *q, int64_t steps, const buffer *text,
                         http_request *http)
{
    AUTO_FREE char *id = mem_printf("%lld", json_integer_value(json_object_get(record, "id"))),
                   *count = mem_printf("%d", (int)steps);
    http_answer_header(http, "Cacheprint-Plan", id);
    http_answer_header(http, "Cacheprint-Steps", count);
    http_answer(http, 200, balancer_content_type(balancer_at(q->balancer)), text->data,
                text->length);
}

static void answer(const plans_state *p, const question *q, http_request *http)
{
    const provision_setup *setup = p->settings->configs[PLANS_PROVISION].setup;
    json_t *record = plans_record_read(p->db, store_standing_plan(p->db, "provision"));
    AUTO(buffer) text = {0};
    int64_t steps;
    error err;
    if (!store_ok(p->db, &err))
        http_answer_error(http, 500, "%s", err.text);
    else if (!setup || !record)
        http_answer_error(
            http, 404,
            "there is no standing plan. It needs a `provision` section in the config, "
            "and traffic");
    else if (!write_routing(record, setup->sites, q, &steps, &text, &err))
        http_answer_error(http, err.kind == ERROR_USAGE ? 400 : 409, "%s", err.text);
    else
        send_routing(record, q, steps, &text, http);
    json_decref(record);
}

void plans_get_routing(const plans_state *p, http_request *http)
{
    static const option_spec options[] = {
        {"to", OPTION_CHOICE, offsetof(question, balancer), BALANCER_CHOICES, "json"},
        {"step", OPTION_INTEGER, offsetof(question, step), "N", .max = MAX_STEPS},
        {"steps", OPTION_INTEGER, offsetof(question, steps), "N", .min = 1, .max = MAX_STEPS},
        {"origin-rate", OPTION_TEXT, offsetof(question, origin_rate), "RATE"},
        {NULL},
    };
    question q = {.step = -1};
    error err;
    option_set *set = options_new();
    options_add(set, "", options, &q);
    options_add(set, "", log_options, &q.log);
    if (http_request_options(http, set, &err))
        answer(p, &q, http);
    else
        http_answer_error(http, 400, "%s", err.text);
    options_free(set);
}
