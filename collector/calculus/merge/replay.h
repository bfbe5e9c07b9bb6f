/* Follows the coordinated samples from window to window. It finds which classes' catalogues are
 * shared between servers, and corrects their ⊕ for that, for child caches, or for fewer users. */
#pragma once

#include "collector/calculus/merge/merge.h"
#include "collector/calculus/merge/roster.h"

typedef struct replay replay;

/* `settings` is copied. The roster must outlive the replay. */
replay *replay_new(const merge_settings *settings, const roster *members);
replay *replay_copy(const replay *r, const roster *members);
void replay_free(replay *r);

/* Plays one window. `window` has the times of all the caches together. */
void replay_play(replay *r, const snapshot *window, const cache_set *caches,
                 const roster_entry *entries, merge_findings *findings);

/* Whether ⊕ alone would be wrong for this class, in the window that was played. */
bool replay_concerns(const replay *r, const char *name);

/* Corrects the ⊕ of such a class. */
void replay_correct(replay *r, const snapshot *window, descriptor *sum);
