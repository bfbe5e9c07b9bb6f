/* A report for a person: aligned tables with units, plots and advice. */
#include "collector/report/parts.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { PLOT_ROWS = 11, AXIS_WIDTH = 10, TICK_EVERY = 12 };

static units_text format_value(double value, report_unit unit)
{
    units_text out = {""};
    if (!isfinite(value))
        return out;
    switch (unit) {
    case REPORT_FLAG:
        return value ? (units_text){"yes"} : (units_text){"no"};
    case REPORT_COUNT:
        return units_count(value);
    case REPORT_BYTES:
        return units_bytes(value);
    case REPORT_SECONDS:
        return units_duration(value);
    case REPORT_BPS:
        return units_bps(value);
    case REPORT_TIME:
        return units_time(value);
    case REPORT_RATE:
        snprintf(out.text, sizeof out.text, "%.1f%%", 100 * value);
        return out;
    case REPORT_USD:
        if (fabs(value) < 100)
            snprintf(out.text, sizeof out.text, "%s$%.2f", value < 0 ? "-" : "", fabs(value));
        else
            snprintf(out.text, sizeof out.text, "%s$%s", value < 0 ? "-" : "",
                     units_count(fabs(value)).text);
        return out;
    default:
        snprintf(out.text, sizeof out.text, fabs(value) < 1e4 ? "%.4g" : "%.0f", value);
        return out;
    }
}

/* The result may point into `number`. */
static const char *cell_text(const report_table *t, size_t index, units_text *number)
{
    report_unit unit = t->columns[index % t->column_count].unit;
    *number = format_value(unit == REPORT_TEXT ? NAN : t->cells[index].number, unit);
    return t->cells[index].text ? t->cells[index].text : number->text;
}

/* Padding is counted in `spaces` and written only before text, so that no line ends in spaces. */
static void print_cell(const char *text, size_t width, report_unit unit, size_t *spaces, FILE *out)
{
    size_t spare = width - text_width(text);
    *spaces += 2 + (unit == REPORT_TEXT ? 0 : spare);
    if (*text) {
        fprintf(out, "%*s%s", (int)*spaces, "", text);
        *spaces = 0;
    }
    *spaces += unit == REPORT_TEXT ? spare : 0;
}

static void print_table(const report_table *t, FILE *out)
{
    size_t *widths = mem_array(t->column_count, sizeof *widths), spaces = 0;
    units_text number;
    for (size_t i = 0; i < t->cell_count; i++) {
        size_t j = i % t->column_count, width = text_width(cell_text(t, i, &number));
        if (t->columns[j].heading && width)
            widths[j] = (size_t)fmax(fmax(widths[j], width), text_width(t->columns[j].heading));
    }
    if (*t->title)
        fprintf(out, "%s\n", t->title);
    for (size_t j = 0; j < t->column_count; j++)
        if (widths[j] && t->columns[j].heading)
            print_cell(t->columns[j].heading, widths[j], t->columns[j].unit, &spaces, out);
    for (size_t i = 0; i < t->cell_count; i++) {
        size_t j = i % t->column_count;
        if (!j) {
            fputc('\n', out);
            spaces = 0;
        }
        if (widths[j])
            print_cell(cell_text(t, i, &number), widths[j], t->columns[j].unit, &spaces, out);
    }
    fputc('\n', out);
    free(widths);
}

static void print_plot(const report_plot *plot, FILE *out)
{
    static const char marks[REPORT_PLOT_SERIES + 1] = "*o+";
    double low = 0, high = plot->y_unit == REPORT_RATE ? 1 : 0;
    size_t series = 0;
    fprintf(out, "%s", plot->title);
    for (; series < REPORT_PLOT_SERIES && plot->names[series]; series++) {
        fprintf(out, "   %c %s", marks[series], plot->names[series]);
        for (size_t x = 0; x < REPORT_PLOT_POINTS; x++) {
            low = fmin(low, plot->y[series][x]);
            high = fmax(high, plot->y[series][x]);
        }
    }
    fputc('\n', out);
    double step = (high > low ? high - low : 1) / (PLOT_ROWS - 1);
    for (int row = PLOT_ROWS - 1; row >= 0; row--) {
        char line[REPORT_PLOT_POINTS];
        int length = 0;
        for (int x = 0; x < REPORT_PLOT_POINTS; x++) {
            line[x] = ' ';
            for (size_t i = series; i-- > 0;)
                if (round((plot->y[i][x] - low) / step) == row) {
                    line[x] = marks[i];
                    length = x + 1;
                }
        }
        fprintf(out, "%*s |%.*s\n", AXIS_WIDTH,
                row % 2 ? "" : format_value(low + row * step, plot->y_unit).text, length, line);
    }
    fprintf(out, "%*s +", AXIS_WIDTH, "");
    for (int x = 0; x < REPORT_PLOT_POINTS; x++)
        fputc(x % TICK_EVERY ? '-' : '+', out);
    fprintf(out, "\n%*s", AXIS_WIDTH + 2, "");
    units_text last = {""};
    for (int x = 0, spaces = 0; x < REPORT_PLOT_POINTS; x += TICK_EVERY, spaces += TICK_EVERY) {
        units_text label = format_value(plot->x[x], plot->x_unit);
        if (strcmp(label.text, last.text) != 0)
            spaces -= fprintf(out, "%*s%s", spaces > 0 ? spaces : 0, "", label.text);
        last = label;
    }
    fputc('\n', out);
}

static void print_listing(const report_listing *listing, FILE *out)
{
    fputc('\n', out);
    text_print_wrapped(listing->title, 0, 0, out);
    for (const char *line = listing->lines; *line; line += *line == '\n') {
        int length = (int)strcspn(line, "\n");
        fprintf(out, "  %.*s\n", length, line);
        line += length;
    }
}

/* Leaves a blank line before every block but the first. */
static void start_block(bool *started, FILE *out)
{
    if (*started)
        fputc('\n', out);
    *started = true;
}

void report_print_terminal(const report *r, FILE *out)
{
    bool started = r->provenance.notes.remarks.count > 0;
    for (size_t i = 0; i < r->provenance.notes.remarks.count; i++)
        text_print_wrapped(r->provenance.notes.remarks.items[i], 0, 0, out);
    for (size_t i = 0; i < r->table_count; i++)
        if (r->tables[i]->title && r->tables[i]->cell_count) {
            start_block(&started, out);
            print_table(r->tables[i], out);
        }
    for (size_t i = 0; i < r->plot_count; i++) {
        start_block(&started, out);
        print_plot(&r->plots[i], out);
    }
    if (r->advice.length) {
        start_block(&started, out);
        text_print_wrapped(r->advice.data, 0, 0, out);
    }
    for (size_t i = 0; i < r->listing_count; i++)
        print_listing(&r->listings[i], out);
}
