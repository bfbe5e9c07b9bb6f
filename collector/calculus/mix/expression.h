/* The language of `--mix`.
 *
 *   sum      = product { ("+" | "-") product }
 *   product  = factor { ("*" | "/") factor }        one factor is traffic, the others numbers
 *   factor   = number | class [ "@" name ] | "*" | "(" sum ")" | "share(" sum "," number ")"
 *
 * A number may end in %. A name is a word, or any text in single or double quotes, within which a
 * doubled quote stands for itself. */
#pragma once

#include "core/base/error.h"
#include "core/base/text.h"

enum { EXPRESSION_MAX_NODES = 1024, EXPRESSION_MAX_DEPTH = 32 };

typedef enum {
    NODE_CLASS,
    NODE_OTHERS, /* `*`: every class that the expression does not name */
    NODE_ADD,
    NODE_SUBTRACT,
    NODE_SCALE,
    NODE_SHARE,
} node_kind;

typedef struct {
    node_kind kind;
    size_t at;          /* where in the text it is */
    char *name, *place; /* of a class, and the server or POP after its @, or NULL */
    double number;
    size_t first; /* its operands are the nodes from this one up to itself */
} expression_node;

/* The nodes are in postfix order, so the last is the root. */
typedef struct {
    char *text;
    expression_node *nodes;
    size_t count;
} expression;

/* Whether the text has a word, such as `eu-west`, that may be one name or an operation on two. */
bool expression_is_ambiguous(const char *text);

/* Such a word is one name if it is in `known`, which may be NULL. Free `*out` whatever happens. */
bool expression_parse(const char *text, const text_list *known, expression *out, error *err);
void expression_free(expression *e);

/* Puts "--mix" before a filled error, and the text with a mark at that place after it. False. */
bool expression_error_at(const expression *e, size_t at, error *err);
