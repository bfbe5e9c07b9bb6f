/* A class's reuse, span and depth cells and its `held`, rounded, as columns. The numbers in cells.c
 * are part of the stored format. */
#pragma once

#include "collector/store/thin/columns.h"
#include "core/descriptor/descriptor.h"

/* Moves them out of the descriptor. `size_point_count` is the length of `held`. Weights are
 * rounded `fineness` times as finely as by default, from 1 to 16. */
void cells_put(column_set *c, descriptor *d, size_t size_point_count, unsigned fineness);

/* Puts them back, into a descriptor that cells_put() left. */
void cells_get(column_set *c, descriptor *d, size_t size_point_count);
