/* JSON is YAML, so a model is read as a config file is: by a table of options, with the same units
 * and the same messages. */
#include "core/model/cache/model_file.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/model/cache/policy.h"

#define AT(field) offsetof(cache_model, field)
#define YEARS_S 1e10

static const option_spec fields[] = {
    {"server_model", OPTION_CHOICE, AT(server), LOG_SERVER_CHOICES},
    {"cache_bytes", OPTION_SIZE, AT(cache_bytes), .max = 0x1p60},
    {"min_uses", OPTION_INTEGER, AT(min_uses), .min = 1, .max = CACHE_MOST_MIN_USES},
    {"use_counting", OPTION_CHOICE, AT(use_counting), "in_queue|until_stored|forever"},
    {"idle_expiry_s", OPTION_DURATION, AT(idle_expiry_s), .max = YEARS_S},
    {"max_object_bytes", OPTION_SIZE, AT(max_object_bytes), .max = 0x1p60},
    {"max_keys", OPTION_NUMBER, AT(max_keys), .max = 1e15},
    {"overhead_bytes", OPTION_SIZE, AT(overhead_bytes), .max = 0x1p30},
    {"block_bytes", OPTION_SIZE, AT(block_bytes), .max = 0x1p30},
    {"ring", OPTION_FLAG, AT(ring)},
    {"rewrite_bytes", OPTION_SIZE, AT(rewrite_bytes), .max = 0x1p60},
    {"ram_bytes", OPTION_SIZE, AT(ram_bytes), .max = 0x1p60},
    {"obeys_logged_ttl", OPTION_FLAG, AT(obeys_logged_ttl)},
    {"ttl_offset_s", OPTION_NUMBER, AT(ttl_offset_s), .min = -60, .max = 60},
    {"grace_s", OPTION_DURATION, AT(grace_s), .max = YEARS_S},
    {"unchanged_share", OPTION_NUMBER, AT(unchanged_share), .max = 1},
    {"drops_stale", OPTION_FLAG, AT(drops_stale)},
    {"obeys_purges", OPTION_FLAG, AT(obeys_purges)},
    {"stores_ranges", OPTION_FLAG, AT(stores_ranges)},
    {"slice_bytes", OPTION_SIZE, AT(slice_bytes), .max = 0x1p40},
    {NULL},
};

/* The fields that are not one of the model's members each. */
typedef struct {
    int64_t version;
    const char *policy;
    const config_node *class_ttls;
} other_fields;

static const option_spec others[] = {
    {"model_version", OPTION_INTEGER, offsetof(other_fields, version), .min = 1, .max = 1e9},
    {"policy", OPTION_TEXT, offsetof(other_fields, policy)},
    {"class_ttls", OPTION_TREE, offsetof(other_fields, class_ttls)},
    {NULL},
};

typedef struct {
    const char *name;
    double ttl_s;
    bool overrides_log;
} ttl_row;

static const option_spec ttl_fields[] = {
    {"class", OPTION_TEXT, offsetof(ttl_row, name)},
    {"ttl_s", OPTION_DURATION, offsetof(ttl_row, ttl_s), .max = YEARS_S},
    {"overrides_log", OPTION_FLAG, offsetof(ttl_row, overrides_log)},
    {NULL},
};

/* What `fit` writes beside the model. */
static const char *const report_fields[] = {
    "server",      "agreement", "observed",    "predicted", "evidence", "findings",
    "unexplained", "servers",   "lines",       "requests",  "bytes",    "advice",
    "warnings",    "pop",       "description", "since",     "changes"};

static json_t *json_of_choice(const char *choices, int index)
{
    for (; index; index--)
        choices = strchr(choices, '|') + 1;
    return json_stringn(choices, strcspn(choices, "|"));
}

static json_t *json_of_field(const option_spec *spec, const void *value)
{
    if (spec->type == OPTION_FLAG)
        return json_boolean(*(const bool *)value);
    if (spec->type == OPTION_CHOICE)
        return json_of_choice(spec->value, *(const int *)value);
    if (spec->type == OPTION_INTEGER)
        return json_integer(*(const int64_t *)value);
    return *(const double *)value != 0 ? json_of_number(*(const double *)value) : json_null();
}

