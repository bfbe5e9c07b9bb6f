/* What waits to be sent: messages for webhooks and topics, and merges for a central collector. */
#pragma once

#include "collector/store/store.h"

enum { OUTBOX_MOST_PER_URL = 1000, OUTBOX_LONGEST_WAIT_S = 7 * DAY_S };

typedef struct {
    int64_t id;
    char *url, *key, *body;
} store_message;

/* Adds a message, and drops the oldest that are past the limits above. Returns how many those are.
 */
int64_t store_outbox_add(store *s, const char *url, const char *key, const char *body,
                         double now_s);
/* The oldest message of the first URL after `after`, if any. The caller frees its three strings. */
bool store_outbox_next(store *s, const char *after, store_message *out);
/* False if it was dropped before. */
bool store_outbox_remove(store *s, int64_t id);
int64_t store_outbox_length(store *s);

/* Frames are numbered in the order in which they are stored. */
int64_t store_last_merge_frame(store *s);
/* Up to `most` frames of merges that other collectors stored after frame `*after`, in order. It
 * moves that past them. */
size_t store_list_others_merges(store *s, int64_t *after, int64_t *frames, size_t most);

typedef struct {
    int64_t window, version, frame, frame_bytes;
    char *pop; /* for the caller to free */
} store_merge;

/* Up to `most` merges that the central collector has not confirmed, the oldest first. */
size_t store_list_unpublished(store *s, store_merge *out, size_t most);
int64_t store_count_unpublished(store *s);
void store_mark_published(store *s, const store_merge *merge);
/* If the URL is not the last one's, every merge is unpublished again. */
void store_set_destination(store *s, const char *url);
