/* The lines of a JSON log mostly differ in their values alone. A shape is all the rest of one line:
 * a later line that has the same is cut without a look at its names. */
#pragma once

#include "core/log/fields.h"

enum { SHAPE_MAX_STEPS = 192 };

typedef enum { SHAPE_EMPTY, SHAPE_STRING, SHAPE_BARE } shape_value;

/* Literal text, such as `","status":`, and the value after it. */
typedef struct {
    char text[BLOCK_BYTES];
    uint8_t length;
    uint8_t value; /* a shape_value; that of null is empty, and null is part of the next text */
    uint8_t role, named;
} shape_step;

/* Starts zeroed, and then fits no line. */
typedef struct {
    shape_step steps[SHAPE_MAX_STEPS];
    size_t count;       /* may be more than there is room for, until the shape is finished */
    uint64_t logged;    /* 0 unless it is finished */
    const char *so_far; /* the end of what has been taken of the line */
} json_shape;

/* A shape is made while a line is read in full, from each value in turn. A value's role is taken
 * from any earlier one that had it. */
void shape_start(json_shape *s, const char *line);
void shape_add(json_shape *s, span value, shape_value kind, field_meaning meaning);
void shape_finish(json_shape *s, const char *end, uint64_t logged);

/* False if the line has another shape. Only for a processor that bytes_wide_available(). */
bool shape_cut(const json_shape *s, span line, line_fields *f);
