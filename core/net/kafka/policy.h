/* A topic's cleanup.policy, which is asked for again each minute. Private to this folder. */
#pragma once

#include "core/net/kafka/client.h"

/* Starts zeroed. */
typedef struct {
    bool answered; /* the first request is over, whatever came of it */
    bool known;
    error compaction; /* its kind is ERROR_NONE unless the topic is compacted */
    rd_kafka_queue_t *reply;
    uint64_t ask_at_ms;
    notice_limit limit;
    bool told_of_denial;
} kafka_policy;

/* Sends the request if it is due, and takes the reply if it has come. It does not wait. */
void kafka_policy_poll(kafka_policy *p, kafka_client *client);

/* Makes a request due now, and gives up any other. Call it before the handle is destroyed. */
void kafka_policy_reset(kafka_policy *p);
