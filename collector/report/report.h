/* An answer, built once and printed as a table, CSV or JSON, by a command or by a route.
 *
 * JSON is an object with each field, each table as an array of objects under its key, `advice` and
 * `warnings`. CSV is the first table. A terminal gets the notes, the tables, the plots and the
 * advice. A report copies every string, but those of columns and plots, which must be static. */
#pragma once

#include <stdio.h>

#include "collector/source/source.h"
#include "core/base/json.h"

/* How a terminal shows a column. CSV and JSON get the plain number. NAN is an empty cell. */
typedef enum {
    REPORT_TEXT,
    REPORT_LINES, /* text of the program's own, whose line breaks stay; not for a terminal */
    REPORT_FLAG,  /* 0 or 1 */
    REPORT_COUNT, /* whole */
    REPORT_NUMBER,
    REPORT_RATE, /* from 0 to 1 */
    REPORT_BYTES,
    REPORT_SECONDS,
    REPORT_BPS,
    REPORT_USD,
    REPORT_TIME, /* epoch seconds */
} report_unit;

/* An array of columns ends with one whose key is NULL. */
typedef struct {
    const char *key;     /* in CSV and JSON */
    const char *heading; /* on a terminal; NULL leaves the column out there, as does no value */
    report_unit unit;
} report_column;

typedef struct {
    double number;
    const char *text; /* for REPORT_TEXT and REPORT_LINES */
} report_cell;

typedef struct report report;
typedef struct report_table report_table;

report *report_new(void);
void report_free(report *r);

/* A terminal gets `title` above the table, or does not get the table if that is NULL. JSON
 * does not get it if `key` is NULL. */
report_table *report_add_table(report *r, const char *key, const char *title,
                               const report_column *columns);
void report_add_cells(report_table *t, const report_cell *cells, size_t count);

/* One cell for each column: REPORT_ROW(t, {size}, {.text = name}, {rate}); */
#define REPORT_ROW(table, ...)                                  \
    report_add_cells(table, (const report_cell[]){__VA_ARGS__}, \
                     sizeof((const report_cell[]){__VA_ARGS__}) / sizeof(report_cell))

/* A field of the JSON. It takes over the reference to `value`. */
void report_set(report *r, const char *key, json_t *value);

/* For a query to fill. Its remarks go above the tables on a terminal. Its warnings go into the
 * JSON, and a command prints them on standard error. Once it has `missing_weights`, each
 * rate, series and sentence of advice that has the word "request", or "byte", is left out. */
provenance *report_provenance(report *r);

/* Warnings that went to standard error as they arose. The JSON has them before the others. */
text_list *report_printed_warnings(report *r);

#define report_notes(r) (&report_provenance(r)->notes)
#define report_note(r, ...) notes_add(report_notes(r), __VA_ARGS__)
#define report_warn(r, ...) notes_warn(report_notes(r), __VA_ARGS__)

/* A plain sentence on what to do. Several are joined. */
PRINTF_LIKE(2) void report_advise(report *r, const char *format, ...);

/* Lines that a terminal gets last, under `title` and never wrapped, so that they can be pasted. */
void report_add_listing(report *r, const char *title, const char *lines);

enum { REPORT_PLOT_POINTS = 60, REPORT_PLOT_SERIES = 3 };

/* A chart for a terminal: up to three series, at evenly spaced places along the x axis. */
typedef struct {
    const char *title;
    report_unit x_unit, y_unit;
    double x[REPORT_PLOT_POINTS];
    const char *names[REPORT_PLOT_SERIES]; /* NULL past the last */
    double y[REPORT_PLOT_SERIES][REPORT_PLOT_POINTS];
} report_plot;

void report_add_plot(report *r, const report_plot *plot);

bool report_has_rows(const report *r);

/* A new reference. */
json_t *report_json(const report *r);
void report_print_csv(const report *r, FILE *out);
void report_print_terminal(const report *r, FILE *out);
