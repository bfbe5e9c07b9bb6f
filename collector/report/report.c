/* Building a report, and its two forms for programs: JSON and CSV. */
#include "collector/report/parts.h"

#include <assert.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"

/* The decimals that CSV and JSON keep. */
static const int decimals[] = {
    [REPORT_NUMBER] = 6, [REPORT_RATE] = 6, [REPORT_SECONDS] = 3,
    [REPORT_USD] = 6,    [REPORT_TIME] = 0,
};

report *report_new(void)
{
    report *r = mem_array(1, sizeof *r);
    r->fields = json_object();
    return r;
}

void report_free(report *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->table_count; i++) {
        report_table *t = r->tables[i];
        for (size_t j = 0; j < t->cell_count; j++)
            free((char *)t->cells[j].text);
        free(t->cells);
        free(t->key);
        free(t->title);
        free(t);
    }
    for (size_t i = 0; i < r->plot_count; i++) {
        free((char *)r->plots[i].title);
        for (size_t j = 0; j < REPORT_PLOT_SERIES; j++)
            free((char *)r->plots[i].names[j]);
    }
    free(r->tables);
    free(r->plots);
    json_decref(r->fields);
    text_list_free(&r->withheld);
    text_list_free(&r->notes);
    text_list_free(&r->warnings);
    buffer_free(&r->advice);
    free(r);
}

static char *clean_copy(const char *text)
{
    if (!text)
        return NULL;
    size_t length = strlen(text);
    char *copy = mem_array(4 * length + 1, 1);
    text_clean(copy, 4 * length + 1, text, length);
    return mem_resize(copy, strlen(copy) + 1, 1);
}

report_table *report_add_table(report *r, const char *key, const char *title,
                               const report_column *columns)
{
    report_table *t = mem_array(1, sizeof *t);
    *t = (report_table){clean_copy(key), clean_copy(title), columns, .owner = r};
    while (columns[t->column_count].key)
        t->column_count++;
    *MEM_PUSH(r->tables, r->table_count) = t;
    return t;
}

void report_withhold(report *r, const char *weight, const char *cause)
{
    text_list_intern(&r->withheld, weight);
    report_note(r, "There is no %s hit rate, as the source has %s.", weight, cause);
}

static bool is_withheld(const report *r, const char *text)
{
    for (size_t i = 0; text && i < r->withheld.count; i++)
        if (strstr(text, r->withheld.items[i]))
            return true;
    return false;
}

/* A column that only a terminal gets has no key, and a margin's follows its rate. */
static bool hides(const report_table *t, const report_column *c)
{
    if (c->unit != REPORT_RATE)
        return false;
    c -= c->heading && strcmp(c->heading, "±") == 0;
    return is_withheld(t->owner, *c->key ? c->key : c->heading);
}

void report_add_cells(report_table *t, const report_cell *cells, size_t count)
{
    assert(count == t->column_count);
    for (size_t i = 0; i < count; i++)
        *MEM_PUSH(t->cells, t->cell_count) = (report_cell){
            hides(t, &t->columns[i]) ? NAN : cells[i].number, clean_copy(cells[i].text)};
}

void report_add_plot(report *r, const report_plot *plot)
{
    report_plot *copy = MEM_PUSH(r->plots, r->plot_count);
    *copy = *plot;
    copy->title = clean_copy(plot->title);
    memset(copy->names, 0, sizeof copy->names);
    for (size_t i = 0, kept = 0; i < REPORT_PLOT_SERIES; i++) {
        if (plot->y_unit == REPORT_RATE && is_withheld(r, plot->names[i]))
            continue;
        memcpy(copy->y[kept], plot->y[i], sizeof plot->y[i]);
        copy->names[kept++] = clean_copy(plot->names[i]);
    }
}

void report_set(report *r, const char *key, json_t *value)
{
    json_object_set_new(r->fields, key, value);
}

json_t *report_number(double value)
{
    return !isfinite(value)                                ? json_null()
           : value == floor(value) && fabs(value) < 0x1p63 ? json_integer((json_int_t)value)
                                                           : json_real(value);
}

