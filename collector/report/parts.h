/* The inside of a report, for the files that build and print one. */
#pragma once

#include "collector/report/report.h"
#include "core/base/buffer.h"

struct report_table {
    char *key, *title;
    const report_column *columns;
    size_t column_count;
    report_cell *cells; /* row by row */
    size_t cell_count;
    const report *owner;
};

typedef struct {
    char *title, *lines;
} report_listing;

struct report {
    json_t *fields;
    report_table **tables;
    size_t table_count;
    report_plot *plots;
    size_t plot_count;
    provenance provenance;
    text_list printed_warnings;
    buffer advice;
    report_listing *listings;
    size_t listing_count;
};
