/* Walks the named values of a line, for all but the scanner's own fast reading of JSON. The line
 * needs LOG_PADDING after it. */
#pragma once

#include "core/log/bytes.h"

/* Takes the next member off a JSON object: start with `rest` at its opening brace. A string or an
 * object keeps its quotes or braces. False at the end, or where the JSON is broken. */
bool members_next_json(span *rest, span *name, span *value);

/* Calls `visit` for each value in a JSON object that is not itself one, with a name such as a.b.
 * A string has no quotes, and an array stands for its first string. */
typedef void member_fn(void *context, const char *path, span value);
void members_each_json(span object, member_fn *visit, void *context);

/* A value without its quotes. */
span members_unquoted(span value);

/* Takes the next cell off a row. It keeps its quotes, inside which a delimiter is text. If the
 * delimiter is a space, so do square brackets, and a run of spaces is one delimiter. */
bool members_next_cell(span *rest, char delimiter, span *cell);

typedef enum { PAIRS_NONE, PAIRS_LTSV, PAIRS_LOGFMT } pair_syntax;

/* Whether a line starts like LTSV (`name:value`, tabs between) or logfmt (`name=value`). */
pair_syntax members_pair_syntax(span line);

/* Takes the next pair off such a line. A value runs up to the next name, so it may hold spaces. */
bool members_next_pair(span *rest, pair_syntax syntax, span *name, span *value);
