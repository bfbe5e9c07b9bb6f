/* Keeps for each POP a merger that has seen its windows up to the last one that was merged, so that
 * the next merge starts warm and does not read the POP's history again. */
#pragma once

#include "collector/calculus/merge/merge.h"
#include "collector/store/windows.h"

typedef struct merger_cache merger_cache;

/* A cache is one thread's own, but others may name it as their `parent`. A POP that they do not
 * have then starts from a copy of the parent's merger. It may be NULL, and must outlive them. */
merger_cache *merger_cache_new(merger_cache *parent);
void merger_cache_free(merger_cache *cache);

/* A new merger, the caller's, that has seen what the POP had before the span. */
merger *merger_cache_get(merger_cache *cache, store *s, const window_span *span, error *err);

/* Frees what is kept for the span's POP and length. */
void merger_cache_forget(merger_cache *cache, const window_span *span);
