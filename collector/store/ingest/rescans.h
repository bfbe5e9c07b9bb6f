/* A log that is read a second time, as after an agent's state directory was deleted, comes as a new
 * stream of the same server. Snapshots whose requests are all in another stream are marked
 * `repeated`: they stay while their window does, since a later part may turn the comparison round,
 * but count nowhere. One that only starts with another stream's last requests is trimmed. */
#pragma once

#include "collector/store/windows.h"

/* Compares the stream of a snapshot that was just stored with its server's other streams at that
 * time. Adds the windows that change to `changed`, and returns whether this one has requests that
 * came before. */
bool rescans_review(store *s, int64_t server_id, const snapshot *head, window_list *changed);
