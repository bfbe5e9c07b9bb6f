#include "collector/service/plans/routing.h"

#include "collector/query/planning/provision.h"
#include "collector/routing/balancers/balancer.h"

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

json_t *plans_buckets(const provision_plan *plan, const provision_sites *sites,
                      const json_t *standing)
{
    AUTO(bucket_table) now = {0}, next = {0};
    if (!read_buckets(standing, sites, &now, &(error){0}))
        bucket_table_free(&now);
    bool ok = buckets_for_plan(plan, sites, &now, &next, &(error){0});
    return ok ? buckets_json(&next, sites) : NULL;
}

typedef struct {
    int balancer;
    log_settings log;
} question;

static bool write_routing(const json_t *record, const provision_sites *sites, const question *q,
                          buffer *out, error *err)
{
    AUTO(bucket_table) table = {0};
    if (!read_buckets(record, sites, &table, err))
        return false;
    if (buckets_lack_sites(&table))
        return error_set(err, "the standing plan has a site that the config no longer has. POST "
                              "/v1/plans/provision for a new plan");
    AUTO(classifier) *rules = classifier_new(&q->log, &table, NULL, err);
    return rules &&
           balancer_write(balancer_at(q->balancer), rules, &table, sites, NULL, out, NULL, err);
}

static void answer(const plans_state *p, const question *q, http_request *http)
{
    const provision_setup *setup = p->settings->configs[PLANS_PROVISION].setup;
    json_t *record = plans_record_read(p->db, store_standing_plan(p->db, "provision"));
    AUTO(buffer) text = {0};
    error err;
    if (!store_ok(p->db, &err))
        http_answer_error(http, 500, "%s", err.text);
    else if (!setup || !record)
        http_answer_error(
            http, 404,
            "there is no standing plan. It needs a `provision` section in the config, "
            "and traffic");
    else if (!write_routing(record, setup->sites, q, &text, &err))
        http_answer_error(http, err.kind == ERROR_USAGE ? 400 : 409, "%s", err.text);
    else
        http_answer(http, 200, balancer_content_type(balancer_at(q->balancer)), text.data,
                    text.length);
    json_decref(record);
}

void plans_get_routing(const plans_state *p, http_request *http)
{
    static const option_spec options[] = {
        {"to", OPTION_CHOICE, offsetof(question, balancer), BALANCER_CHOICES, "json"},
        {NULL},
    };
    question q = {0};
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
