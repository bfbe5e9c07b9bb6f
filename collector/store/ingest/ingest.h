/* Takes frames into the store so that each line counts once, however often and in whatever order it
 * comes. Reading a batch needs no store and suits any thread; storing it is for the writer. */
#pragma once

#include "collector/store/windows.h"
#include "core/descriptor/quality.h"

enum { INGEST_MAX_FRAMES = 20000, INGEST_ASIDE_COUNT = 1000, INGEST_ASIDE_BYTES = 128 << 20 };

typedef enum {
    INGEST_STORED,
    INGEST_DUPLICATE,   /* its numbers were all counted before */
    INGEST_SECOND_SCAN, /* another stream gave the same requests */
    INGEST_DOUBTED,     /* its time is not believed: see doubted.h */
    /* The rest are refused, and set aside as they came. */
    INGEST_DAMAGED,
    INGEST_OVERSIZED,
    INGEST_NEWER,    /* of a version that this program cannot read */
    INGEST_CONFLICT, /* it can be neither added to what is stored nor put in its place */
    INGEST_OUTCOMES
} ingest_outcome;

/* Also the names of the store's counters. */
extern const char *const ingest_outcome_names[INGEST_OUTCOMES];

typedef struct {
    const char *bytes; /* the caller's */
    size_t length;
    char *origin; /* where it came from, for the operator */
    ingest_outcome outcome;
    char *why;      /* of any outcome past INGEST_DUPLICATE */
    snapshot *head; /* NULL if it could not be read */
    snapshot_row row;
    log_quality quality;
    uint64_t fingerprint; /* equal for two scans of the same lines */
} ingest_item;

/* Zeroed, it is empty. */
typedef struct {
    ingest_item *items;
    size_t count;
} ingest_batch;

/* Adds the frames of a message, a body or a file, which must outlive the batch. What cannot be read
 * is an item too, so it always adds at least one. */
void ingest_read(ingest_batch *batch, const void *bytes, size_t length, double max_frame_bytes,
                 const char *origin);
void ingest_clear(ingest_batch *batch);

typedef struct {
    double now_s;
    double merge_delay_s; /* how long a window waits for servers that the one before it had */
    double retention_s;
} ingest_rules;

/* Decides each item's outcome, inside the caller's transaction. It then reviews what is stored by
 * what the batch has shown of the servers' clocks, so an empty batch does just that. */
void ingest_store(store *s, ingest_batch *batch, const ingest_rules *rules);

/* Repairs the store after a frame did not decode: a merge is made again, and a snapshot is set
 * aside and taken out of the ledger, so that it can be sent again. Inside the caller's transaction.
 */
void ingest_repair(store *s, int64_t frame, double now_s);

/* A message that was set aside. */
typedef struct {
    int64_t id, length;
    double at_s;
    const char *origin, *reason, *detail;
} ingest_aside;

/* Visits each, the newest first. */
void ingest_each_aside(store *s, void (*visit)(void *context, const ingest_aside *), void *context);
/* Appends its bytes, or is false if it is not kept. */
bool ingest_read_aside(store *s, int64_t id, buffer *out);
