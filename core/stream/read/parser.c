#include "core/stream/read/parser.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/stream/interpret/finalizer.h"
#include "core/stream/read/diagnostics.h"
#include "core/stream/read/scanner.h"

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
    format_state_free(&p->format_state);
    finalizer_free(p->finalizer);
    scanner_free(p->scanner);
    if (p->owns_rules)
        rules_free(p->rules);
    free(p->name);
    free(p);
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
    free(padded);
}

void log_parser_feed(log_parser *p, char *text, size_t length)
{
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
        line_tally_add(&p->tally, &p->batch.tally);
        diagnostics_add_batch(&p->diagnostics, p->name, &p->batch);
        finalizer_add(p->finalizer, &p->batch, 0, p->batch.count);
    }
    finalizer_flush(p->finalizer);
}

bool log_parser_check(const log_parser *p, error *err)
{
    return diagnostics_check(p->rules, p->name, &p->tally, err);
}
