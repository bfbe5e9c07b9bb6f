#include "core/base/options/options.h"

#include <assert.h>
#include <math.h>
#include <string.h>
#include <strings.h>

#include "core/base/mem.h"
#include "core/base/units.h"

typedef enum { FROM_DEFAULT, FROM_FILE, FROM_FLAG } origin;

typedef struct {
    option_entry entry;
    void *field;
    origin from;
    char *text; /* the last value, as it was written */
} binding;

struct option_set {
    binding *bindings;
    size_t count;
    config_node **files;
    size_t file_count;
    text_list repeats;
};

option_set *options_new(void)
{
    return mem_array(1, sizeof(option_set));
}

static void clear(binding *b)
{
    option_type type = b->entry.spec->type;
    free(b->text);
    b->text = NULL;
    if (type == OPTION_TEXT) {
        free(*(char **)b->field);
        *(char **)b->field = NULL;
    } else if (type == OPTION_LIST) {
        text_list_free(b->field);
    } else if (type == OPTION_SIZES) {
        free(((number_list *)b->field)->items);
        *(number_list *)b->field = (number_list){0};
    }
}

void options_free(option_set *set)
{
    if (!set)
        return;
    for (size_t i = 0; i < set->count; i++)
        clear(&set->bindings[i]);
    for (size_t i = 0; i < set->file_count; i++)
        config_free(set->files[i]);
    text_list_free(&set->repeats);
    MEM_FREE(set->bindings, set->files, set);
}

/* The index of `word` in "a|b|c", or -1. */
static int choice_index(const char *choices, const char *word)
{
    for (int i = 0; *choices; i++) {
        size_t length = strcspn(choices, "|");
        if (strlen(word) == length && strncasecmp(choices, word, length) == 0)
            return i;
        choices += length + (choices[length] == '|');
    }
    return -1;
}

static units_text format_bound(const option_spec *spec, double value)
{
    units_text out;
    snprintf(out.text, sizeof out.text, "%.15g", value);
    return spec->type == OPTION_SIZE || spec->type == OPTION_SIZES ? units_bytes(value)
           : spec->type == OPTION_DURATION                         ? units_duration(value)
                                                                   : out;
}

/* A share, or any number from 0 to 1, may be written as a percentage. */
static bool parse_number(const option_spec *spec, const char *text, double *value, error *err)
{
    size_t length = strlen(text);
    bool share = spec->max == 1 || (spec->value && strcmp(spec->value, "SHARE") == 0);
    if (!share || length < 2 || text[length - 1] != '%')
        return units_parse_number(text, value, err);
    AUTO_FREE char *digits = mem_printf("%.*s", (int)length - 1, text);
    bool ok = units_parse_number(digits, value, err);
    if (ok)
        *value /= 100;
    return ok;
}

/* An option whose minimum is negative also takes a duration, which is stored negated. */
static bool parse_time(const option_spec *spec, const char *text, double *value, error *err)
{
    if (units_parse_time(text, value, err))
        return true;
    error ignored;
    if (spec->min >= 0)
        return false;
    if (!units_parse_duration(text, value, &ignored) || *value < 1 || *value > -spec->min)
        return error_set(err,
                         "'%.80s' is not a time. Write epoch seconds, 2026-01-31, "
                         "2026-01-31T12:00:00Z, or how long ago, such as 2h",
                         text);
    *value = -*value;
    return true;
}

static bool parse_quantity(const option_spec *spec, const char *text, double *value, error *err)
{
    bool ok = spec->type == OPTION_SIZE || spec->type == OPTION_SIZES
                  ? units_parse_size(text, value, err)
              : spec->type == OPTION_DURATION ? units_parse_duration(text, value, err)
              : spec->type == OPTION_TIME     ? parse_time(spec, text, value, err)
                                              : parse_number(spec, text, value, err);
    if (ok && spec->max > spec->min && (*value < spec->min || *value > spec->max))
        return error_set(err, "'%.80s' is out of range. Give from %s to %s", text,
                         format_bound(spec, spec->min).text, format_bound(spec, spec->max).text);
    return ok;
}

static bool store_sizes(const option_spec *spec, const char *text, number_list *list, error *err)
{
    AUTO_FREE char *copy = mem_text(text);
    char *rest = copy;
    bool ok = true;
    while (ok && rest)
        ok = parse_quantity(spec, strsep(&rest, ","), MEM_PUSH(list->items, list->count), err);
    return ok;
}

static size_t key_length(const char *item)
{
    const char *equals = strchr(item, '=');
    return equals ? (size_t)(equals + 1 - item) : 0;
}

