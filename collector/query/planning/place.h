/* Forward-cache placement, for the command and for the collector's scheduled plans. */
#pragma once

#include "collector/plan/place/ingress.h"
#include "collector/plan/place/place.h"
#include "collector/query/planning/loads.h"

/* What is known before any traffic is read. The caller sets all but the last two. */
typedef struct {
    place_settings settings;
    sheet_input pops_input, ingress_input; /* the second is optional */
    sheet_input flows_input;               /* if given, the subject is not read */
    bool ignore_ttls;                      /* see PLACE_IGNORE_TTLS */
    const config_node *section;            /* that holds the settings, for errors; or NULL */
    place_pops pops;
    place_ingress ingress;
} place_setup;

/* Checks the settings, which `set` has filled, and reads the POPs and the ingress table. Clear it
 * whether or not this fails. */
bool place_setup_read(place_setup *setup, const option_set *set, notes *messages, error *err);
void place_setup_clear(place_setup *setup);

/* Starts zeroed, and borrows the setup. */
typedef struct {
    place_problem problem;
    place_result result;
} place_answer;

/* Appends the traffic's loads. A POP that the setup lacks is an error, but in a store it is left
 * out with a warning. Clear the answer whether or not this fails. */
bool place_query(const subject *s, const place_setup *setup, place_answer *a, class_loads *loads,
                 provenance *p, error *err);
void place_answer_clear(place_answer *a);
