#include "collector/service/plans/planner.h"

#include <math.h>

#include "core/base/units.h"

const plans_planner *const plans_planners[PLANS_PLANNERS] = {&plans_provision, &plans_place};

typedef struct {
    source_window_fn *on_window;
    void *context;
    json_t *bytes; /* by class */
    double seconds;
} meter;

static bool measure_window(void *context, const snapshot *window, error *err)
{
    meter *m = context;
    m->seconds += snapshot_seconds(window);
    for (const descriptor *d = window->classes; d < window->classes + window->class_count; d++) {
        double before = json_number_value(json_object_get(m->bytes, d->name));
        json_object_set_new(m->bytes, d->name, json_real(before + d->total.bytes));
    }
    return m->on_window(m->context, window, err);
}

/* Whether the feed has a first snapshot. */
static bool peek(feed *f, bool *any, error *err)
{
    snapshot *first = NULL;
    bool ok = f->next(f, &first, err);
    *any = first != NULL;
    snapshot_free(first);
    return ok;
}

bool plans_read_traffic(plans_attempt *a, const char *pop, source_window_fn *on_window,
                        void *context, error *err)
{
    selection which = a->span;
    which.pop = pop;
    feed *f = store_feed(a->reader, &which, NULL, err);
    if (!f)
        return false;
    meter m = {on_window, context, json_object()};
    bool any;
    bool ok =
        peek(f, &any, err) && (!any || source_each_window(f, &(mix_settings){0}, measure_window, &m,
                                                          report_provenance(a->out), err));
    f->close(f);
    const char *name;
    json_t *bytes;
    json_object_foreach (m.bytes, name, bytes)
        json_array_append_new(
            a->loads, json_pack("{so ss so so}", "pop", report_text(pop), "class", name, "load_bps",
                                report_number(round(8 * json_real_value(bytes) / m.seconds)),
                                "seconds", report_number(round(m.seconds))));
    json_decref(m.bytes);
    return ok;
}

bool plans_check_traffic(const plans_attempt *a, error *err)
{
    return json_array_size(a->loads) ||
           error_set(err,
                     "no traffic from %s to %s at the POPs that the config names. Check that the "
                     "agents ship, and that their --pop names are the config's",
                     units_time(a->span.since_s).text, units_time(a->span.until_s).text);
}

static json_t *node_json(const config_node *node)
{
    if (node->kind == CONFIG_TEXT)
        return report_text(node->text);
    json_t *json = node->kind == CONFIG_LIST ? json_array() : json_object();
    for (const config_node *child = node->children; child < node->children + node->count; child++)
        if (node->kind == CONFIG_LIST)
            json_array_append_new(json, node_json(child));
        else
            json_object_set_new(json, child->key, node_json(child));
    return json;
}

bool plans_load_section(option_set *set, const config_node *section, json_t *described, error *err)
{
    if (section->kind != CONFIG_MAP)
        return error_set(err, "%s:%zu: %s is a section. Put its keys on indented lines below it",
                         section->path, section->line, section->key);
    if (!options_load_map(set, section, err))
        return false;
    json_t *settings = json_object();
    option_entry entry;
    for (size_t i = 0; options_entry(set, i, &entry); i++)
        if (entry.fallback && !options_given(set, entry.spec->name))
            json_object_set_new(settings, entry.spec->name, json_string(entry.fallback));
    for (const config_node *key = section->children; key < section->children + section->count;
         key++)
        json_object_set_new(settings, key->key, node_json(key));
    json_object_set_new(described, "settings", settings);
    return true;
}
