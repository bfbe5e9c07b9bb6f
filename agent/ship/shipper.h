/* Sends the spool's segments to an output, one at a time, and retries without limit. */
#pragma once

#include "agent/ship/output.h"
#include "agent/state/spool.h"
#include "core/base/notice.h"

typedef struct {
    uint64_t delivered_bytes, failures;
} shipper_counts;

/* Starts zeroed, but for the first two. */
typedef struct {
    spool *spool;
    double overdue_after_s;
    output *output;
    bool busy;
    size_t sending_bytes;
    uint64_t retry_at_ms, failing_since_ms;
    shipper_counts counts;
    double opened_at_s, delivered_at_s; /* by the wall clock; 0 if it never has */
    error failure;                      /* of the last attempt, or ERROR_NONE */
    error overdue;                      /* while the oldest snapshot has waited too long */
    notice_limit failure_limit, overdue_limit;
} shipper;

/* Takes ownership of an output, and closes the one before. NULL only closes it. */
void shipper_use(shipper *s, output *o);

/* Sends the next segment, unless one is under way or a retry is not yet due. Call it often. */
void shipper_poll(shipper *s);

/* Makes a retry due now. */
void shipper_retry_now(shipper *s);

/* How long the oldest undelivered snapshot has been in the spool, or 0. */
double shipper_backlog_age_s(const shipper *s);

/* Why snapshots are not getting through, or NULL. */
const char *shipper_trouble(const shipper *s);
