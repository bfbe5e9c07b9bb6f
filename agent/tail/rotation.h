/* Keeps a cursor for every generation of the logs, and after a rotation works out which file is
 * which. A file that has no cursor is one of three things:
 *
 *   a successor   it has the text of a cursor whose own file has gone, and reading goes on in it;
 *   a duplicate   it is a copy of a file that is still being read, and is ignored;
 *   new           it is read from its start, even if it was made and rotated between two scans. */
#pragma once

#include "agent/tail/cursor.h"

typedef struct {
    char *glob;      /* absolute */
    char *name;      /* the same, as valid UTF-8 */
    bool archive;    /* it names only files that were rotated away */
    bool unscanned;  /* never scanned before, so the files that it matches now are old */
    int64_t since_s; /* when it was first followed */
    size_t files;    /* in the last listing */
} rotation_pattern;

/* Starts zeroed, but for `intake`. */
typedef struct {
    intake *intake;
    rotation_pattern *patterns;
    size_t pattern_count;
    bool from_start;
    log_cursor **cursors;
    size_t count;
    text_list directories; /* of the last scan */
    error trouble;         /* about a file that the last scan could not open, or ERROR_NONE */
    notice_limit open_limit, loss_limit, truncation_limit;
} rotation_tracker;

void rotation_clear(rotation_tracker *r);

json_t *rotation_save(const rotation_tracker *r);
/* Before the first rotation_configure(). `saved` may be NULL. */
void rotation_load(rotation_tracker *r, json_t *saved, uint64_t now_ms);

/* Sets the patterns. Scan before reading again. */
void rotation_configure(rotation_tracker *r, const text_list *logs, const text_list *archives,
                        bool from_start);

/* Lists the directories. False if files moved meanwhile, and then it should be called again
 * soon. */
bool rotation_scan(rotation_tracker *r, uint64_t now_ms);

/* Closes a cursor's file, which was truncated or overwritten. */
void rotation_rewritten(rotation_tracker *r, log_cursor *cursor, uint64_t now_ms);

/* Counts and reports the cursors whose files have been missing since before `since_ms`. */
void rotation_report_losses(rotation_tracker *r, uint64_t since_ms);
