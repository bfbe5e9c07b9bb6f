/* Takes one class out of a list of classes, window after window. Where its traffic is, and whether
 * it is there at all, is judged by the volumes and the samples, whatever the classes are called. */
#pragma once

#include "collector/calculus/operators.h"
#include "core/base/text.h"

/* It owns them. */
typedef struct {
    descriptor *at;
    size_t count;
} descriptor_list;

/* Takes over what `d` owns. */
void descriptor_list_add(descriptor_list *list, descriptor d);
void descriptor_list_free(descriptor_list *list);

/* What the windows so far have shown. Starts zeroed. */
typedef struct {
    text_list holders; /* the classes in which its traffic was found */
    volume wanted, lacking;
    double objects, missing; /* its sampled objects, and those that the list lacks */
    double staying;          /* those that the list has more requests for */
} removal;

/* If its traffic is spread over several classes, they become one, named `a+b`. With `optional`,
 * traffic that no sample shows to be in the list is taken to be out already. */
void removal_apply(removal *r, calculus *c, const snapshot *window, descriptor_list *from,
                   const descriptor *part, bool optional);

/* Fails if the traffic is not in the list. Before the `last` window, only if that is beyond doubt.
 */
bool removal_check(const removal *r, const char *name, bool last, error *err);

/* Whether much of its catalogue is still used by what remains, which ⊖ assumes it is not. */
bool removal_leaves_objects(const removal *r);

void removal_clear(removal *r);
