/* Evaluates an expression of expression.h, window by window. Classes keep their names. */
#pragma once

#include "collector/calculus/mix/expression.h"
#include "collector/calculus/operators.h"
#include "core/base/notes.h"

typedef struct mix mix;

/* `known` is as for expression_parse(). */
mix *mix_new(const char *text, const text_list *known, error *err);
void mix_free(mix *m);

/* The classes that are only ever subtracted, for merge_settings.apart. */
const text_list *mix_subtracted(const mix *m);

/* Prepares a snapshot for the merge: drops the classes that the expression does not use, and adds
 * `class@place` where that is asked for. False if the snapshot needed no change. */
bool mix_select(mix *m, snapshot *s);

/* If the expression has rates, show mix_measure() each cache's selected snapshots before any is
 * applied. mix_settle_rates() then turns each rate into a factor, given the time that they cover.
 */
const expression *mix_expression(const mix *m);
void mix_measure(mix *m, const snapshot *cache);
bool mix_settle_rates(mix *m, double seconds, notes *out, error *err);

/* A mix of the same expression and factors, which has seen no window. */
mix *mix_copy_settled(const mix *m);

/* Whether the result is just the selected classes, each once. */
bool mix_is_plain(const mix *m);

/* One cache with the result, from the merge of such snapshots. NULL if a subtraction is refused. */
snapshot *mix_apply(mix *m, const snapshot *merged, error *err);

/* After the last window: fails if a name was never found, or a subtraction is refused. */
bool mix_finish(const mix *m, notes *out, error *err);