json_t *cache_model_json(const cache_model *m)
{
    json_t *out =
        json_pack("{s:i, s:s}", "model_version", CACHE_MODEL_VERSION, "policy", m->eviction.name);
    for (const option_spec *spec = fields; spec->name; spec++)
        json_object_set_new(out, spec->name, json_of_field(spec, (const char *)m + spec->offset));
    json_t *ttls = json_array();
    for (const cache_class_ttl *t = m->class_ttls; t < m->class_ttls + m->class_ttl_count; t++)
        json_array_append_new(ttls, json_pack("{s:o, s:o, s:b}", "class", json_of_text(t->name),
                                              "ttl_s", json_of_number(t->ttl_s), "overrides_log",
                                              t->overrides_log));
    json_object_set_new(out, "class_ttls", ttls);
    return out;
}

static bool is_null(const config_node *node)
{
    return node && node->text && strcmp(node->text, "null") == 0;
}

static bool is_ignored(const config_node *node)
{
    for (size_t i = 0; i < COUNT_OF(report_fields); i++)
        if (strcmp(node->key, report_fields[i]) == 0)
            return true;
    return is_null(node) && strcmp(node->key, "class") != 0;
}

static bool refuse_field(const option_set *set, const config_node *node, error *err)
{
    option_entry entry;
    for (size_t i = 0; options_entry(set, i, &entry); i++) {
        const char *known = entry.spec->name;
        if (strcmp(node->key, known) == 0)
            return false; /* its value was wrong, and the error says so */
    }
    for (size_t i = 0; options_entry(set, i, &entry); i++)
        if (text_resembles(node->key, entry.spec->name) || strstr(entry.spec->name, node->key))
            return error_set(err, "%s:%zu: a cache model has no field '%.80s'. Did you mean '%s'?",
                             node->path, node->line, node->key, entry.spec->name);
    return error_set(err,
                     "%s:%zu: a cache model has no field '%.80s'. Start from what `cacheprint fit "
                     "LOG --json` writes",
                     node->path, node->line, node->key);
}

static bool load_fields(option_set *set, const config_node *map, error *err)
{
    if (map->kind != CONFIG_MAP)
        return error_set(err, "%s:%zu: expected an object in braces", map->path, map->line);
    for (config_node *node = map->children; node < map->children + map->count; node++)
        if (!is_ignored(node) &&
            !options_load_map(set, &(config_node){CONFIG_MAP, .children = node, .count = 1}, err))
            return refuse_field(set, node, err);
    return true;
}

static bool read_class_ttl(const config_node *node, cache_model *m, error *err)
{
    ttl_row row = {0};
    option_set *set = options_new();
    options_add(set, NULL, ttl_fields, &row);
    bool ok = node->kind != CONFIG_MAP || load_fields(set, node, err);
    if (ok && (!row.name || !options_given(set, "ttl_s")))
        ok = error_set(err, "%s:%zu: class_ttls: write each as {\"class\": \"api\", \"ttl_s\": 60}",
                       node->path, node->line);
    if (ok && !cache_model_set_class_ttl(m, row.name, row.ttl_s, row.overrides_log))
        ok = error_set(err, "%s:%zu: class_ttls: give at most %d, with the class * for the rest",
                       node->path, node->line, CACHE_MOST_CLASS_TTLS);
    options_free(set);
    return ok;
}

static bool read_class_ttls(const config_node *list, cache_model *m, error *err)
{
    if (list && list->kind != CONFIG_LIST)
        return read_class_ttl(list, m, err);
    for (size_t i = 0; list && i < list->count; i++)
        if (!read_class_ttl(&list->children[i], m, err))
            return false;
    return true;
}

