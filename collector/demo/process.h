/* Runs Cacheprint's own programs, from the directory of the one that is running. A child is sent
 * SIGTERM if its parent dies. */
#pragma once

#include <stdio.h>
#include <sys/types.h>

#include "core/base/error.h"
#include "core/base/text.h"

typedef struct {
    pid_t id;    /* 0 once it has ended */
    FILE *input; /* its standard input, if that was asked for */
} process;

typedef struct {
    bool piped;           /* give it a pipe to read */
    const char *log_path; /* for all its output; NULL shares the parent's */
} process_streams;

/* `words` starts with "cacheprint" or "cacheprint-agent". */
bool process_start(process *p, const text_list *words, process_streams streams, error *err);

/* Closes its input and waits for it. Returns whether it exited with 0. */
bool process_wait(process *p);

/* Sends SIGTERM and waits, unless it has ended. */
void process_stop(process *p);

bool process_has_ended(process *p);
