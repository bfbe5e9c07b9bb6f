/* The routing as data, for a balancer or a controller that has no file here. */
#include <math.h>

#include "collector/routing/balancers/config.h"
#include "core/base/json.h"

enum { JSON_VERSION = 1 };

static json_t *rules_json(const classifier_rule *rules, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        const classifier_rule *r = &rules[i];
        json_array_append_new(list,
                              json_pack("{so* ss ss* so so}", "parent",
                                        r->parent ? json_of_text(r->parent) : NULL, "part",
                                        request_part_names[r->part], "header", r->header, "pattern",
                                        json_of_text(r->pattern), "name", json_of_text(r->name)));
    }
    return list;
}

static json_t *sites_json(const route_config *c)
{
    json_t *sites = json_array();
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++) {
        site_load load = s->load ? *s->load : (site_load){NAN, NAN, NAN, NAN};
        /* clang-format off */
        json_array_append_new(sites, json_pack("{so ss? si so so so so so}",
            "site", json_of_text(s->name),
            "address", c->has_addresses ? s->address : NULL,
            "fallback_weight", s->weight,
            "load_bps", json_of_number(load.load_bps),
            "margin_bps", json_of_number(load.margin_bps),
            "full_margin_bps", json_of_number(load.full_margin_bps),
            "peak_utilization", json_of_number(s->peak_utilization),
            "over_capacity_at_peak", isnan(s->peak_utilization) ? json_null()
                : json_boolean(s->peak_utilization > PROVISION_OVER_CAPACITY)));
        /* clang-format on */
    }
    return sites;
}

static void write_config(const route_config *c, buffer *out)
{
    json_t *classes = buckets_json(c->table, c->listed);
    for (size_t j = 0; j < c->table->count; j++)
        json_object_set_new(json_array_get(classes, j), "pattern",
                            json_of_text(c->class_patterns[j]));
    /* clang-format off */
    json_t *whole = json_pack("{si so ss so s{sb ss so} ss si so so}",
        "version", JSON_VERSION,
        "rules", rules_json(c->rules->rules, c->rules->rule_count),
        "otherwise", c->rules->otherwise,
        "subclass_rules", rules_json(c->rules->subclass_rules, c->rules->subclass_rule_count),
        "key", "host", c->rules->hashes_host,
               "part", request_part_names[c->rules->hashed],
               "query_filter", json_of_text(c->rules->query_filter),
        "hash", "murmur2",
        "buckets", BUCKETS,
        "classes", classes,
        "sites", sites_json(c));
    /* clang-format on */
    AUTO_FREE char *text = json_dumps(whole, JSON_INDENT(2));
    buffer_printf(out, "%s\n", text);
    json_decref(whole);
}

const balancer balancer_json = {write_config, murmur_bucket};
