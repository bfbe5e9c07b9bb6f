/* The drift detector's saved state, its record of past hours, and its alerts. The store does not
 * read the bytes of the first two. Wherever a server is named, NULL is the POP as a whole. */
#pragma once

#include <jansson.h>

#include "collector/store/store.h"

/* If the stored bytes are of another layout, deletes them and the firing alerts. In a transaction.
 */
void store_set_drift_layout(store *s, uint64_t layout);

/* Adds the POPs that have snapshots to read, a firing alert about an agent, an orphan alert, or a
 * server whose state ends between the two times. */
void store_list_drift_pops(store *s, double from_s, double to_s, text_list *pops);

/* The least log time that the POP's servers have reached, or INFINITY. It leaves out a server whose
 * next window was due by `overdue_s`, unless it was heard after the wall time `heard_after_s`. */
double store_drift_horizon_s(store *s, const char *pop, double overdue_s, double heard_after_s);

typedef struct {
    int64_t frame, newest_s; /* a snapshot, and the newest time of its server */
} store_drift_snapshot;

/* The POP's next snapshots that follow their server's saved state and end by `horizon_s`, in a
 * feed's order. They span 12 hours at most. The caller frees the array. */
store_drift_snapshot *store_drift_snapshots(store *s, const char *pop, double horizon_s,
                                            size_t *count);

typedef struct {
    char *server;
    int64_t time_s; /* an hour's start, or the end of the last window that a state has seen */
    buffer bytes;
    const char *verdict; /* a state's, on that window; a string constant */
} store_drift_blob;

void store_save_drift_state(store *s, const char *pop, const store_drift_blob *state);
/* Visits the states of the POP's servers by name, and then its own. */
void store_each_drift_state(store *s, const char *pop,
                            void (*visit)(void *context, const char *server, const buffer *state),
                            void *context);
/* The latest time of any state, or 0. */
int64_t store_drift_until_s(store *s);
/* After snapshots were taken back: each watch that has read past its servers' newest times goes on
 * from there. It keeps its earlier hours, and loses its state. `only_pop` may be NULL. */
void store_rewind_drift(store *s, const char *only_pop);
/* The firing alerts of the POP's watches that have so lost their state. A new reference. */
json_t *store_list_orphan_alerts(store *s, const char *pop);
/* How many servers' states have that verdict, and reach `since_s`. */
int64_t store_count_drift_servers(store *s, const char *verdict, double since_s);

/* Also deletes that server's hours from over DRIFT_MEMORY_S before. */
void store_save_drift_hour(store *s, const char *pop, const store_drift_blob *hour);
/* Appends the hour, if it is stored. */
void store_read_drift_hour(store *s, const char *pop, const char *server, int64_t start_s,
                           buffer *out);

/* Deletes what is kept for servers that have left the store, and the POP's old resolved alerts. */
void store_expire_drift(store *s, const char *pop, double clock_s);

/* Takes what alert_json() made, in place of any alert with its id. */
void store_save_alert(store *s, const json_t *a);

enum { ALERTS_ALL, ALERTS_FIRING, ALERTS_RESOLVED };

/* Zeroed, it selects all. A server's alerts include its POP's, which stand for its own. */
typedef struct {
    selection which; /* alerts that were firing at some time in it */
    const char *id, *class_name, *kind;
    int state;
} alert_filter;

typedef struct {
    int64_t total, firing;
} alert_counts;

alert_counts store_count_alerts(store *s, const alert_filter *filter);
/* Those that are firing first, and then the newest first. A new reference. */
json_t *store_list_alerts(store *s, const alert_filter *filter, int64_t limit);
