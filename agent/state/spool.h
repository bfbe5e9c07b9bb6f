/* Snapshots on disk, from their checkpoint until their delivery is confirmed.
 *
 * They are in segments: ordinary snapshot files, named FIRST-LAST.fd by a range of the spool's own
 * numbers. Segments are shipped whole and in order, so only the oldest can ever have been sent, and
 * any others may be merged to keep under the cap. */
#pragma once

#include <stdint.h>

#include "core/base/buffer.h"

typedef struct spool spool;

/* Segments numbered from `next` on were never committed, and are removed. UINT64_MAX keeps all. */
spool *spool_open(const char *directory, uint64_t next, error *err);
void spool_close(spool *s);

void spool_set_limits(spool *s, double cap_bytes, size_t frame_bytes);

/* Writes frames as new segments, which are not shipped until they are committed. Whether or not it
 * fails, one of the two below must follow. */
bool spool_stage(spool *s, const buffer *frames, error *err);
void spool_commit(spool *s);
void spool_roll_back(spool *s);

/* The number that a checkpoint must hold to commit what is staged. */
uint64_t spool_next(const spool *s);

/* Fills an empty buffer with the oldest segment. False if there is none, or it cannot be read. */
bool spool_peek(spool *s, buffer *frames);

/* Each removes the oldest segment. The last 32 that were refused are kept in refused/. */
void spool_delivered(spool *s);
void spool_refused(spool *s, const char *why);

/* When the oldest segment was written, by the wall clock; 0 if there is none. */
double spool_oldest_s(const spool *s);

typedef struct {
    size_t segments;
    double bytes; /* in whole blocks */
    uint64_t merges, refusals;
} spool_state;

spool_state spool_inspect(const spool *s);
