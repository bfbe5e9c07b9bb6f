/* The fast path for the two commonest kinds of line: a plain GET in the combined format,
 * perhaps with a cache status after it, and a row of time, key, size and class. It gives the same
 * records as interpret.h, to which it leaves every other line. Only the AVX2 scanner uses it, so
 * tests compare it with the portable scanner. */
#pragma once

#include "core/stream/interpret/interpret.h"

/* Adds records for lines from `p` on, and returns the start of the first that it cannot read. */
typedef const char *fast_path_fn(interpreter *in, const layout *l, const char *p, const char *end,
                                 batch *b);

/* NULL if there is no fast path for this layout under these rules, in a log that has shown this. */
fast_path_fn *fast_path_for(const log_rules *rules, const layout *l, const cache_evidence *e);
