/* Splits a feed by POP, for a question that treats each POP as a cache of its own. */
#pragma once

#include "collector/source/feed.h"

/* `snapshots` holds that POP's alone, and is valid until it returns. */
typedef bool by_pop_fn(void *context, const char *pop, feed *snapshots, error *err);

/* Hands over each POP once. It reads the feed twice, and again for each further `memory_bytes` of
 * snapshots, which is about the most that it holds. */
bool by_pop_each(feed *f, double memory_bytes, by_pop_fn *on_pop, void *context, error *err);
