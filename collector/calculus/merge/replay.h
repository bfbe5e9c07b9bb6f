/* Replays the coordinated samples from window to window. It finds which classes have the same
 * objects on several servers, and corrects their ⊕ for that, for child caches, or for a share of
 * the users. */
#pragma once

#include "collector/calculus/merge/membership.h"
#include "collector/calculus/merge/merge.h"

typedef struct replay replay;

/* `settings` is copied. `members` must outlive the replay. */
replay *replay_new(const merge_settings *settings, const membership *members);
replay *replay_copy(const replay *r, const membership *members);
void replay_free(replay *r);

/* Plays one window. `window` has the times of all the caches together. */
void replay_play(replay *r, const snapshot *window, const cache_set *caches,
                 const member_id *entries, merge_findings *findings);

/* Corrects the ⊕ of a class in the window that was played. False if it needs no correction. */
bool replay_correct(replay *r, const snapshot *window, descriptor *sum);
