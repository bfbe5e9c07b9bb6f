/* A table with a header, as spreadsheets save it or as a YAML list of maps.
 *
 * A file may be UTF-8, UTF-16 or Windows-1252, with any line ends, and commas, semicolons or tabs
 * between its fields. Columns come in any order and case. Title rows, empty rows, comments, a row
 * of totals and unknown columns are skipped. Numbers may have a decimal comma and grouped
 * digits; one that can be read two ways, and that the rest of the table does not decide, is an
 * error. Every error names the file, the line and the column.
 *
 *     enum { SITE, CACHE, PARENT };
 *     static const sheet_column columns[] = {
 *         {"site"}, {"cache_bytes"}, {"parent", .optional = true}, {NULL}};
 *     sheet *s = sheet_open((sheet_input){path}, columns, messages, err);
 *     ... sheet_name(s, row, SITE, &name, err) && sheet_size(s, row, CACHE, &bytes, err) ...
 */
#pragma once

#include "core/base/mem.h"
#include "core/base/notes.h"
#include "core/base/options/config.h"

enum { SHEET_MAX_BYTES = 256 << 20, SHEET_MAX_CELL_BYTES = 4096 };

/* An array of columns ends with one whose name is NULL, and must outlive the sheet. Below, a
 * `column` is an index into that array, and a `row` counts data rows from 0. */
typedef struct {
    const char *name;    /* in lower case, with _ where a header may have a space or a dash */
    const char *aliases; /* other names for it, as "lat|north"; or NULL */
    bool optional;
} sheet_column;

typedef struct sheet sheet;

/* Where a table comes from. At most one of the two is set. */
typedef struct {
    const char *path;
    /* A list of maps, in which an unknown key is an error, or the path of a file, relative to the
     * config's directory. The sheet does not refer to it once it is open. */
    const config_node *node;
} sheet_input;

static inline bool sheet_given(sheet_input input)
{
    return input.path || input.node;
}

/* A table with no rows is an error. What was guessed or left out is a warning in `messages`. */
sheet *sheet_open(sheet_input input, const sheet_column *columns, notes *messages, error *err);
void sheet_free(sheet *s);
AUTO_POINTER(sheet);

size_t sheet_rows(const sheet *s);
/* Whether an optional column is there. */
bool sheet_has(const sheet *s, size_t column);
const char *sheet_path(const sheet *s);
size_t sheet_line(const sheet *s, size_t row);

/* Trimmed, valid UTF-8 as text_clean() leaves it, and "" if the cell is empty or the column absent.
 * The sheet owns it. */
const char *sheet_cell(const sheet *s, size_t row, size_t column);

/* For each getter an empty cell is an error: test sheet_cell() first where it is allowed. */

bool sheet_name(const sheet *s, size_t row, size_t column, const char **name, error *err);
/* From `min` to `max` inclusive, either of which may be infinite. "25%" is 0.25. */
bool sheet_number(const sheet *s, size_t row, size_t column, double min, double max, double *value,
                  error *err);
/* At least 0, plain or with a unit: "25GB", "1,5 TiB", "40 Mbps". */
bool sheet_size(const sheet *s, size_t row, size_t column, double *bytes, error *err);
bool sheet_bps(const sheet *s, size_t row, size_t column, double *bps, error *err);
/* The index of the cell in `known`. Case is ignored if only one name matches that way. `what` is
 * for the message: "POP". */
bool sheet_lookup(const sheet *s, size_t row, size_t column, const text_list *known,
                  const char *what, size_t *index, error *err);

/* Fails, naming both lines, if two rows have the same text in `column`. */
bool sheet_check_unique(const sheet *s, size_t column, error *err);

/* Fills `err` with "FILE:LINE: column NAME: " and the message. */
PRINTF_LIKE(5)
void sheet_fill_error(error *err, const sheet *s, size_t row, size_t column, const char *format,
                      ...);
/* The same, as an expression that is false:
 * return sheet_error(err, s, row, SITE, "no such parent. Add it"); */
#define sheet_error(...) (sheet_fill_error(__VA_ARGS__), error_failed())
