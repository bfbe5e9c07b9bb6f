/* The models that agents fitted. The JSON's top level is a model file, as that of `fit` on a log
 * is. */
#include "collector/report/fit/fitted.h"

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/model_file.h"

static json_t *json_of_period(const fitted_period *p)
{
    AUTO(buffer) description = {0};
    model_describe(&p->label.model, &description);
    json_t *out = cache_model_json(&p->label.model);
    json_object_update_new(
        out,
        json_pack("{so so so so so}", "pop", json_of_text(p->pop), "server",
                  json_of_text(p->server), "description", json_of_text(description.data),
                  "agreement", json_of_number(p->label.agreement > 0 ? p->label.agreement : NAN),
                  "since", json_of_number(p->label.since_s ? (double)p->label.since_s : NAN)));
    return out;
}

json_t *fitted_json(const fitted_answer *a)
{
    json_t *servers = json_array(), *changes = json_array();
    for (const fitted_period *p = a->periods; p < a->periods + a->count; p++) {
        if (p->is_latest)
            json_array_append_new(servers, json_of_period(p));
        if (*p->label.change)
            json_array_append_new(
                changes, json_pack("{sI so so so}", "time", (json_int_t)p->label.since_s, "pop",
                                   json_of_text(p->pop), "server", json_of_text(p->server),
                                   "change", json_of_text(p->label.change)));
    }
    return json_pack("{so so}", "servers", servers, "changes", changes);
}

static void set_fields(report *out, json_t *fields)
{
    const char *key;
    json_t *value;
    json_object_foreach (fields, key, value)
        report_set(out, key, json_incref(value));
    json_decref(fields);
}

void fitted_report(const fitted_answer *a, report *out)
{
    static const report_column columns[] = {
        {"pop", "POP", REPORT_TEXT},     {"server", "server", REPORT_TEXT},
        {"model", "model", REPORT_TEXT}, {"agreement", "agreement", REPORT_RATE},
        {"since", "since", REPORT_TIME}, {NULL},
    };
    report_table *table = report_add_table(out, NULL, "", columns);
    const fitted_period *busiest = &a->periods[a->count - 1];
    report_note(out, "These are the latest models in the snapshots. For the evidence, fit a log.");
    for (const fitted_period *p = a->periods; p < a->periods + a->count; p++) {
        if (*p->label.change)
            report_advise(out, "At %s %s%s %s.", units_time((double)p->label.since_s).text,
                          *p->server ? "the cache of " : "the cache", p->server, p->label.change);
        if (!p->is_latest)
            continue;
        AUTO(buffer) description = {0};
        model_describe(&p->label.model, &description);
        REPORT_ROW(table, {.text = *p->pop ? p->pop : NULL},
                   {.text = *p->server ? p->server : NULL}, {.text = description.data},
                   {p->label.agreement > 0 ? p->label.agreement : NAN},
                   {p->label.since_s ? (double)p->label.since_s : NAN});
        busiest = p->requests > busiest->requests ? p : busiest;
    }
    set_fields(out, json_of_period(busiest));
    set_fields(out, fitted_json(a));
}