/* The earlier value that cannot count together with `text`, or NULL. */
static const char *rival_of(const binding *b, const char *text)
{
    const option_spec *spec = b->entry.spec;
    if (spec->type != OPTION_LIST)
        return spec->type == OPTION_SIZES ? NULL : b->text;
    const text_list *list = b->field;
    size_t length = key_length(text);
    for (size_t i = 0; spec->keyed && i < list->count; i++)
        if (key_length(list->items[i]) == length && strncmp(list->items[i], text, length) == 0)
            return list->items[i];
    return NULL;
}

static void note_repeat(option_set *set, const binding *b, const char *text)
{
    const char *rival = rival_of(b, text), *name = b->entry.spec->name;
    if (!rival || strcmp(rival, text) == 0)
        return;
    /* The values are left out, as one may be a password. */
    size_t length = b->entry.spec->keyed ? key_length(text) : 0;
    AUTO_FREE char *sentence =
        mem_printf("--%s%s%.*s is given more than once, and only the last counts. Keep one", name,
                   length ? " " : "", (int)length, text);
    text_list_intern(&set->repeats, sentence);
}

static bool store(option_set *set, binding *b, const char *text, origin from, error *err)
{
    const option_spec *spec = b->entry.spec;
    if (from == b->from && from != FROM_DEFAULT)
        note_repeat(set, b, text);
    if (from != b->from || from == FROM_DEFAULT || spec->type == OPTION_TEXT)
        clear(b);
    b->from = from;
    free(b->text);
    b->text = mem_text(text);
    double number;
    int index;
    switch (spec->type) {
    case OPTION_FLAG:
        index = choice_index("false|true|no|yes|off|on|0|1", text);
        *(bool *)b->field = index % 2 == 1;
        return index >= 0 || error_set(err, "'%.80s' is neither true nor false. Give one", text);
    case OPTION_TEXT:
        *(char **)b->field = mem_text(text);
        return true;
    case OPTION_LIST:
        text_list_add(b->field, text);
        return true;
    case OPTION_CHOICE:
        *(int *)b->field = index = choice_index(spec->value, text);
        return index >= 0 ||
               error_set(err, "'%.80s' is not known. Give one of %s", text, spec->value);
    case OPTION_INTEGER:
        if (!parse_quantity(spec, text, &number, err))
            return false;
        if (number != floor(number) || fabs(number) > 0x1p53)
            return error_set(err, "'%.80s' will not do. Give a whole number below 2^53", text);
        *(int64_t *)b->field = (int64_t)number;
        return true;
    case OPTION_SIZES:
        return store_sizes(spec, text, b->field, err);
    case OPTION_TREE:
        return error_set(err, "has parts, so it can be set only in a config file. Use -c FILE");
    default:
        return parse_quantity(spec, text, b->field, err);
    }
}

static binding *find(const option_set *set, const char *name)
{
    for (size_t i = 0; i < set->count; i++) {
        const char *a = set->bindings[i].entry.spec->name, *b = name;
        for (; *a && (*a == *b || (*a == '-' && *b == '_')); a++)
            b++;
        if (!*a && !*b)
            return &set->bindings[i];
    }
    return NULL;
}

void options_default(option_set *set, const char *name, const char *fallback)
{
    error err;
    binding *b = find(set, name);
    assert(b);
    b->entry.fallback = fallback;
    bool stored = store(set, b, fallback, FROM_DEFAULT, &err);
    assert(stored);
}

void options_add(option_set *set, const char *title, const option_spec *table, void *settings)
{
    for (const option_spec *spec = table; spec->name; spec++) {
        assert(!find(set, spec->name));
        *MEM_PUSH(set->bindings, set->count) =
            (binding){{title, spec}, (char *)settings + spec->offset};
        if (spec->fallback)
            options_default(set, spec->name, spec->fallback);
    }
}

static bool unknown(const option_set *set, const char *dashes, const char *name, error *err)
{
    for (size_t i = 0; i < set->count; i++) {
        const char *known = set->bindings[i].entry.spec->name;
        if (text_resembles(name, known))
            return error_usage(err, "unknown option '%s%.80s'. Did you mean '%s%s'?", dashes, name,
                               dashes, known);
    }
    return error_usage(err, "unknown option '%s%.80s'. --help lists the options", dashes, name);
}

