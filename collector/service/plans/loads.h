/* Watches each class's load at each POP for a change since the last plan.
 *
 * A window that still lacks a server or a part reads low. So a class's load is the higher of its
 * POP's last two windows: a rise shows at once, and a fall once it has lasted for both. */
#pragma once

#include <jansson.h>

#include "collector/store/state/plans.h"
#include "core/descriptor/snapshot.h"

typedef struct plans_loads plans_loads;

/* Starts from the loads that were last saved. */
plans_loads *plans_loads_open(store *db);
void plans_loads_free(plans_loads *l);

/* Takes a merged window. One older than the POP's last two is ignored, and so is one that is well
 * past `newest_s`, the fleet's newest time. */
void plans_loads_add(plans_loads *l, const char *pop, const snapshot *merge, int64_t newest_s);

/* The POP's largest change of more than `threshold`, as a share of the load that was planned for:
 * {pop, class, planned_bps, load_bps}, or NULL. A change of under 1% of the POP's load is noise. */
json_t *plans_loads_change(const plans_loads *l, const char *pop, double threshold);

/* Takes the present loads for those that were planned for. */
void plans_loads_mark(plans_loads *l);
/* Saves the marked loads. */
void plans_loads_save(const plans_loads *l, store *db);