static bool read_policy(const config_node *map, const char *name, cache_model *m, error *err)
{
    if (name && !candidate_parse(name, &m->eviction, err))
        return config_blame(err, config_child(map, "policy"));
    if (!config_child(map, "ring") || is_null(config_child(map, "ring")))
        m->ring &= m->eviction.policy == &fifo_policy;
    if (m->ring && m->eviction.policy != &fifo_policy)
        return error_set(err,
                         "%s:%zu: a ring evicts in the order of writing. Set the policy to "
                         "fifo, or ring to false",
                         map->path, config_child(map, "ring")->line);
    if (candidates_count_uses(&(candidate_list){&m->eviction, 1}))
        return error_set(err,
                         "%s:%zu: a model counts uses by itself. In place of nth-hit, set "
                         "min_uses",
                         map->path, config_child(map, "policy")->line);
    return true;
}

/* A name that is no server's is refused with the other fields. */
static int server_named_in(const config_node *map)
{
    cache_model named = {0};
    config_node *node = (config_node *)config_child(map, "server_model");
    option_set *set = options_new();
    options_add(set, NULL, fields, &named);
    bool ok = node && load_fields(set, &(config_node){CONFIG_MAP, .children = node, .count = 1},
                                  &(error){0});
    options_free(set);
    return ok ? named.server : LOG_SERVER_NONE;
}

/* The server's defaults, less those that the file says it lacks or lists anew. */
static cache_model defaults_for(const config_node *map)
{
    cache_model m = cache_model_of_server(server_named_in(map));
    for (const option_spec *spec = fields; spec->name; spec++) {
        bool is_amount = spec->type == OPTION_SIZE || spec->type == OPTION_DURATION ||
                         spec->type == OPTION_NUMBER;
        if (is_amount && is_null(config_child(map, spec->name)))
            *(double *)((char *)&m + spec->offset) = 0;
    }
    m.class_ttl_count = config_child(map, "class_ttls") ? 0 : m.class_ttl_count;
    return m;
}

static bool read_model(const config_node *map, cache_model *m, error *err)
{
    const config_node *version = config_child(map, "model_version");
    if (version && version->text && strtod(version->text, NULL) > CACHE_MODEL_VERSION)
        return error_set(err,
                         "%s: the model is of version %.20s, and this program reads up to %d. "
                         "Upgrade Cacheprint here",
                         map->path, version->text, CACHE_MODEL_VERSION);
    *m = defaults_for(map);
    other_fields more = {0};
    option_set *set = options_new();
    options_add(set, NULL, fields, m);
    options_add(set, NULL, others, &more);
    bool ok = load_fields(set, map, err) && read_policy(map, more.policy, m, err) &&
              read_class_ttls(more.class_ttls, m, err);
    options_free(set);
    return ok;
}

static const config_node *find_server(const config_node *root, const char *name, error *err)
{
    const config_node *servers = config_child(root, "servers");
    if (!name || !servers || servers->kind != CONFIG_LIST || !servers->count)
        return root;
    for (const config_node *one = servers->children; one < servers->children + servers->count;
         one++) {
        const config_node *own = one->kind == CONFIG_MAP ? config_child(one, "server") : NULL;
        if (own && own->text && strcmp(own->text, name) == 0)
            return one;
    }
    error_set(err, "%s:%zu: there is no model of the server '%.80s'. Fit a log that has its lines",
              root->path, servers->line, name);
    return NULL;
}

bool cache_model_read(const char *path, const char *server_name, cache_model *m, error *err)
{
    config_node *root = config_read(path, err);
    if (!root) {
        /* The config reader's advice is about YAML. */
        char *advice = strstr(err->text, ". Write `key: value`");
        if (advice)
            *advice = '\0';
        return error_set(err, "%s. A model is the JSON that `cacheprint fit LOG --json` writes",
                         err->text);
    }
    const config_node *map = find_server(root, server_name, err);
    bool ok = map && (map->count || error_set(err,
                                              "%s: the file is empty. Write a model with: "
                                              "cacheprint fit LOG --json > FILE",
                                              path));
    ok = ok && read_model(map, m, err);
    err->kind = ok ? err->kind : ERROR_INPUT;
    config_free(root);
    return ok;
}

bool cache_model_parse(const char *text, cache_model *m, error *err)
{
    config_node *root = config_parse("a cache model", text, strlen(text), err);
    bool ok = root && read_model(root, m, err);
    config_free(root);
    return ok;
}
