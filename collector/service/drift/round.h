/* One round of the drift detector over one POP. It loads the detector's state from the store, gives
 * it the snapshots that are ready, and saves the state with the alerts in one transaction. So
 * the collector keeps nothing in memory between rounds, and a restart loses or repeats no alert. */
#pragma once

#include "collector/drift/drift.h"
#include "collector/store/state/drift.h"

typedef struct {
    char *pop;
    drift_settings settings;
    double clock_s;       /* how far the fleet's logs have come; 0 if that is not known yet */
    double heard_after_s; /* a server that was heard after this wall time is still catching up */
    bool tick;            /* look for silent servers even if there is no new snapshot */

    /* What the work finds. */
    store_drift_blob *hours, *states;
    size_t hour_count, state_count;
    json_t *alerts; /* the latest of each, by id */
    json_t *events; /* each as it fired or resolved, in order */
    drift_counts counts;
    bool more; /* more snapshots may be waiting */
} drift_round;

/* A service_work_fn. */
bool drift_round_work(void *round, store *reader, error *err);

/* In the caller's transaction. */
void drift_round_store(const drift_round *r, store *db);

void drift_round_clear(drift_round *r);
