/* Turns the bytes of one log, as they arrive, into requests. It opens no file. */
#pragma once

#include "core/log/limits.h"
#include "core/stream/classes.h"
#include "core/stream/request.h"
#include "core/stream/settings.h"

typedef struct log_parser log_parser;

/* `name` is what messages call the log. `settings` and `classes` must outlive the parser, and may
 * be shared by parsers on one thread. `on_requests` and `on_warning` both get `context`. Fails if
 * the settings are wrong, such as a format string that cannot be compiled. */
log_parser *log_parser_new(const char *name, const log_settings *settings, class_table *classes,
                           request_sink *on_requests, log_warning_fn *on_warning, void *context,
                           error *err);
/* Another parser with the compiled settings of `model`, so it cannot fail. Such parsers share
 * their memory of each key's class, so their class tables must give the same ids. It must not be
 * fed once `model` has been freed. */
log_parser *log_parser_like(const log_parser *model, const char *name, class_table *classes,
                            request_sink *on_requests, log_warning_fn *on_warning, void *context);
void log_parser_free(log_parser *p);

/* Shows the parser the start of a file that it will read from the middle, for the sake of a header.
 * It counts nothing. */
void log_parser_prime(log_parser *p, const char *head, size_t length);

/* Reads whole lines, each ending in a newline, and has handed over every record of them when it
 * returns, so the caller's position is then safe to checkpoint. It may overwrite the text. A line
 * that cannot be read is a skipped record; blank lines, headers and comments are no record. */
void log_parser_feed(log_parser *p, char *text, size_t length);

/* True unless there have been records and none could be read. The error then shows the first, and
 * says what to do. */
bool log_parser_check(const log_parser *p, error *err);
