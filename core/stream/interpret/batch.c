#include "core/stream/interpret/batch.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/text.h"

static void free_classes(batch *b)
{
    while (b->class_count)
        free(b->classes[--b->class_count].name);
    HASH_FREE(&b->class_ids);
}

void batch_clear(batch *b)
{
    free_classes(b);
    while (b->class_count < CONTENT_COUNT)
        MEM_PUSH(b->classes, b->class_count)->id = REQUEST_NO_CLASS;
    b->count = b->text.length = b->keys.length = b->key_text.length = b->missing = 0;
    b->has_ranges = b->needs_previous = false;
    b->tally = (line_tally){0};
}

void batch_free(batch *b)
{
    free_classes(b);
    free(b->records);
    free(b->ranges);
    free(b->servers);
    free(b->text_at);
    buffer_free(&b->text);
    buffer_free(&b->keys);
    buffer_free(&b->key_text);
    free(b->classes);
}

void batch_grow(batch *b)
{
    b->capacity = b->capacity ? 2 * b->capacity : 1024;
    b->records = mem_resize(b->records, b->capacity, sizeof *b->records);
    b->ranges = mem_resize(b->ranges, b->capacity, sizeof *b->ranges);
    b->servers = mem_resize(b->servers, b->capacity, sizeof *b->servers);
    b->text_at = mem_resize(b->text_at, b->capacity, sizeof *b->text_at);
}

/* The request_text comes first, and then what its spans hold. */
void batch_keep_text(batch *b, const request_text *text)
{
    b->text_at[b->count] = (uint32_t)b->text.length;
    char *out = buffer_extend(&b->text, sizeof *text + text->key.length + text->host.length +
                                            text->agent.length);
    out = mempcpy(out, text, sizeof *text);
    out = mempcpy(out, text->key.text, text->key.length);
    out = mempcpy(out, text->host.text, text->host.length);
    memcpy(out, text->agent.text, text->agent.length);
}

request_text batch_text(const batch *b, size_t record)
{
    request_text text = {span_of(""), span_of(""), span_of(""), .path = b->path};
    if (!b->text.length)
        return text;
    memcpy(&text, b->text.data + b->text_at[record], sizeof text);
    text.key.text = b->text.data + b->text_at[record] + sizeof text;
    text.host.text = span_end(text.key);
    text.agent.text = span_end(text.host);
    text.path = b->path;
    return text;
}

void batch_keep_key(batch *b, size_t record, span key, bool is_logged_key)
{
    batch_key kept = {(uint32_t)record, (uint32_t)b->key_text.length, (uint32_t)key.length,
                      is_logged_key};
    buffer_append(&b->keys, &kept, sizeof kept);
    buffer_append(&b->key_text, key.text, key.length);
}

uint16_t batch_add_class(batch *b, span name, uint64_t hash)
{
    /* Only a batch that is far longer than BATCH_TEXT_BYTES can have this many. */
    if (b->class_count == REQUEST_NO_CLASS)
        return CONTENT_UNKNOWN;
    HASH_AT(&b->class_ids, hash)->index = b->class_count;
    *MEM_PUSH(b->classes, b->class_count) =
        (batch_class){mem_copy(name.text, name.length, 1), name.length, REQUEST_NO_CLASS};
    return (uint16_t)(b->class_count - 1);
}

void batch_repeat_last(batch *b, uint64_t copies)
{
    b->tally.readable += copies;
    for (; copies; copies--, b->count++) {
        request *copy = batch_next(b);
        *copy = copy[-1];
        b->ranges[b->count] = b->ranges[b->count - 1];
        b->servers[b->count] = b->servers[b->count - 1];
        b->text_at[b->count] = b->text_at[b->count - 1];
    }
}

void batch_add_unreadable(batch *b, skip_reason reason, span line, line_fault fault)
{
    *batch_next(b) = (request){
        .time_us = REQUEST_NO_TIME, .class_id = REQUEST_NO_CLASS, .skip = (uint8_t)reason};
    b->count++;
    line_tally *t = &b->tally;
    /* A line that fits but for one value says more than a title above it does. */
    if (t->unreadable++ && (t->bad_field || !fault.field))
        return;
    t->first_bad_line = t->lines;
    t->bad_field = fault.field;
    t->lacking = fault.lacking;
    text_clean(t->bad_line, sizeof t->bad_line, line.text, line.length);
    text_clean(t->bad_value, sizeof t->bad_value, fault.value.text, fault.value.length);
}

void batch_add_unread_value(batch *b, field_role field, span value)
{
    line_tally *t = &b->tally;
    if (t->unread_values++)
        return;
    t->first_unread.line = t->lines;
    t->first_unread.field = field;
    text_clean(t->first_unread.value, sizeof t->first_unread.value, value.text, value.length);
}

void line_tally_add(line_tally *sum, const line_tally *next)
{
    line_tally before = *sum;
    if (!before.unreadable && next->unreadable) {
        *sum = *next;
        sum->first_bad_line += before.lines;
    }
    sum->unknown_statuses = before.unknown_statuses + next->unknown_statuses;
    memcpy(sum->unknown_status, (before.unknown_statuses ? &before : next)->unknown_status,
           sizeof sum->unknown_status);
    sum->lines = before.lines + next->lines;
    sum->readable = before.readable + next->readable;
    sum->unreadable = before.unreadable + next->unreadable;
    sum->unread_values = before.unread_values + next->unread_values;
    sum->first_unread = before.unread_values ? before.first_unread : next->first_unread;
    sum->first_unread.line += before.unread_values ? 0 : before.lines;
    sum->logged = before.logged | next->logged;
}
