/* A YAML file as a tree in which every node knows its line. */
#pragma once

#include <stddef.h>

#include "core/base/error.h"

enum { CONFIG_MAX_BYTES = 4 << 20, CONFIG_MAX_DEPTH = 16 };

typedef enum { CONFIG_TEXT, CONFIG_LIST, CONFIG_MAP } config_kind;

typedef struct config_node {
    config_kind kind;
    const char *path; /* the file's */
    size_t line;
    char *key;  /* in a map; else NULL */
    char *text; /* of CONFIG_TEXT; else NULL */
    struct config_node *children;
    size_t count;
} config_node;

/* The root is a map, which is empty for an empty file. A key given twice is an error. */
config_node *config_read(const char *path, error *err);
/* The same from text, which errors call `name`. */
config_node *config_parse(const char *name, const char *text, size_t length, error *err);
void config_free(config_node *root);

/* A map's child, or NULL. */
const config_node *config_child(const config_node *map, const char *key);

/* Puts the node's file and line in front of a filled error, and is false. */
#define config_blame(err, node) error_at(err, "%s:%zu", (node)->path, (node)->line)
