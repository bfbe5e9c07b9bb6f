#include "collector/advice/action.h"

const char *action_kind_name(action_kind kind)
{
    static const char *const names[ACTION_KINDS] = {
        [ACTION_DROP_PARAM] = "drop_param",
        [ACTION_NORMALISE_KEY] = "normalise_key",
        [ACTION_TTL] = "ttl",
        [ACTION_CACHEABLE] = "cacheable",
        [ACTION_IDLE_EXPIRY] = "idle_expiry",
        [ACTION_ADMISSION] = "admission",
        [ACTION_MAX_OBJECT] = "max_object",
        [ACTION_KEYS] = "keys",
        [ACTION_SLICE] = "slice",
        [ACTION_POLICY] = "policy",
        [ACTION_SIZE] = "size",
        [ACTION_URL_HASHING] = "url_hashing",
        [ACTION_SHIELD] = "shield",
    };
    return names[kind];
}

/* Servers may differ in size, so each grows by the same factor. */
static void change_model(const action *a, cache_model *m)
{
    switch (a->kind) {
    case ACTION_IDLE_EXPIRY:
        m->idle_expiry_s = a->value;
        break;
    case ACTION_ADMISSION:
        m->min_uses = (int64_t)a->value;
        break;
    case ACTION_MAX_OBJECT:
        m->max_object_bytes = a->value;
        break;
    case ACTION_KEYS:
        m->max_keys *= a->value / a->before;
        break;
    case ACTION_SLICE:
        m->slice_bytes = a->value;
        break;
    case ACTION_POLICY:
        m->eviction = candidate_of(a->policy);
        m->ring = false;
        break;
    case ACTION_SIZE:
        m->cache_bytes *= a->value / a->before;
        break;
    default:
        break;
    }
}

void action_apply(const action *a, scenario *s)
{
    key_rules_add(&s->keys, &a->keys);
    if ((a->kind == ACTION_TTL || a->kind == ACTION_CACHEABLE) &&
        s->ttl_rule_count < SCENARIO_MOST_TTL_RULES) {
        s->ttl_rules[s->ttl_rule_count] = a->ttl;
        s->ttl_rules[s->ttl_rule_count++].ttl_s = a->value;
    }
    s->hashes_urls |= a->kind == ACTION_URL_HASHING;
    s->shield_bytes = a->kind == ACTION_SHIELD ? a->value : s->shield_bytes;
    for (size_t i = 0; i < s->server_count; i++)
        change_model(a, &s->models[i]);
}

void action_clear(action *a)
{
    text_list_free(&a->scope.names);
    MEM_FREE(a->evidence, a->risk, a->config);
}
