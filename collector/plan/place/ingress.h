/* Where each class enters the network, and from what kind of neighbour: the table
 * `class[,ingress][,transit][,pop][,share]`, which turns snapshots into flows. */
#pragma once

#include <jansson.h>

#include "collector/plan/place/problem.h"

/* Zeroed, it has no rows. */
typedef struct {
    const place_pops *pops;     /* borrowed */
    struct place_route *routes; /* by class, then POP */
    size_t count;
} place_ingress;

/* Clear the table whether or not this fails. */
bool place_read_ingress(sheet_input input, const place_pops *pops, place_ingress *t,
                        notes *messages, error *err);
void place_ingress_clear(place_ingress *table);

/* Sets `unit` to the flow of 1 bps of a class to a POP. It uses the rows that name both, or else
 * those that name the class alone, and then tries the class `*` in the same way. If no row matches,
 * it returns false and the traffic comes from a provider at the POP itself. */
bool place_ingress_flow(const place_ingress *table, const char *class_name, size_t pop,
                        place_flow *unit);

/* The rows, as they were understood. */
json_t *place_ingress_json(const place_ingress *table);
