/* Empties the spool into an output, a segment at a time, and tries again for as long as it takes.
 */
#pragma once

#include "agent/ship/output.h"
#include "agent/state/spool.h"
#include "core/base/notice.h"

typedef struct {
    uint64_t delivered_bytes, failures;
} shipper_counts;

/* Starts zeroed, but for `spool`. */
typedef struct {
    spool *spool;
    output *output;
    bool busy;
    size_t sending_bytes;
    uint64_t retry_at_ms, failing_since_ms;
    shipper_counts counts;
    double delivered_at_s; /* by the wall clock; 0 if it never has */
    error failure;         /* of the last try; else of ERROR_NONE */
    notice_limit failure_limit;
} shipper;

/* Takes over an output, and closes the one before. NULL only closes it. */
void shipper_use(shipper *s, output *o);

/* Sends the next segment, unless one is under way or a retry is not yet due. Call it often. */
void shipper_poll(shipper *s);

/* Makes a retry due now. */
void shipper_hurry(shipper *s);

/* Why snapshots are not getting through, or NULL. */
const char *shipper_trouble(const shipper *s);