json_t *report_text(const char *text)
{
    json_t *json = text ? json_string(text) : json_null();
    if (!json) {
        char *clean = clean_copy(text);
        json = json_string(clean);
        free(clean);
    }
    return json;
}

/* Formats the arguments that follow `format` into `text`. */
#define FORMAT_INTO(text, format)                         \
    do {                                                  \
        va_list arguments;                                \
        va_start(arguments, format);                      \
        vsnprintf(text, sizeof(text), format, arguments); \
        va_end(arguments);                                \
    } while (0)

enum { SENTENCE_BYTES = 2048 };

void report_note(report *r, const char *format, ...)
{
    char text[SENTENCE_BYTES];
    FORMAT_INTO(text, format);
    text_list_intern(&r->notes, text);
}

void report_advise(report *r, const char *format, ...)
{
    char text[SENTENCE_BYTES];
    FORMAT_INTO(text, format);
    if (!is_withheld(r, text))
        buffer_printf(&r->advice, "%s%s", r->advice.length ? " " : "", text);
}

void report_warn(report *r, const char *format, ...)
{
    char text[SENTENCE_BYTES];
    FORMAT_INTO(text, format);
    text_list_intern(&r->warnings, text);
}

bool report_has_rows(const report *r)
{
    for (size_t i = 0; i < r->table_count; i++)
        if (r->tables[i]->cell_count)
            return true;
    return false;
}

static json_t *cell_json(report_cell cell, report_unit unit)
{
    if (unit == REPORT_TEXT)
        return report_text(cell.text);
    if (unit == REPORT_FLAG)
        return isnan(cell.number) ? json_null() : json_boolean(cell.number != 0);
    double scale = pow(10, decimals[unit]);
    return report_number(round(cell.number * scale) / scale);
}

json_t *report_json(const report *r)
{
    json_t *json = json_copy(r->fields), *warnings = json_array();
    for (size_t i = 0; i < r->table_count; i++) {
        const report_table *t = r->tables[i];
        if (!t->key)
            continue;
        json_t *rows = json_array();
        for (size_t at = 0; at < t->cell_count; at += t->column_count) {
            json_t *row = json_object();
            for (size_t j = 0; j < t->column_count; j++)
                json_object_set_new(row, t->columns[j].key,
                                    cell_json(t->cells[at + j], t->columns[j].unit));
            json_array_append_new(rows, row);
        }
        json_object_set_new(json, t->key, rows);
    }
    for (size_t i = 0; i < r->warnings.count; i++)
        json_array_append_new(warnings, report_text(r->warnings.items[i]));
    json_object_set_new(json, "advice", report_text(r->advice.data));
    json_object_set_new(json, "warnings", warnings);
    return json;
}

void report_print_csv_text(const char *text, FILE *out)
{
    const char *start = text + strspn(text, " ");
    bool formula = *start && strchr("=+-@", *start), quoted = strpbrk(text, ",\";") != NULL;
    if (quoted)
        fputc('"', out);
    if (formula)
        fputc('\'', out);
    for (; *text; text++) {
        if (*text == '"')
            fputc('"', out);
        fputc(*text, out);
    }
    if (quoted)
        fputc('"', out);
}

void report_print_csv(const report *r, FILE *out)
{
    if (!r->table_count)
        return;
    const report_table *t = r->tables[0];
    assert(t->column_count > 0);
    for (size_t j = 0; j < t->column_count; j++)
        fprintf(out, "%s%c", t->columns[j].key, j + 1 < t->column_count ? ',' : '\n');
    for (size_t i = 0; i < t->cell_count; i++) {
        report_cell cell = t->cells[i];
        report_unit unit = t->columns[i % t->column_count].unit;
        if (unit == REPORT_TEXT)
            report_print_csv_text(cell.text ? cell.text : "", out);
        else if (isfinite(cell.number))
            fprintf(out, "%.*f", decimals[unit], cell.number + 0.0);
        fputc((i + 1) % t->column_count ? ',' : '\n', out);
    }
}

void report_print_warnings(const report *r)
{
    for (size_t i = 0; i < r->warnings.count; i++)
        notice_warn("%s", r->warnings.items[i]);
}
