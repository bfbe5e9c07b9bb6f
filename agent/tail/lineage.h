/* Keeps a track for every generation of the logs, and after any rotation works out which file is
 * which. A file is one of three things:
 *
 *   a successor   it has the text of a track whose own file has gone, and is read from there on;
 *   a twin        it is a copy of a file that is still being read, and is left alone;
 *   new           it is read from its start, as is a generation that came and went unseen.
 */
#pragma once

#include "agent/tail/track.h"

typedef struct {
    char *glob;      /* absolute */
    char *name;      /* the same, fit to be shown and stored */
    bool archive;    /* it names only files that were rotated away */
    bool fresh;      /* no checkpoint knows it, so what it matches now is old */
    int64_t since_s; /* when it was first followed */
    size_t files;    /* in the last listing */
} lineage_pattern;

/* Starts zeroed, but for `intake`. */
typedef struct {
    intake *intake;
    lineage_pattern *patterns;
    size_t pattern_count;
    bool from_start;
    track **tracks;
    size_t count;
    text_list directories; /* of the last scan */
    error trouble;         /* a file that the last scan could not open; else of ERROR_NONE */
    notice_limit open_limit, loss_limit, truncation_limit;
} lineage;

void lineage_clear(lineage *l);

json_t *lineage_save(const lineage *l);
/* Before the first lineage_configure(). `saved` may be NULL. */
void lineage_load(lineage *l, json_t *saved, uint64_t now_ms);

/* Sets the patterns. Scan before reading again. */
void lineage_configure(lineage *l, const text_list *logs, const text_list *archives,
                       bool from_start);

/* Looks at the directories. False if files moved meanwhile, so that it should look again soon. */
bool lineage_scan(lineage *l, uint64_t now_ms);

/* Lets go of a track's file, which now has another text. */
void lineage_rewritten(lineage *l, track *t, uint64_t now_ms);

/* Counts and reports the tracks whose files have been missing since before `since_ms`. */
void lineage_report_losses(lineage *l, uint64_t since_ms);
