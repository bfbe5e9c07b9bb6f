#include "core/stream/interpret/batch.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/text.h"

static void free_names(batch *b)
{
    while (b->class_count > CONTENT_COUNT)
        free(b->classes[--b->class_count].name);
}

/* Keeps the slots at most half full. */
static void resize_classes(batch *b, size_t slot_count)
{
    free(b->class_slots);
    b->slot_count = slot_count;
    b->class_slots = mem_array(slot_count, sizeof *b->class_slots);
    b->classes = mem_resize(b->classes, slot_count / 2, sizeof *b->classes);
    for (size_t id = CONTENT_COUNT; id < b->class_count; id++) {
        size_t i = b->classes[id].hash >> 32;
        while (b->class_slots[i & (slot_count - 1)])
            i++;
        b->class_slots[i & (slot_count - 1)] = (uint16_t)id;
    }
}

void batch_clear(batch *b)
{
    free_names(b);
    b->class_count = CONTENT_COUNT;
    if (!b->slot_count)
        resize_classes(b, 256);
    memset(b->class_slots, 0, b->slot_count * sizeof *b->class_slots);
    for (size_t i = 0; i < CONTENT_COUNT; i++)
        b->classes[i] = (batch_class){.id = REQUEST_NO_CLASS};
    b->count = b->missing = 0;
    b->tally = (line_tally){0};
}

void batch_free(batch *b)
{
    free_names(b);
    free(b->records);
    free(b->ranges);
    free(b->classes);
    free(b->class_slots);
}

void batch_grow(batch *b)
{
    b->capacity = b->capacity ? 2 * b->capacity : 1024;
    b->records = mem_resize(b->records, b->capacity, sizeof *b->records);
    b->ranges = mem_resize(b->ranges, b->capacity, sizeof *b->ranges);
}

uint16_t batch_add_class(batch *b, span name, uint64_t hash, size_t slot)
{
    /* Only a batch that is far longer than BATCH_TEXT_BYTES can have this many. */
    if (b->class_count == REQUEST_NO_CLASS)
        return CONTENT_UNKNOWN;
    size_t id = b->class_count++;
    b->classes[id] =
        (batch_class){hash, mem_copy(name.text, name.length, 1), name.length, REQUEST_NO_CLASS};
    b->class_slots[slot] = (uint16_t)id;
    if (b->class_count == b->slot_count / 2)
        resize_classes(b, 2 * b->slot_count);
    return (uint16_t)id;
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

void line_tally_add(line_tally *sum, const line_tally *next)
{
    line_tally before = *sum;
    if (!before.unreadable && next->unreadable) {
        *sum = *next;
        sum->first_bad_line += before.lines;
    }
    sum->lines = before.lines + next->lines;
    sum->readable = before.readable + next->readable;
    sum->unreadable = before.unreadable + next->unreadable;
    sum->logged = before.logged | next->logged;
}
