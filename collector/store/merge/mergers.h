/* Keeps for each POP a merger that has seen its windows up to the last one that was merged, so that
 * the next merge starts warm and does not read the POP's history again. */
#pragma once

#include "collector/calculus/merge/merge.h"
#include "collector/store/windows.h"

/* A set is one thread's own, but others may name it as their `lender`: a POP that they have not met
 * then starts from a copy of the lender's merger. The lender may be NULL, and must outlive them. */
replays *replays_new(replays *lender);
void replays_free(replays *r);

/* A new merger, the caller's, that has seen what the POP had before the span. */
merger *replays_merger(replays *r, store *s, const window_span *span, error *err);

/* Frees what is kept for the span's POP and length. */
void replays_forget(replays *r, const window_span *span);
