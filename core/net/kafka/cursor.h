/* Follows one partition's offsets, and finds what is missing from them. Private to this folder. */
#pragma once

#include "core/net/kafka.h"

typedef struct {
    kafka_position at;
    bool verifying; /* the message before at.next is being fetched again, to compare its mark */
} kafka_cursor;

/* A message, or with a mark of 0 the partition's end. */
typedef struct {
    int64_t offset;
    uint64_t mark;
    int64_t log_start; /* the partition's first offset now, or negative if it is not known */
    bool uncompacted;  /* the topic is known not to be compacted */
} kafka_fetched;

typedef enum {
    CURSOR_NEW,    /* the cursor is now past it */
    CURSOR_SEEN,   /* it was read before */
    CURSOR_REWIND, /* the log is not the one that was read. Fetch from kafka_cursor_restart() */
} cursor_step;

/* The offset to fetch from, or KAFKA_START or KAFKA_END. */
int64_t kafka_cursor_restart(kafka_cursor *c);

/* Adds any gaps to the batch, whose array of them grows by MEM_PUSH. */
cursor_step kafka_cursor_step(kafka_cursor *c, kafka_fetched got, kafka_batch *batch);
