/* The eviction age of a mix, and each class's bytes in it, at every size. */
#pragma once

#include "collector/calculus/rows.h"

/* Replaces the snapshot's `size_points` and `eviction_age_s`, and each class's `held`. The classes'
 * `depths` must be filled already, and `classes` has their rows. */
void size_points_fill(snapshot *s, const rows *const *classes);
