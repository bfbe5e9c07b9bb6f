#include "core/stream/read/parser.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/stream/interpret/finalizer.h"
#include "core/stream/read/diagnostics.h"
#include "core/stream/read/scanner.h"

enum {
    HEAD_BYTES = 32 << 10, /* of the lines that are checked for plausibility */
    SUSPECT_HITS = 10000,  /* a warm cache can have many hits in a row */
};

struct log_parser {
    char *name;
    log_rules *rules;
    bool owns_rules;
    scanner *scanner;
    finalizer *finalizer;
    diagnostics diagnostics;
    format_state format_state;
    batch batch;
    line_tally tally;
    buffer head;          /* the first lines, until there are HEAD_BYTES of them */
    size_t checked_bytes; /* of those */
    proposal cure;
};

static log_parser *parser_with_rules(const char *name, log_rules *rules, class_table *classes,
                                     request_sink *on_requests, log_warning_fn *on_warning,
                                     void *context)
{
    log_parser *p = mem_array(1, sizeof *p);
    p->name = mem_text(name);
    p->rules = rules;
    p->scanner = scanner_new(rules);
    p->finalizer = finalizer_new(rules, classes, on_requests, context);
    p->diagnostics = (diagnostics){.rules = rules, .on_warning = on_warning, .context = context};
    return p;
}

log_parser *log_parser_new(const char *name, const log_settings *settings, class_table *classes,
                           request_sink *on_requests, log_warning_fn *on_warning, void *context,
                           error *err)
{
    log_rules *rules = rules_new(settings, err);
    if (!rules)
        return NULL;
    if (rules->only == LAYOUT_BINARY) {
        error_usage(err, "--format %s has no lines, so it can be scanned but not followed",
                    settings->format);
        rules_free(rules);
        return NULL;
    }
    log_parser *p = parser_with_rules(name, rules, classes, on_requests, on_warning, context);
    p->owns_rules = true;
    return p;
}

log_parser *log_parser_like(const log_parser *model, const char *name, class_table *classes,
                            request_sink *on_requests, log_warning_fn *on_warning, void *context)
{
    log_parser *p =
        parser_with_rules(name, model->rules, classes, on_requests, on_warning, context);
    finalizer_share_memory(p->finalizer, model->finalizer);
    return p;
}

void log_parser_free(log_parser *p)
{
    if (!p)
        return;
    batch_free(&p->batch);
    buffer_free(&p->head);
    proposal_clear(&p->cure);
    format_state_free(&p->format_state);
    finalizer_free(p->finalizer);
    scanner_free(p->scanner);
    if (p->owns_rules)
        rules_free(p->rules);
    free(p->name);
    free(p);
}

/* Checks the first lines again each time that they have doubled, so that a quiet log is checked
 * soon, and a busy one only a few times. Nothing is refused: a line that is not read is lost. */
static void check_head(log_parser *p, span text)
{
    if (p->checked_bytes == HEAD_BYTES)
        return;
    size_t room = HEAD_BYTES - p->head.length;
    const char *last = memrchr(text.text, '\n', text.length < room ? text.length : room);
    if (last)
        buffer_append(&p->head, text.text, (size_t)(last - text.text) + 1);
    bool full = text.length >= room;
    error err;
    if (p->head.length && (full || p->head.length >= 2 * p->checked_bytes)) {
        while (!diagnostics_add_head(&p->diagnostics, p->name, (span){p->head.data, p->head.length},
                                     &p->cure, &err))
            diagnostics_warn(&p->diagnostics, "%s", err.text);
        p->checked_bytes = p->head.length;
    }
    if (full) {
        p->checked_bytes = HEAD_BYTES;
        buffer_free(&p->head);
    }
}

void log_parser_prime(log_parser *p, const char *head, size_t length)
{
    const char *last = length ? memrchr(head, '\n', length) : NULL;
    if (!last)
        return;
    length = (size_t)(last - head) + 1;
    char *padded = memcpy(mem_array(length + LOG_PADDING, 1), head, length);
    batch_clear(&p->batch);
    scanner_run(p->scanner, &p->format_state, (span){padded, length}, &p->batch);
    p->format_state.partial.length = 0;
    check_head(p, (span){padded, length});
    free(padded);
}

void log_parser_feed(log_parser *p, char *text, size_t length)
{
    check_head(p, (span){text, length});
    for (span rest = {text, length}; rest.length;) {
        span piece = rest;
        const char *newline = NULL;
        if (rest.length > BATCH_TEXT_BYTES)
            newline = memchr(rest.text + BATCH_TEXT_BYTES, '\n', rest.length - BATCH_TEXT_BYTES);
        if (newline)
            piece = span_between(rest.text, newline + 1);
        rest = span_from(rest, piece.length);
        batch_clear(&p->batch);
        scanner_run(p->scanner, &p->format_state, piece, &p->batch);
        /* A log that is followed has no end at which to count them, so the first are reported. */
        if (!p->tally.unknown_statuses)
            diagnostics_unknown_statuses(&p->diagnostics, p->name, &p->batch.tally);
        bool had_unread = p->tally.unread_values;
        line_tally_add(&p->tally, &p->batch.tally);
        if (!had_unread)
            diagnostics_unread_values(&p->diagnostics, p->name, &p->tally);
        diagnostics_add_batch(&p->diagnostics, p->name, &p->batch);
        finalizer_add(p->finalizer, &p->batch, 0, p->batch.count);
    }
    finalizer_flush(p->finalizer);
    diagnostics_check_hits(&p->diagnostics, p->name, SUSPECT_HITS);
}

bool log_parser_check(const log_parser *p, error *err)
{
    return diagnostics_check(p->rules, p->name, &p->tally, &p->cure, err);
}
