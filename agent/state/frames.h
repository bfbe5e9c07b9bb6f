/* Encodes snapshots as frames small enough to ship, and merges frames to save space. */
#pragma once

#include "core/descriptor/codec.h"

enum {
    FRAMES_CLASS_BYTES = 16000, /* a frame has at most this much a class, besides popularity */
    FRAMES_MAX_BYTES = 900000,  /* for every output, so that a spool can go to any */
    FRAMES_MERGE_LEVELS = 3,    /* of merging: by the hour, by the day, and all into one */
};

/* Appends `s` as frames of at most `limit_bytes`, and frees it. Cells are joined until it fits; if
 * it has too many classes or too much popularity for that, it becomes several parts, which add.
 * Frames take the stream's numbers from `*next` on. */
void frames_pack(snapshot *s, uint64_t stream, uint64_t *next, size_t limit_bytes, buffer *out);

/* Joins neighbouring frames of one hour, day or any time, by `level` from 0. A joined frame has the
 * numbers and the totals of those that it replaces. What cannot be joined is kept as it is.
 * Popularity does not shrink by joining, so the last level leaves it out. */
void frames_merge(buffer *frames, int level, size_t limit_bytes);

/* Coarsens the frames that were compressed under a higher limit. Their numbers and totals stay. */
void frames_coarsen(buffer *frames, size_t limit_bytes);

/* The length of the frame at `offset`, or of all the rest if that is no whole frame. */
size_t frames_length_at(const buffer *frames, size_t offset);

/* Removes the frames that are damaged. False if there were any. */
bool frames_drop_damaged(buffer *frames);
