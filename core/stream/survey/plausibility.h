/* Checks that what was read from a sample can be what the fields mean, and that no field which
 * would change the figures has been passed over. */
#pragma once

#include "core/stream/survey/sample.h"

typedef struct {
    unsigned check; /* one bit, which is the same whenever this doubt arises */
    bool certain;   /* the figures would be wrong, and the user has not said that it is meant */
    const char *text;
} doubt;

typedef void doubt_fn(void *context, doubt d);

void plausibility_check(const log_rules *rules, const log_sample *sample, doubt_fn *on_doubt,
                        void *context);
