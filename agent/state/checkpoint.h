/* The checkpoint file. Renaming it into place commits the agent's work. Version 1 is:
 *
 *     cacheprint checkpoint 1 \n
 *     the head, as one line of JSON \n
 *     the profiler's saved state, if any
 *     XXH3-64 of all the above, little-endian
 */
#pragma once

#include <jansson.h>

#include "core/model/profiler.h"

/* `p` may be NULL, for a file with a head alone. */
bool checkpoint_write(const char *directory, const char *name, const json_t *head, profiler *p,
                      error *err);

typedef enum {
    CHECKPOINT_OK,
    CHECKPOINT_ABSENT,
    CHECKPOINT_DAMAGED,
    CHECKPOINT_UNUSABLE, /* from a later release, or unreadable: it may still be intact */
} checkpoint_status;

typedef struct {
    json_t *head;
    FILE *rest; /* at the profiler's state */
} checkpoint;

/* Verifies the whole file. The last two statuses fill `err`. Close it whatever the status. */
checkpoint_status checkpoint_open(checkpoint *c, const char *directory, const char *name,
                                  error *err);
void checkpoint_close(checkpoint *c);
