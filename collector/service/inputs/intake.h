/* What the ways in share: posts (posts.c), and Kafka topics and directories (module.c). */
#pragma once

#include "collector/service/service.h"
#include "collector/store/ingest/ingest.h"
#include "core/base/notice.h"

/* Starts zeroed. */
typedef struct {
    notice_limit limits[INGEST_OUTCOMES];
} intake_log;

/* Stores a batch, with all that the caller has written since sql_begin(), and warns of what was set
 * aside. If it fails, nothing was stored and the operator has been told. */
bool intake_commit(service *s, ingest_batch *batch, intake_log *log, error *err);
