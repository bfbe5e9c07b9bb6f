/* Where each class enters the network, and from what kind of neighbour: the table
 * `class[,ingress][,transit][,pop][,share]`, which turns snapshots into flows. */
#pragma once

#include <jansson.h>

#include "collector/plan/place/problem.h"

typedef struct place_ingress place_ingress;

extern const sheet_column place_ingress_columns[];
/* It borrows `pops`. */
place_ingress *place_read_ingress(const sheet *s, const place_pops *pops, error *err);
void place_ingress_free(place_ingress *table);

/* One bit a second of a class to a POP, by the rows that name both, else the class alone, else the
 * class `*` in the same order. If there are none, or `table` is NULL, it is false, and the traffic
 * comes from a provider at the POP itself. */
bool place_ingress_flow(const place_ingress *table, const char *class_name, size_t pop,
                        place_flow *unit);

/* The rows, as they were understood. `table` may be NULL. */
json_t *place_ingress_json(const place_ingress *table);
