/* What every input is given: parsers for its lines, where to send the requests, and counters of
 * what it lost. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/notice.h"
#include "core/stream/read/parser.h"

/* Losses are counted as events, because the number of lost lines is unknown. */
typedef enum {
    LOSS_TRUNCATION, /* a log was truncated, so its last lines may be in no file */
    LOSS_FILE,       /* a file vanished, or was damaged, before it was read to its end */
    LOSS_DATAGRAM,   /* the kernel dropped or truncated a syslog message */
    LOSS_TOPIC,      /* Kafka removed messages before they were read */
    LOSS_COUNT,
} loss_kind;

typedef struct {
    /* Raise `generation` after replacing these two. Class ids must stay the same. */
    const log_parser *template_parser;
    class_table *classes;
    unsigned generation;

    request_sink *add_replayable; /* for records that can be read again after a crash */
    request_sink *add_journaled;  /* for those that cannot: pipes and syslog */
    void (*checkpoint_now)(void *context);
    void *context;

    bool wants_checkpoint; /* set when lines that were read can no longer be read again */
    uint64_t losses[LOSS_COUNT];
    error unreadable; /* about an input with no readable line, or ERROR_NONE */
    char *unreadable_name;
    text_list warnings; /* those already printed */
    notice_limit unreadable_limit;
} intake;

void intake_clear(intake *in);

/* Parses one stream of lines. It makes a new parser when the intake's settings change. */
typedef struct line_reader line_reader;

line_reader *line_reader_new(intake *in, const char *name, request_sink *sink, void *context);
void line_reader_free(line_reader *r);

/* Gives it the start of a file that it will read from the middle, in case there is a header. */
void line_reader_set_head(line_reader *r, const char *head, size_t length);

/* As log_parser_feed(): whole lines, with LOG_PADDING after them, which it may overwrite. */
void line_reader_feed(line_reader *r, char *text, size_t length);

/* Counts a line that was too long to be held. */
void line_reader_too_long(line_reader *r);

/* Adds a message to `lines`, with a newline if it lacks one. */
void line_append(buffer *lines, const char *message, size_t length);

/* Feeds such a buffer, and empties it. */
void line_reader_drain(line_reader *r, buffer *lines);
