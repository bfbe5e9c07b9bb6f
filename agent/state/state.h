/* The state directory, which makes the count exact across any crash.
 *
 * A commit writes the snapshotter's frames to the spool, and then renames a checkpoint that holds
 * the stack, the inputs' positions and the spool's next number. A restart removes the segments that
 * the checkpoint does not know, and reads their lines again. Nothing is shipped before its commit,
 * so an id never stands for two different snapshots.
 *
 *     lock  checkpoint  positions  journal  spool/  refused/
 *
 * `positions` repeats the checkpoint without the stack. If the checkpoint is damaged, it still says
 * which lines have been counted. */
#pragma once

#include <jansson.h>

#include "agent/snapshotter.h"
#include "agent/state/journal.h"
#include "agent/state/spool.h"

typedef struct {
    char *directory;
    int lock_fd;
    uint64_t serial; /* of the last commit */
    json_t *inputs;  /* their positions at the last commit; NULL if there was none */
    spool *spool;
    journal *journal;
} state;

/* Locks the directory, which is made if need be, and brings a configured snapshotter up to where
 * the last agent stopped. Even after a failure, call state_close(). */
bool state_open(state *s, const char *directory, snapshotter *maker, error *err);
void state_close(state *s);

/* Takes ownership of `inputs`, and moves the frames to the spool. A failure changes nothing. */
bool state_commit(state *s, snapshotter *maker, json_t *inputs, error *err);
