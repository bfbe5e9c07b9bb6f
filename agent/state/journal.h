/* The records that came since the last checkpoint from inputs that cannot be read again: pipes and
 * syslog. It holds numbers and class names, and no text of the log.
 *
 * It is written and not synced, so it survives the agent's death, and not the machine's. An entry
 * is a length, a checksum, the names of new classes, and the records. The checksum is seeded with
 * the format's version and the checkpoint's serial number, so entries of any other fail it. */
#pragma once

#include "core/base/error.h"
#include "core/stream/classes.h"
#include "core/stream/request.h"

typedef struct journal journal;

/* Replays the entries that follow checkpoint `serial` into `sink`. New entries go after them. */
journal *journal_open(const char *directory, uint64_t serial, class_table *classes,
                      request_sink *sink, void *context, error *err);
void journal_close(journal *j);

/* After a failed write it appends nothing until journal_restart(). */
void journal_append(journal *j, const class_table *classes, const request *requests, size_t count);

/* Empties it, once checkpoint `serial` holds all that it had. */
void journal_restart(journal *j, uint64_t serial);

uint64_t journal_bytes(const journal *j);
