/* What every input is given: the way from lines to the agent's ledger, and a place to own up to
 * what it lost. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/notice.h"
#include "core/stream/read/parser.h"

/* Each is a count of events, as the lines themselves cannot be counted. */
typedef enum {
    LOSS_TRUNCATION, /* a log was cut, so what was written just before may be nowhere */
    LOSS_FILE,       /* a file went, or was damaged, before its end was seen */
    LOSS_DATAGRAM,   /* the kernel dropped a syslog message, or cut it */
    LOSS_COUNT,
} loss_kind;

typedef struct {
    /* These two may be replaced, with `generation` raised. Class ids stay as they were. */
    const log_parser *model;
    class_table *classes;
    unsigned generation;

    request_sink *take;          /* records that can be read again from a saved position */
    request_sink *take_fleeting; /* records that cannot */
    void (*checkpoint_now)(void *context);
    void *context;

    bool wants_checkpoint; /* soon, as what was read can no longer be read again */
    uint64_t losses[LOSS_COUNT];
    error unreadable; /* of an input with no readable line; its kind is ERROR_NONE if none is */
    char *unreadable_name;
    text_list advice; /* that has been given */
    notice_limit unreadable_limit;
} intake;

void intake_clear(intake *in);

/* Parses one stream of lines, and goes on doing so when the intake's settings change. */
typedef struct line_reader line_reader;

line_reader *line_reader_new(intake *in, const char *name, request_sink *sink, void *context);
void line_reader_free(line_reader *r);

/* Shows it the start of a file that it will read from the middle. */
void line_reader_prime(line_reader *r, const char *head, size_t length);

/* As log_parser_feed(): whole lines, with LOG_PADDING after them, which it may overwrite. */
void line_reader_feed(line_reader *r, char *text, size_t length);

/* Counts a line that was too long to be held. */
void line_reader_too_long(line_reader *r);

/* Adds a message to `lines`, with a newline if it lacks one. */
void line_append(buffer *lines, const char *message, size_t length);

/* Feeds such a buffer, and empties it. */
void line_reader_drain(line_reader *r, buffer *lines);
