/* A format, made ready for one of the three scanners that split a line into fields. */
#pragma once

#include "core/log/fields.h"
#include "core/log/scan/json_pattern.h"
#include "core/log/values.h"

enum { LAYOUT_MAX_STEPS = 256, LAYOUT_TEXT_BYTES = 4096, LAYOUT_TIME_FORMAT_BYTES = 64 };

enum { LAYOUT_NAMES_BYTES = 1024 };

typedef enum {
    LAYOUT_NONE,
    LAYOUT_TEMPLATE,
    LAYOUT_COLUMNS,
    LAYOUT_JSON,
    LAYOUT_BINARY
} layout_kind;

/* Whose syntax advice about the format is given in. */
typedef enum {
    SYNTAX_NONE,
    SYNTAX_NGINX,
    SYNTAX_APACHE,
    SYNTAX_SQUID,
    SYNTAX_ATS,
    SYNTAX_HAPROXY,
    SYNTAX_ENVOY,
    SYNTAX_COUNT
} format_syntax;

typedef enum { LINE_IS_REQUEST, LINE_IS_NO_REQUEST, LINE_DOES_NOT_FIT } line_verdict;

/* Does to the fields of each line what a format string cannot say. */
typedef line_verdict line_refiner(line_fields *f);

enum {
    STEP_QUOTED = 1, /* ends at a quote that no backslash escapes */
    STEP_LIST = 2,   /* a space inside "a, b", "a; b" or "a : b" does not end it */
    STEP_PADDED = 4, /* spaces may come before it */
    STEP_WORD = 8,   /* ends at a space, a slash or the line's end, and what follows stays unread */
    STEP_LAST = 16,  /* runs to the end of the line */
    STEP_BRACED = 32, /* is {text}, or else is missing together with the literal after it */
};

/* A column, or a template's field with the literal text that follows it. */
typedef struct {
    field_meaning meaning;
    uint8_t flags;
    uint8_t spaces; /* how many its value holds */
    char stop;      /* the literal's first byte */
    uint16_t text_at, text_length;
    uint16_t name_at; /* of its name in `names`; 0 if that is not kept */
} layout_step;

/* It owns no memory, so it may be copied and compared as bytes. */
typedef struct {
    layout_kind kind;
    format_syntax syntax;
    escape_style escapes;
    char delimiter;       /* of columns; NUL for a tab or a space, whichever a line has first */
    bool is_combined;     /* reads a line of the combined format as that format does */
    bool has_doubts;      /* a column that matters could not be told from others, and is not read */
    line_refiner *refine; /* may be NULL */
    uint64_t logged;
    uint16_t lead_length; /* of the literal at the start of `text`, before the first field */
    uint16_t step_count;
    layout_step steps[LAYOUT_MAX_STEPS];
    char text[LAYOUT_TEXT_BYTES + BLOCK_BYTES];
    char time_format[LAYOUT_TIME_FORMAT_BYTES];
    const char *format_names; /* of its named_format, or NULL */
    char names[LAYOUT_NAMES_BYTES];
    uint16_t names_length;
} layout;

/* Keeps the name of a step that has a role, for `inspect`. */
void layout_name_step(layout *l, layout_step *step, span name);

/* Once all steps are there: leaves each role to its best field, and drops the steps that follow the
 * last one needed. */
void layout_finish(layout *l);

/* Compiles a server's format string, bare or as the whole statement from its config. */
bool layout_compile(layout *l, const char *format, const field_names *names, error *err);

/* Reads column names. False if the line cannot be a header; it may still lack what is needed. */
bool layout_from_header(layout *l, span header, char delimiter, const field_names *names);

/* Names the columns of rows with no header. A name is NULL where it is not known. */
void layout_from_names(layout *l, const char *const *columns, size_t count, char delimiter,
                       const field_names *names);

/* Splits a row into at most `most` cells, and returns how many. */
size_t layout_cells(span row, char delimiter, span *cells, size_t most);

/* For rows with no header: the columns that the user numbered, else time, key, size and class.
 * False if those numbered are not all that is needed. */
bool layout_from_positions(layout *l, char delimiter, const field_names *names);

/* One thread's state for splitting lines into fields. Starts zeroed, but for `names`. */
typedef struct {
    const field_names *names;
    memo memo;
    json_pattern pattern;
    unsigned mismatches; /* lines that did not fit the pattern */
} splitter;

/* False if the line does not fit. The spans point into the line. */
typedef bool split_fn(splitter *c, const layout *l, span line, line_fields *f);

split_fn split_template, split_template_wide, split_columns, split_columns_wide, split_json,
    split_json_wide;

/* Defines the portable and the AVX2 split_fn from the file's own split(). */
#define DEFINE_SPLITTERS(name)                                                     \
    bool name(splitter *c, const layout *l, span line, line_fields *f)             \
    {                                                                              \
        return (void)c, split(l, line, f, false);                                  \
    }                                                                              \
    WIDE bool name##_wide(splitter *c, const layout *l, span line, line_fields *f) \
    {                                                                              \
        return (void)c, split(l, line, f, true);                                   \
    }
