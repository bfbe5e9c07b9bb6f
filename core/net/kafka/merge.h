/* Puts the messages of several partitions back in the order in which they were produced. Private to
 * this folder.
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
    struct partition_queue *queues;
    size_t count, held_bytes;
} kafka_merge;

/* Each is for a partition that the consumer has gained, or lost with all that it holds of it. */
void kafka_merge_open(kafka_merge *l, int32_t partition, uint64_t now_ms);
void kafka_merge_close(kafka_merge *l, int32_t partition);
void kafka_merge_clear(kafka_merge *l);

/* Takes over a message or a partition's end. False, for any other event, leaves it the caller's. */
bool kafka_merge_put(kafka_merge *l, rd_kafka_message_t *m, uint64_t now_ms);

/* The earliest message, or NULL if there is none or it must wait. A partition's end has no time,
 * and comes straight after its last message. */
rd_kafka_message_t *kafka_merge_take(kafka_merge *l, uint64_t now_ms);
