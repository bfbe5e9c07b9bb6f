/* Follows log files through rotation, and passes on the records of all of them in time order.
 *
 * It reads only when asked, in large chunks, so a busy log does not wake it for each line. It
 * watches the directories as well as polling them, so as to open each file before it is deleted. */
#pragma once

#include <jansson.h>
#include <uv.h>

#include "agent/intake.h"

typedef struct {
    text_list logs;       /* paths or globs, which need not exist yet */
    text_list archives;   /* globs of rotated files that are not beside their logs */
    bool from_start;      /* of a pattern that was not followed before; else from its end */
    double rotate_wait_s; /* how long a rotated file must be unchanged before it is closed */
} tail_settings;

typedef struct tail tail;

/* Resumes at `saved`, which may be NULL. It follows nothing until it is configured. */
tail *tail_open(uv_loop_t *loop, intake *in, json_t *saved);
/* The memory is freed when the loop next runs. */
void tail_close(tail *t);

/* Finds the files and their positions, and reads nothing. It keeps no pointer into `settings`. */
void tail_configure(tail *t, const tail_settings *settings);

/* Looks for new and rotated files now. tail_read() does so about every second. */
void tail_scan(tail *t);

/* Reads for about this long at most. True if it stopped with more to read. */
bool tail_read(tail *t, uint64_t budget_ms);

/* For a run that is about to end: reports the losses that it would otherwise wait to confirm. */
void tail_report_losses(tail *t);

/* The positions just past the last record passed on: safe to checkpoint. */
json_t *tail_save(const tail *t);

typedef struct {
    size_t open_files;
    double behind_bytes; /* of plain files */
    const char *trouble; /* a file that cannot be read; else NULL */
    const char *missing; /* a pattern that matches nothing; else NULL */
} tail_state;

tail_state tail_inspect(const tail *t);
