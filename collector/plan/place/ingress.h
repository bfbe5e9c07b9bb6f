/* Where each class enters the network, and from what kind of neighbour: the table
 * `class[,ingress][,transit][,pop][,share]`, which turns snapshots into flows. */
#pragma once

#include <jansson.h>

#include "collector/plan/place/problem.h"

typedef struct place_ingress place_ingress;

/* It borrows `pops`. */
place_ingress *place_read_ingress(sheet_input input, const place_pops *pops, notes *messages,
                                  error *err);
void place_ingress_free(place_ingress *table);

/* Sets `unit` to the flow of 1 bps of a class to a POP. It uses the rows that name both, or else
 * those that name the class alone, and then tries the class `*` in the same way. If no row matches,
 * or `table` is NULL, it returns false and the traffic comes from a provider at the POP itself. */
bool place_ingress_flow(const place_ingress *table, const char *class_name, size_t pop,
                        place_flow *unit);

/* The rows, as they were understood. `table` may be NULL. */
json_t *place_ingress_json(const place_ingress *table);
