/* One interface to all of an agent's inputs: files, pipes, syslog and Kafka. */
#pragma once

#include "agent/input/stream_input.h"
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
    stream_input **streams, **prepared;
    size_t stream_count, prepared_count;
    json_t *saved; /* the streams' positions, by name, for when they are opened */
} inputs;

/* Checks the names without opening anything. A log need not exist yet. */
bool inputs_check(const inputs_settings *settings, error *err);
/* Fails if a path or a glob matches no file. A running agent waits for one instead. */
bool inputs_check_present(const inputs_settings *settings, error *err);

/* Resumes at `saved`, which may be NULL. There is no input until it is configured. */
void inputs_open(inputs *all, uv_loop_t *loop, intake *in, json_t *saved);
void inputs_close(inputs *all);

/* Adds each topic that works now, and that `next` keeps. */
void inputs_add_trials(const inputs *all, const inputs_settings *next, kafka_trial *trial);

/* Opens what is new, which reads nothing until the loop runs. Before then, and even after a
 * failure, call one of the other two. The first closes what is gone, and the second leaves all as
 * it was. */
bool inputs_prepare(inputs *all, const inputs_settings *settings, error *err);
void inputs_switch(inputs *all, const inputs_settings *settings);
void inputs_abandon(inputs *all);

/* Reads for about this long at most. True if it stopped with more to read. */
bool inputs_read(inputs *all, uint64_t budget_ms);

/* Whether any input other than a file is still open. */
bool inputs_have_open_stream(const inputs *all);
/* The name of an input that never ends, or NULL. */
const char *inputs_endless(const inputs *all);

json_t *inputs_save(const inputs *all);
void inputs_committed(inputs *all);

/* Why some input cannot be read, or NULL. */
const char *inputs_trouble(const inputs *all);
