#include "collector/service/plans/planner.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/notice.h"

const plans_planner *const plans_planners[PLANS_PLANNERS] = {&plans_provision, &plans_place};

static json_t *node_json(const config_node *node)
{
    if (node->kind == CONFIG_TEXT)
        return json_of_text(node->text);
    json_t *json = node->kind == CONFIG_LIST ? json_array() : json_object();
    for (const config_node *child = node->children; child < node->children + node->count; child++)
        if (node->kind == CONFIG_LIST)
            json_array_append_new(json, node_json(child));
        else
            json_object_set_new(json, child->key, node_json(child));
    return json;
}

/* The section as it was written, and the default of each option that it leaves out. */
static json_t *settings_json(const option_set *set, const config_node *section)
{
    json_t *settings = json_object();
    option_entry entry;
    for (size_t i = 0; options_entry(set, i, &entry); i++)
        if (entry.fallback && !options_given(set, entry.spec->name))
            json_object_set_new(settings, entry.spec->name, json_string(entry.fallback));
    json_object_update_new(settings, node_json(section));
    return settings;
}

bool plans_config_read(const plans_planner *planner, const config_node *section, plans_config *c,
                       error *err)
{
    if (section->kind != CONFIG_MAP)
        return error_set(err, "%s:%zu: %s is a section. Put its keys on indented lines below it",
                         section->path, section->line, section->key);
    *c = (plans_config){options_new(), mem_array(1, planner->setup_bytes)};
    options_add(c->options, planner->name, planner->own_options, c->setup);
    options_add(c->options, planner->name, planner->command_options, c->setup);
    if (planner->on_by_default)
        options_default(c->options, planner->on_by_default, "true");
    if (!options_load_map(c->options, section, err))
        return false;
    c->described = json_pack("{so}", "settings", settings_json(c->options, section));
    bool ok = planner->read_tables(c, section, err);
    for (size_t i = 0; i < c->messages.warnings.count; i++)
        notice_warn("%s", c->messages.warnings.items[i]);
    return ok;
}

void plans_config_clear(const plans_planner *planner, plans_config *c)
{
    if (c->setup)
        planner->clear(c->setup);
    options_free(c->options); /* which clears the values that it stored in the setup */
    free(c->setup);
    json_decref(c->described);
    notes_clear(&c->messages);
}
