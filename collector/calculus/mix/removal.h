/* Subtracts one class from a list of classes, window after window. The volumes and the samples
 * show which classes of the list contain its traffic, if any do, whatever their names are. */
#pragma once

#include "collector/calculus/operators.h"
#include "collector/calculus/tallies.h"
#include "core/base/text.h"

/* What the windows so far have shown. Starts zeroed. */
typedef struct {
    text_list containing; /* the classes in which its traffic was found */
    volume wanted, lacking;
    double objects, missing; /* its sampled objects, and those that the list lacks */
    double still_used;       /* those that the list has more requests for */
} removal;

/* If its traffic is spread over several classes, they become one, named `a+b`. With `optional`,
 * traffic that the samples do not find in the list is taken to be removed already. */
void removal_apply(removal *r, const snapshot *window, descriptor_list *from,
                   const descriptor *part, bool optional);

/* Fails if the traffic is not in the list. Before the `last` window, only if that is beyond doubt.
 */
bool removal_check(const removal *r, const char *name, bool last, error *err);

/* Whether much of its catalogue is still used by what remains, which ⊖ assumes it is not. */
bool removal_leaves_objects(const removal *r);

void removal_clear(removal *r);
