/* All of an agent's inputs, of whatever kind, as one. */
#pragma once

#include "agent/input/inlet.h"
#include "agent/tail/tail.h"

typedef struct {
    text_list names;
    tail_settings files; /* its `logs` is not used: the names that are files are taken for it */
    const kafka_settings *kafka;
} inputs_settings;

typedef struct {
    uv_loop_t *loop;
    intake *intake;
    tail *tail;
    bool has_files;
    inlet **streams;
    size_t stream_count;
    json_t *saved; /* the streams' positions, by name, for when they are opened */
} inputs;

/* Finds what is wrong without opening anything. A log that does not exist yet is not wrong. */
bool inputs_check(const inputs_settings *settings, error *err);

/* Resumes at `saved`, which may be NULL. There is no input until it is configured. */
void inputs_open(inputs *all, uv_loop_t *loop, intake *in, json_t *saved);
void inputs_close(inputs *all);

/* Opens what is new and closes what is gone. After a failure nothing has changed. */
bool inputs_configure(inputs *all, const inputs_settings *settings, error *err);

/* Reads for about this long at most. True if it stopped with more to read. */
bool inputs_read(inputs *all, uint64_t budget_ms);

/* Whether any input could still have a line, other than by a file's growing. */
bool inputs_are_flowing(const inputs *all);
/* One that never ends, or NULL. */
const char *inputs_endless(const inputs *all);

json_t *inputs_save(const inputs *all);
void inputs_committed(inputs *all);

/* Why some input cannot be read, or NULL. */
const char *inputs_trouble(const inputs *all);
