#include "agent/intake.h"

#include <string.h>

#include "core/base/mem.h"

enum { HEAD_BYTES = 16 << 10, MAX_WARNINGS = 256 };

struct line_reader {
    intake *intake;
    char *name;
    request_sink *sink;
    void *context;
    log_parser *parser;
    unsigned generation;
    buffer head; /* the first lines, from which a new parser learns the header */
    bool head_complete;
};

void intake_clear(intake *in)
{
    text_list_free(&in->warnings);
    free(in->unreadable_name);
}

line_reader *line_reader_new(intake *in, const char *name, request_sink *sink, void *context)
{
    return MEM_NEW(line_reader, in, mem_text(name), sink, context);
}

void line_reader_free(line_reader *r)
{
    if (!r)
        return;
    log_parser_free(r->parser);
    buffer_free(&r->head);
    free(r->name);
    free(r);
}

static void on_requests(void *reader, const request *requests, size_t count)
{
    const line_reader *r = reader;
    r->sink(r->context, requests, count);
}

/* Each rotation makes a new parser, which would repeat the same warnings. */
static void on_warning(void *reader, const char *text)
{
    text_list *warnings = &((line_reader *)reader)->intake->warnings;
    if (warnings->count == MAX_WARNINGS || text_list_find(warnings, text) < warnings->count)
        return;
    text_list_add(warnings, text);
    notice_warn("%s", text);
}

static void pad(buffer *text)
{
    memset(buffer_extend(text, LOG_PADDING), 0, LOG_PADDING);
    text->length -= LOG_PADDING;
}

static void remember_head(line_reader *r, const char *text, size_t length)
{
    if (r->head_complete)
        return;
    size_t room = HEAD_BYTES - r->head.length;
    r->head_complete = length >= room;
    const char *last = memrchr(text, '\n', length < room ? length : room);
    if (last)
        buffer_append(&r->head, text, (size_t)(last - text) + 1);
    pad(&r->head);
}

static void renew_parser(line_reader *r)
{
    const intake *in = r->intake;
    log_parser_free(r->parser);
    r->parser =
        log_parser_like(in->template_parser, r->name, in->classes, on_requests, on_warning, r);
    r->generation = in->generation;
    if (r->head.length)
        log_parser_prime(r->parser, r->head.data, r->head.length);
}

void line_reader_set_head(line_reader *r, const char *head, size_t length)
{
    remember_head(r, head, length);
    r->head_complete = true;
}

static bool is_utf16(const buffer *head)
{
    return head->length >= 2 &&
           (memcmp(head->data, "\xFF\xFE", 2) == 0 || memcmp(head->data, "\xFE\xFF", 2) == 0);
}

static void check_readable(line_reader *r)
{
    intake *in = r->intake;
    if (!log_parser_check(r->parser, &in->unreadable)) {
        if (is_utf16(&r->head))
            error_set(&in->unreadable,
                      "%s: it is UTF-16, and only UTF-8 can be followed. Read it with `cacheprint "
                      "scan`, or pipe it through iconv",
                      r->name);
        free(in->unreadable_name);
        in->unreadable_name = mem_text(r->name);
        notice_warn_limited(&in->unreadable_limit, "%s", in->unreadable.text);
    } else if (in->unreadable_name && strcmp(in->unreadable_name, r->name) == 0) {
        in->unreadable.kind = ERROR_NONE;
    }
}

void line_reader_feed(line_reader *r, char *text, size_t length)
{
    if (!length)
        return;
    if (!r->parser || r->generation != r->intake->generation)
        renew_parser(r);
    remember_head(r, text, length);
    log_parser_feed(r->parser, text, length);
    check_readable(r);
}

void line_reader_too_long(line_reader *r)
{
    request record = {
        .time_us = REQUEST_NO_TIME, .class_id = REQUEST_NO_CLASS, .skip = SKIP_TOO_LONG};
    r->sink(r->context, &record, 1);
}

void line_append(buffer *lines, const char *message, size_t length)
{
    buffer_append(lines, message, length);
    if (length && message[length - 1] != '\n')
        buffer_append(lines, "\n", 1);
}

void line_reader_drain(line_reader *r, buffer *lines)
{
    pad(lines);
    line_reader_feed(r, lines->data, lines->length);
    lines->length = 0;
}
