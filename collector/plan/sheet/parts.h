/* What the files of sheet.h share. */
#pragma once

#include "collector/plan/sheet/sheet.h"
#include "core/base/buffer.h"

/* Bits for the decimal marks with which a number can be read. */
enum { SHEET_POINT = 1, SHEET_COMMA = 2 };

typedef struct {
    bool present;
    unsigned marks; /* the decimal marks that its unambiguous cells use */
} sheet_column_state;

struct sheet {
    char *path;
    const sheet_column *columns;
    sheet_column_state *states;
    size_t column_count;
    buffer texts;  /* every cell, each ending in a NUL; the empty one is at 0 */
    size_t *cells; /* by row: its line, then each column's offset in `texts` */
    size_t row_count;
    char separator; /* 0 in YAML */
    unsigned marks; /* the decimal marks that the unambiguous cells of any column use */
    notes *messages;
};

/* The index of the column that a header or key names, or the count of columns. */
size_t sheet_find_column(const sheet *s, const char *heading);
/* "site,cache_bytes[,parent]". The caller frees it. */
char *sheet_header_text(const sheet *s);

void sheet_add_row(sheet *s, size_t line);
/* Sets a cell of the last row. */
bool sheet_set_cell(sheet *s, size_t column, const char *text, error *err);

/* Adds the rows of a file. */
bool sheet_read_rows(sheet *s, const char *bytes, size_t length, error *err);

/* Learns from a cell which decimal mark the table uses. */
void sheet_learn_decimal_mark(sheet *s, size_t column, const char *cell);
