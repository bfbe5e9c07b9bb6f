/* How well a log was understood: the lines that could not be read, and the bytes that got no class
 * of their own. The agent, the collector and the commands all warn by these rules. */
#pragma once

#include "core/descriptor/snapshot.h"

/* Each is a sum. */
typedef struct {
    double lines, unreadable_lines; /* malformed or too long */
    double bytes, other_bytes;      /* of all classes, and of the class `other` */
} log_quality;

log_quality quality_of(const snapshot *s);

/* Moves `recent` on to a later snapshot. It then covers that snapshot's window, and as much of what
 * came before as a window of few lines needs to give a steady share. */
void quality_follow(log_quality *recent, const log_quality *next, bool same_window);

/* NAN if there is no line. */
double quality_skipped_share(const log_quality *q);

/* Whether there are lines, and none can be read. */
bool quality_reads_nothing(const log_quality *q);

/* Each says what is wrong and what to do, or is NULL if nothing is. The caller frees it. */
char *quality_skipping_warning(const log_quality *q);
char *quality_other_warning(const log_quality *q);
