#include "core/base/options/config.h"

#include <string.h>
#include <yaml.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"

typedef struct {
    yaml_parser_t parser;
    yaml_event_t event;
    const char *path;
    error *err;
} reader;

static bool advance(reader *r)
{
    yaml_event_delete(&r->event);
    if (yaml_parser_parse(&r->parser, &r->event))
        return true;
    return error_set(r->err, "%s:%zu: %s. Write `key: value` lines in UTF-8, indented with spaces",
                     r->path, r->parser.problem_mark.line + 1,
                     r->parser.problem ? r->parser.problem : "not YAML");
}

static bool refuse(const reader *r, const char *why)
{
    return error_set(r->err, "%s:%zu: %s", r->path, r->event.start_mark.line + 1, why);
}

static bool read_key(reader *r, const config_node *map, config_node *child)
{
    if (r->event.type != YAML_SCALAR_EVENT)
        return refuse(r, "a key must be plain text. Write `key: value`");
    const char *key = (const char *)r->event.data.scalar.value;
    const config_node *earlier = config_child(map, key);
    if (earlier)
        return error_set(r->err, "%s:%zu: '%s' is already set on line %zu. Keep one of them",
                         r->path, child->line, key, earlier->line);
    child->key = mem_text(key);
    return advance(r);
}

/* Reads the node that the current event opens, and leaves its last event current. */
static bool read_node(reader *r, config_node *node, int depth)
{
    if (r->event.type == YAML_SCALAR_EVENT) {
        node->text = mem_text((const char *)r->event.data.scalar.value);
        return true;
    }
    if (r->event.type == YAML_ALIAS_EVENT)
        return refuse(r, "aliases are not read. Write the value out, or put it in quotes");
    if (depth == CONFIG_MAX_DEPTH)
        return refuse(r, "nested more than 16 deep. Check the brackets and the indentation");
    node->kind = r->event.type == YAML_MAPPING_START_EVENT ? CONFIG_MAP : CONFIG_LIST;
    while (advance(r)) {
        if (r->event.type == YAML_MAPPING_END_EVENT || r->event.type == YAML_SEQUENCE_END_EVENT)
            return true;
        config_node *child = MEM_PUSH(node->children, node->count);
        *child = (config_node){.path = r->path, .line = r->event.start_mark.line + 1};
        if ((node->kind == CONFIG_MAP && !read_key(r, node, child)) ||
            !read_node(r, child, depth + 1))
            break;
    }
    return false;
}

static bool read_stream(reader *r, config_node *root)
{
    bool seen = false;
    while (advance(r)) {
        switch (r->event.type) {
        case YAML_STREAM_END_EVENT:
            return true;
        case YAML_STREAM_START_EVENT:
        case YAML_DOCUMENT_START_EVENT:
        case YAML_DOCUMENT_END_EVENT:
            continue;
        case YAML_MAPPING_START_EVENT:
            if (seen)
                return refuse(r, "a second document starts here. Remove the `---` above it");
            seen = true;
            if (!read_node(r, root, 0))
                return false;
            continue;
        default:
            if (r->event.type != YAML_SCALAR_EVENT || r->event.data.scalar.length)
                return refuse(r, "expected `key: value` lines");
        }
    }
    return false;
}

/* Text pasted from a web page may have no-break spaces, which YAML does not take for spaces. They
 * are replaced where a space is syntax: in the indentation, and after a colon, a dash or a comma.
 */
static void replace_no_break_spaces(buffer *text)
{
    if (!text->length || strlen(text->data) < text->length)
        return; /* UTF-16 */
    size_t kept = 0;
    for (size_t at = 0; at < text->length; at++) {
        bool hard = strncmp(&text->data[at], "\xc2\xa0", 2) == 0 &&
                    (!kept || strchr("\n :-,", text->data[kept - 1]));
        text->data[kept++] = hard ? ' ' : text->data[at];
        at += hard;
    }
    text->data[text->length = kept] = '\0';
}

config_node *config_read(const char *path, error *err)
{
    AUTO(buffer) text = {0};
    if (!buffer_read_file(&text, path, CONFIG_MAX_BYTES, err))
        return NULL;
    replace_no_break_spaces(&text);
    return config_parse(path, text.data, text.length, err);
}

config_node *config_parse(const char *name, const char *text, size_t length, error *err)
{
    config_node *root = MEM_NEW(config_node, .kind = CONFIG_MAP, .path = mem_text(name), .line = 1);
    reader r = {.path = root->path, .err = err};
    yaml_parser_initialize(&r.parser);
    yaml_parser_set_input_string(&r.parser, (const unsigned char *)text, length);
    bool ok = read_stream(&r, root);
    yaml_event_delete(&r.event);
    yaml_parser_delete(&r.parser);
    if (ok)
        return root;
    config_free(root);
    return NULL;
}

static void free_contents(config_node *node)
{
    for (size_t i = 0; i < node->count; i++)
        free_contents(&node->children[i]);
    MEM_FREE(node->children, node->key, node->text);
}

void config_free(config_node *root)
{
    if (!root)
        return;
    free_contents(root);
    free((char *)root->path);
    free(root);
}

const config_node *config_child(const config_node *map, const char *key)
{
    for (size_t i = 0; i < map->count; i++)
        if (map->children[i].key && strcmp(map->children[i].key, key) == 0)
            return &map->children[i];
    return NULL;
}
