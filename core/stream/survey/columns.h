/* A sample as a table: the members of its JSON, or its cells between delimiters. Roles are then
 * given to the columns by their values and their names. */
#pragma once

#include "core/stream/survey/kinds.h"
#include "core/stream/survey/sample.h"

#define COLUMNS_JSON '{' /* in place of a delimiter */

typedef struct {
    char name[FIELD_NAME_BYTES]; /* from the header, the JSON or `name=`; may be empty */
    span values[SAMPLE_LINES];   /* one for each line of the sample; they point into it */
    span example;                /* the first that is filled */
    span before, after;          /* what stands around a value: `name="` and `"` */
    unsigned kinds;
    size_t distinct;
    field_role role;
    bool guessed; /* columns_guess() gave it its role */
} column;

typedef struct {
    const log_sample *sample;
    char delimiter;
    bool has_header;
    column *columns;
    size_t count;
} column_table;

/* Splits what is inside `depth` of each line's wrappers. The sample must outlive the table. */
column_table columns_split(const log_sample *sample, unsigned depth, char delimiter);
void columns_free(column_table *t);

/* Gives each column the role that its name has, unless its values rule that out. */
void columns_name(column_table *t, const field_names *names);

/* Gives each role that no column has, and that is not in `settled`, to the column that fits best.
 */
void columns_guess(column_table *t, uint64_t settled);

/* The first column that has one of these roles, or NULL. */
const column *columns_with(const column_table *t, uint64_t roles);

/* What --field calls the column: its name if that is its alone, else its number. To be freed. */
char *columns_label(const column_table *t, const column *c);
