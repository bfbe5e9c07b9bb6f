/* Snapshots whose time is doubted (clock.h). They are kept apart from the windows for two days, and
 * are the first to go when the store is full. Changes join the caller's transaction. */
#pragma once

#include "collector/store/clock.h"
#include "collector/store/ingest/ingest.h"

enum { DOUBTED_KEPT_S = 2 * DAY_S };

void doubted_add(store *s, const ingest_item *item, const clock_verdict *verdict, double now_s);

/* These two move stored snapshots here, and add the windows that lose them to `changed`. */
void doubted_retract(store *s, const clock_suspects *which, double now_s, window_list *changed);
/* Those that start more than `lead_s` after both `now_s` and their own arrival. */
void doubted_retract_future(store *s, double lead_s, double now_s, window_list *changed);

/* Takes out one that came in the last hour and was doubted only for a lead of up to `lead_s`.
 * Appends its frame and returns its server's id, or 0 if there is none. */
int64_t doubted_take_believed(store *s, double lead_s, double now_s, buffer *frame);

/* Deletes up to `most` that came before a wall time, the oldest first. Returns how many. */
int64_t doubted_delete(store *s, double before_s, int most);

/* A server's doubted snapshots that have one reason. */
typedef struct {
    const char *pop, *server, *reason;
    int64_t snapshots, since_s, until_s; /* the times are those that they claim */
    double requests, bytes;
} doubted_group;

void doubted_each(store *s, void (*visit)(void *context, const doubted_group *), void *context);
