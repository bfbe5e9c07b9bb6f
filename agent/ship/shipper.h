/* Sends the spool's segments to an output, one at a time, and retries without limit. */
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
    error failure;         /* of the last attempt, or ERROR_NONE */
    notice_limit failure_limit;
} shipper;

/* Takes ownership of an output, and closes the one before. NULL only closes it. */
void shipper_use(shipper *s, output *o);

/* Sends the next segment, unless one is under way or a retry is not yet due. Call it often. */
void shipper_poll(shipper *s);

/* Makes a retry due now. */
void shipper_retry_now(shipper *s);

/* Why snapshots are not getting through, or NULL. */
const char *shipper_trouble(const shipper *s);
