/* A short cut for the two commonest kinds of line: a plain GET in the combined format, and a row of
 * time, key, size and class. It gives just what the general path would, in a fraction of the time,
 * and leaves every other line to it. Only the AVX2 scanner takes it, so the tests that hold that
 * equal to the portable one check it too. */
#pragma once

#include "core/stream/interpret/interpret.h"

/* Adds records for lines from `p` on, and returns the start of the first that it cannot read. */
typedef const char *express_fn(interpreter *in, const layout *l, const char *p, const char *end,
                               batch *b);

/* NULL if there is no short cut for this layout under these rules. */
express_fn *express_for(const log_rules *rules, const layout *l);
