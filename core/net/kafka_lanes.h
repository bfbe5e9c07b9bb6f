/* Puts the messages of several partitions back in the order in which they were produced. Private to
 * core/net.
 *
 * A backlog is fetched a megabyte of one partition at a time, which would shuffle a log by
 * thousands of lines. So the earliest message waits until each partition has shown its next one or
 * its end. It does not wait for a partition that is silent for seconds, or past a bound on memory.
 */
#pragma once

#include <librdkafka/rdkafka.h>
#include <stdbool.h>

/* Starts zeroed. */
typedef struct {
    struct kafka_lane *lanes;
    size_t count, held_bytes;
} kafka_lanes;

/* Each is for a partition that the consumer has gained, or lost with all that it holds of it. */
void kafka_lanes_open(kafka_lanes *l, int32_t partition, uint64_t now_ms);
void kafka_lanes_close(kafka_lanes *l, int32_t partition);
void kafka_lanes_clear(kafka_lanes *l);

/* Takes over a message or a partition's end. False, for any other event, leaves it the caller's. */
bool kafka_lanes_put(kafka_lanes *l, rd_kafka_message_t *m, uint64_t now_ms);

/* The earliest message, or NULL if there is none or it must wait. */
rd_kafka_message_t *kafka_lanes_take(kafka_lanes *l, uint64_t now_ms);
