#include "collector/service/plans/planner.h"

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
