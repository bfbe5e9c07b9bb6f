/* A log that is read a second time, as after an agent's state directory was deleted, comes as a new
 * stream of the same server. Where one stream's requests are all in another's, its snapshots are
 * marked `repeated`: they stay, since a later part may turn the comparison round, but count
 * nowhere. */
#pragma once

#include "collector/store/windows.h"

/* Compares the stream of a snapshot that was just stored with its server's other streams at that
 * time. Adds the windows whose marks change to `changed`, and returns whether this one is a repeat.
 */
bool rescans_review(store *s, int64_t server_id, const snapshot *head, window_list *changed);
