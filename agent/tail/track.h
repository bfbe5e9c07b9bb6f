/* How far one generation of a log has been read. A track follows the text, not the file: through a
 * rename, into the copy that is made before a truncation, and into the compressed form. */
#pragma once

#include <jansson.h>

#include "agent/intake.h"
#include "agent/tail/listing.h"
#include "agent/tail/signature.h"

enum {
    TRACK_MARK_BYTES = 1024,
    TRACK_SCRATCH_BYTES = TRACK_MARK_BYTES + LOG_MAX_LINE_BYTES + 2 + LOG_PADDING,
};

typedef struct {
    uint64_t offset;
    uint64_t mark; /* a hash of the bytes just before it, by which every read is checked */
    bool in_long_line;
} track_place;

typedef struct {
    /* What a checkpoint keeps. */
    char *path, *pattern;
    uint64_t device, inode;
    signature signature;
    track_place place;
    uint64_t taken; /* records past `place` that have been handed over */
    bool finished;  /* there is no more to it, whatever `place` says */
    bool lost;      /* its file has gone, and no successor has been found */

    listing_role role;  /* ROLE_NONE while it is in no listing */
    struct stat closed; /* its file, when that was closed */
    uint64_t seen_ms;   /* when it, or a copy, was last in a listing */

    /* While it is open. */
    content *content;
    line_reader *reader;
    intake *intake;
    request *queue; /* the records from `place` to `next` */
    size_t queued, queue_room;
    track_place next;
    bool at_end; /* the last read reached the end of the file */
    bool cut;    /* which was a packed one's, and came too soon */
} track;

track *track_new(void);
void track_free(track *t);

json_t *track_save(const track *t);
/* NULL if it is not what track_save() gives. */
track *track_load(json_t *saved);

/* Goes on in this file, which it owns from now. */
void track_open(track *t, intake *in, content *c, const signature *s);
/* Hands over what is queued. */
void track_close(track *t);

/* Passes over all that the open file holds now: up to its last newline if it is live. */
void track_skip_to_end(track *t);

typedef enum { TRACK_DIFFERS, TRACK_SHORTER, TRACK_CONTINUES } track_likeness;

/* Whether a file has this track's text, and all of it that was read. */
track_likeness track_compare(const track *t, content *c, const signature *s);

/* Whether the track's own file still has what was last read from it. */
bool track_is_intact(const track *t, content *own);

/* Takes in what the open file's start now says. False if that is another text. */
bool track_refresh(track *t);

typedef enum { TRACK_OK, TRACK_REWRITTEN, TRACK_FAILED } track_status;

/* Queues the records of about `gulp` more bytes, of which there may be none. With `last`, a final
 * line needs no newline. Call it only when nothing is waiting. TRACK_FAILED sets errno. */
track_status track_read(track *t, char scratch[TRACK_SCRATCH_BYTES], size_t gulp, bool last);

static inline bool track_is_waiting(const track *t)
{
    return t->queued > t->taken;
}

/* The time of the first record that is waiting. */
static inline int64_t track_time_us(const track *t)
{
    return t->queue[t->taken].time_us;
}

/* Hands over the waiting records, up to the first that is later than `until_us`. */
void track_hand_over(track *t, int64_t until_us);
