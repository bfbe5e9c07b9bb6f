/* How far one generation of a log has been read. A cursor follows the text, not the file: through a
 * rename, into the copy that is made before a truncation, and into the compressed form. */
#pragma once

#include <jansson.h>

#include "agent/intake.h"
#include "agent/tail/listing.h"
#include "agent/tail/signature.h"

enum {
    CURSOR_HASHED_BYTES = 1024,
    CURSOR_SCRATCH_BYTES = CURSOR_HASHED_BYTES + LOG_MAX_LINE_BYTES + 2 + LOG_PADDING,
};

typedef struct {
    uint64_t offset;
    uint64_t hash; /* of the bytes just before it; each read checks it */
    bool in_long_line;
} cursor_position;

typedef struct {
    /* What a checkpoint keeps. */
    char *path, *pattern;
    uint64_t device, inode;
    signature signature;
    cursor_position position;
    uint64_t emitted; /* records past `position` that have been passed on */
    bool finished;    /* nothing more will be read, wherever `position` is */
    bool lost;        /* its file has gone, and no successor has been found */

    listing_role role;  /* ROLE_NONE while it is in no listing */
    struct stat closed; /* the file's status when it was closed */
    uint64_t seen_ms;   /* when it, or a copy, was last in a listing */

    /* While it is open. */
    log_file *file;
    line_reader *reader;
    intake *intake;
    request *queue; /* the records from `position` to `next` */
    size_t queued, queue_room;
    cursor_position next;
    bool at_end;     /* the last read reached the end of the file */
    bool incomplete; /* that file is compressed, and ended too soon */
} log_cursor;

log_cursor *cursor_new(void);
void cursor_free(log_cursor *cursor);

json_t *cursor_save(const log_cursor *cursor);
/* NULL if it is not what cursor_save() gives. */
log_cursor *cursor_load(json_t *saved);

/* Continues in this file, and takes ownership of it. */
void cursor_open(log_cursor *cursor, intake *in, log_file *file, const signature *s);
/* Passes on the queued records first. */
void cursor_close(log_cursor *cursor);

/* Skips all that the open file holds now: up to its last newline if it is live. */
void cursor_skip_to_end(log_cursor *cursor);

typedef enum { CURSOR_DIFFERS, CURSOR_SHORTER, CURSOR_CONTINUES } cursor_match;

/* Whether a file has this cursor's text, and all of it that was read. */
cursor_match cursor_compare(const log_cursor *cursor, log_file *file, const signature *s);

/* Whether the cursor's own file still has what was last read from it. */
bool cursor_is_intact(const log_cursor *cursor, log_file *own);

/* Reads the open file's signature again. False if the file now has another text. */
bool cursor_refresh(log_cursor *cursor);

typedef enum { CURSOR_OK, CURSOR_REWRITTEN, CURSOR_FAILED } cursor_status;

/* Queues the records of about `chunk_bytes` more bytes, if there are any. With `last`, a final line
 * needs no newline. Call it only when nothing is waiting. CURSOR_FAILED sets errno. */
cursor_status cursor_read(log_cursor *cursor, char scratch[CURSOR_SCRATCH_BYTES],
                          size_t chunk_bytes, bool last);

static inline bool cursor_is_waiting(const log_cursor *cursor)
{
    return cursor->queued > cursor->emitted;
}

/* The time of the first record that is waiting. */
static inline int64_t cursor_time_us(const log_cursor *cursor)
{
    return cursor->queue[cursor->emitted].time_us;
}

/* Passes on the waiting records, up to the first that is later than `until_us`. */
void cursor_emit(log_cursor *cursor, int64_t until_us);
