/* The lines of a JSON log mostly differ in their values alone. A pattern is the text of one line
 * between its values. A later line with the same text is split without looking up its names. */
#pragma once

#include "core/log/fields.h"

enum { PATTERN_MAX_STEPS = 192 };

typedef enum { PATTERN_EMPTY, PATTERN_STRING, PATTERN_BARE } pattern_value;

/* Literal text, such as `","status":`, and the value after it. */
typedef struct {
    char text[BLOCK_BYTES];
    uint8_t length;
    uint8_t value; /* a pattern_value; that of null is empty, and null is part of the next text */
    field_meaning meaning;
} pattern_step;

/* Starts zeroed, and then fits no line. */
typedef struct {
    pattern_step steps[PATTERN_MAX_STEPS];
    size_t count;         /* may be more than there is room for, until the pattern is finished */
    uint64_t logged;      /* 0 unless it is finished */
    const char *consumed; /* the end of what has been taken of the line */
} json_pattern;

/* A pattern is made while a line is read in full, from each value in turn. A value's role is taken
 * from any earlier one that had it. */
void pattern_start(json_pattern *s, const char *line);
void pattern_add(json_pattern *s, span value, pattern_value kind, field_meaning meaning);
void pattern_finish(json_pattern *s, const char *end, uint64_t logged);

/* False if the line has another pattern. Only for a processor that bytes_wide_available(). */
bool pattern_split(const json_pattern *s, span line, line_fields *f);