/* Finds the option that a flag names, and the value that is joined to it, if any. */
static binding *find_flag(const option_set *set, const char *flag, const char **value, error *err)
{
    if (flag[1] != '-') {
        *value = flag[2] ? flag + 2 : NULL;
        for (size_t i = 0; i < set->count; i++)
            if (set->bindings[i].entry.spec->letter == flag[1] && !find(set, flag + 1))
                return &set->bindings[i];
        error_usage(err, "unknown option '%.80s'. Long options take two dashes; --help lists them",
                    flag);
        return NULL;
    }
    size_t length = strcspn(flag + 2, "=");
    *value = flag[2 + length] ? flag + 3 + length : NULL;
    AUTO_FREE char *name = mem_printf("%.*s", (int)length, flag + 2);
    binding *b = find(set, name);
    if (!b)
        unknown(set, "--", name, err);
    return b;
}

bool options_parse(option_set *set, int count, char *const *arguments, text_list *operands,
                   error *err)
{
    bool flags_ended = false;
    for (int i = 0; i < count; i++) {
        const char *word = arguments[i], *value;
        if (flags_ended || word[0] != '-' || !word[1]) {
            if (!operands)
                return error_usage(err, "'%.200s' follows no option. --help lists them", word);
            text_list_add(operands, word);
            continue;
        }
        if (strcmp(word, "--") == 0) {
            flags_ended = true;
            continue;
        }
        binding *b = find_flag(set, word, &value, err);
        if (!b)
            return false;
        const option_spec *spec = b->entry.spec;
        if (!value && spec->type == OPTION_FLAG)
            value = "true";
        if (!value && (i + 1 == count || strncmp(arguments[i + 1], "--", 2) == 0))
            return error_usage(err, "--%s needs a value: --%s %s", spec->name, spec->name,
                               spec->value);
        if (!store(set, b, value ? value : arguments[++i], FROM_FLAG, err))
            return error_usage(err, "--%s: %s", spec->name, err->text);
    }
    return true;
}

static bool store_node(option_set *set, binding *b, const config_node *node, error *err)
{
    option_type type = b->entry.spec->type;
    if (type == OPTION_TREE) {
        *(const config_node **)b->field = node;
        b->from = FROM_FILE;
        return true;
    }
    if (node->kind == CONFIG_TEXT)
        return *node->text ? store(set, b, node->text, FROM_FILE, err)
                           : error_set(err, "has no value. Give one, or remove the line");
    if (type != OPTION_LIST && type != OPTION_SIZES)
        return error_set(err, "takes one value. Write it after the colon, in quotes if need be");
    bool ok = true;
    for (size_t i = 0; ok && i < node->count; i++) {
        const config_node *item = &node->children[i];
        if (item->kind != CONFIG_TEXT)
            return error_set(err, "takes plain values. Put the one on line %zu in quotes",
                             item->line);
        AUTO_FREE char *text =
            item->key ? mem_printf("%s=%s", item->key, item->text) : mem_text(item->text);
        ok = store(set, b, text, FROM_FILE, err);
    }
    return ok;
}

bool options_load_map(option_set *set, const config_node *map, error *err)
{
    if (map->kind != CONFIG_MAP)
        return error_usage(err, "%s:%zu: expected `key: value` lines", map->path, map->line);
    for (size_t i = 0; i < map->count; i++) {
        const config_node *node = &map->children[i];
        binding *b = find(set, node->key);
        if (!b) {
            unknown(set, "", node->key, err);
            return config_blame(err, node);
        }
        if (b->from != FROM_FLAG && !store_node(set, b, node, err))
            return error_usage(err, "%s:%zu: %s: %s", node->path, node->line, node->key, err->text);
    }
    return true;
}

bool options_load(option_set *set, const char *path, error *err)
{
    config_node *root = config_read(path, err);
    if (!root)
        return error_usage(err, "%s", err->text);
    *MEM_PUSH(set->files, set->file_count) = root;
    return options_load_map(set, root, err);
}

bool options_assign_remote(option_set *set, const char *name, const char *value, error *err)
{
    binding *b = find(set, name);
    if (!b)
        return unknown(set, "", name, err);
    if (b->entry.spec->local)
        return error_usage(err, "'%s' is not taken over HTTP. Use the command line", name);
    if (!value || !*value)
        value = b->entry.spec->type == OPTION_FLAG ? "true" : "";
    return store(set, b, value, FROM_FLAG, err) || error_usage(err, "%s: %s", name, err->text);
}

bool options_given(const option_set *set, const char *name)
{
    const binding *b = find(set, name);
    return b && b->from != FROM_DEFAULT;
}

const text_list *options_repeats(const option_set *set)
{
    return &set->repeats;
}

bool options_entry(const option_set *set, size_t index, option_entry *entry)
{
    if (index < set->count)
        *entry = set->bindings[index].entry;
    return index < set->count;
}
