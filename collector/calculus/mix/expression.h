/* The language of `--mix`.
 *
 *   sum      = product { ("+" | "-") product }
 *   product  = factor { ("*" | "/") factor }        one factor is traffic, the others numbers
 *   factor   = number | traffic [ "@" rate ]
 *   traffic  = class [ "@" name ] | "*" | "(" sum ")" | "share(" sum "," number ")"
 *
 * A number may end in %. A rate is a number with a unit that ends in bps, or with rps.
 * A name is a word, or any text in single or double quotes, within which a
 * doubled quote stands for itself. */
#pragma once

#include "core/base/error.h"
#include "core/base/text.h"

enum { EXPRESSION_MAX_NODES = 1024, EXPRESSION_MAX_DEPTH = 32 };

/* Nested factors together stay within this many times, either way. */
#define EXPRESSION_MOST_FACTOR 1e6

typedef enum {
    NODE_CLASS,
    NODE_OTHERS, /* `*`: every class that the expression does not name */
    NODE_ADD,
    NODE_SUBTRACT,
    NODE_SCALE,
    NODE_SHARE,
    NODE_BPS, /* these two are rates, until mix_settle_rates() makes each a NODE_SCALE */
    NODE_RPS,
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

/* Whether the text may name a server or a POP. */
bool expression_has_place(const char *text);

/* An ambiguous word is one name if it is in `known`, which may be NULL. Free `*out` whatever
 * happens. */
bool expression_parse(const char *text, const text_list *known, expression *out, error *err);
expression expression_copy(const expression *e);
void expression_free(expression *e);

bool expression_has_rates(const expression *e);

/* Puts "--mix" before a filled error, and the text with a mark at that place after it. False. */
bool expression_error_at(const expression *e, size_t at, error *err);
