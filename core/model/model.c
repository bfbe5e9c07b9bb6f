#include "core/model/model.h"

#include "core/descriptor/section.h"

#define ADDRESS(name) &name##_model,

const model_type *const *models_of(const profile_settings *settings)
{
    static const model_type *const all[MODELS_MOST] = {EACH_MODEL(ADDRESS) NULL};
    return settings->models ? settings->models : all;
}

void model_note_known(known_cache *known, const cache_model *model)
{
    bool is_same = model ? known->has_model && model_has_same_curves(model, &known->model) &&
                               model->cache_bytes == known->model.cache_bytes
                         : !known->has_model;
    if (!is_same)
        *known = (known_cache){known->log_server, model != NULL, model ? *model : known->model,
                               known->revision + 1};
}

void models_add_options(option_set *set, profile_settings *settings)
{
    const model_type *const *types = models_of(settings);
    for (size_t i = 0; types[i]; i++)
        if (types[i]->options)
            options_add(set, "Profiling", types[i]->options, settings->own[i]);
}

static bool can_join(const section *a, const section *b)
{
    return b->name && strcmp(a->name, b->name) == 0 && a->version == b->version &&
           strcmp(a->server, b->server) == 0 && strcmp(a->pop, b->pop) == 0 && a->shard == b->shard;
}

void models_merge_sections(const model_type *const *types, snapshot *s)
{
    section_list list = sections_read(&s->sections);
    buffer_free(&s->sections);
    for (size_t i = 0; i < list.count; i++) {
        section sum = list.items[i];
        if (!sum.name)
            continue;
        const model_type *const *type = types;
        while (*type && (strcmp((*type)->name, sum.name) != 0 || (*type)->version != sum.version))
            type++;
        AUTO(buffer) data = {0};
        buffer_append(&data, sum.length ? sum.data : "", sum.length);
        for (section *more = list.items + i + 1; more < list.items + list.count; more++) {
            if (!*type || !(*type)->merge || !can_join(&sum, more))
                continue;
            (*type)->merge(&data, more->data, more->length);
            sum.from_us = more->from_us < sum.from_us ? more->from_us : sum.from_us;
            sum.until_us = more->until_us > sum.until_us ? more->until_us : sum.until_us;
            more->name = NULL;
        }
        sum.data = data.data;
        sum.length = data.length;
        sections_append(&s->sections, &sum);
    }
    section_list_free(&list);
}
