/* What one sampled request adds to its class's tally: the cause of its miss, and how it fares in
 * each trial. The log decides whether it missed. Where the log has no cache status, the model does.
 */
#pragma once

#include "core/model/causes/live/objects.h"

/* The requests of one class, by the TTL of each. */
typedef struct {
    double requests[TRIAL_TTLS], longest_s[TRIAL_TTLS]; /* up to each TTL that is tried */
} ttl_bands;

/* Zeroed, it is empty. Its amounts are estimates from the sample. */
typedef struct {
    miss_tally tally;
    ttl_bands ttls;
} class_tally;

/* `today` is the key that the server has for the request, and `object` the one that it would have
 * without its needless parameters. Either may be outside the sample. */
void judge_request(object_sample *s, const request *r, int64_t time_us, uint64_t today,
                   uint64_t object, class_tally *into);

void judge_purge(object_sample *s, const request *purge);
