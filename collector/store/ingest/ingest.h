/* Takes frames into the store so that each line counts once, however often and in whatever order it
 * comes. Reading a batch needs no store and suits any thread; storing it is for the writer. */
#pragma once

#include "collector/store/windows.h"

enum { INGEST_MAX_FRAMES = 20000, INGEST_ASIDE_COUNT = 1000, INGEST_ASIDE_BYTES = 128 << 20 };

typedef enum {
    INGEST_STORED,
    INGEST_DUPLICATE,   /* its numbers were all counted before */
    INGEST_SECOND_SCAN, /* another stream gave the very same window */
    /* The rest are set aside. */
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
    uint64_t print;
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

/* Settles each item's outcome, inside the caller's transaction. */
void ingest_store(store *s, ingest_batch *batch, const ingest_rules *rules);

/* Mends the store round a frame that no longer decodes: a merge is made again, and a snapshot is
 * set aside and forgotten, so that it can be sent again. Inside the caller's transaction. */
void ingest_mend(store *s, int64_t frame, double now_s);
