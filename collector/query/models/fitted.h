/* The cache models that agents fitted, as their snapshots or a collector's store have them. */
#pragma once

#include "collector/query/subject.h"
#include "core/model/miniature/label.h"

/* One server's model, from the time that it took hold. */
typedef struct {
    char *pop, *server;
    model_label label;
    bool is_latest;  /* of that server */
    double requests; /* in the selected snapshots that have it; 0 from a store */
} fitted_period;

/* Starts zeroed. */
typedef struct {
    fitted_period *periods; /* by server, then in order of time */
    size_t count;
} fitted_answer;

/* From a store it has each selected server's latest model, and the changes in the selected time.
 * Clear the answer whether or not this succeeds. */
bool fitted_query(const subject *s, fitted_answer *a, provenance *p, error *err);
/* Only the periods that began with a change. None is marked as the latest. */
bool fitted_changes_query(store *s, const selection *which, fitted_answer *a, error *err);
void fitted_answer_clear(fitted_answer *a);

/* For a caller that reads the snapshots itself: each of them, and then the end. */
void fitted_add(void *answer, const snapshot *s);
void fitted_finish(fitted_answer *a);
