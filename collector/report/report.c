/* Building a report, and its two forms for programs: JSON and CSV. */
#include "collector/report/parts.h"

#include <assert.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

enum { SENTENCE_BYTES = 2048 };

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
    free(r->tables);
    free(r->plots);
    json_decref(r->fields);
    notes_clear(&r->provenance.notes);
    text_list_free(&r->printed_warnings);
    buffer_free(&r->advice);
    for (size_t i = 0; i < r->listing_count; i++)
        MEM_FREE(r->listings[i].title, r->listings[i].lines);
    free(r->listings);
    free(r);
}

report_table *report_add_table(report *r, const char *key, const char *title,
                               const report_column *columns)
{
    report_table *t = mem_array(1, sizeof *t);
    *t = (report_table){text_clean_copy(key), text_clean_copy(title), columns, .owner = r};
    while (columns[t->column_count].key)
        t->column_count++;
    *MEM_PUSH(r->tables, r->table_count) = t;
    return t;
}

static bool names_missing_weight(const report *r, const char *text)
{
    unsigned missing = text ? r->provenance.missing_weights : 0;
    return ((missing & WEIGHT_REQUESTS) && strstr(text, "request")) ||
           ((missing & WEIGHT_BYTES) && strstr(text, "byte"));
}

/* Judges a rate by its key, or by its heading if it has none. A margin goes with the rate before
 * it. */
static bool is_withheld(const report_table *t, const report_column *c)
{
    if (c->unit != REPORT_RATE)
        return false;
    c -= c->heading && strcmp(c->heading, "±") == 0;
    return names_missing_weight(t->owner, *c->key ? c->key : c->heading);
}

void report_add_cells(report_table *t, const report_cell *cells, size_t count)
{
    assert(count == t->column_count);
    for (size_t i = 0; i < count; i++)
        *MEM_PUSH(t->cells, t->cell_count) =
            (report_cell){is_withheld(t, &t->columns[i]) ? NAN : cells[i].number,
                          t->columns[i].unit == REPORT_LINES ? mem_text(cells[i].text)
                                                             : text_clean_copy(cells[i].text)};
}

void report_add_plot(report *r, const report_plot *plot)
{
    report_plot *copy = MEM_PUSH(r->plots, r->plot_count);
    *copy = *plot;
    memset(copy->names, 0, sizeof copy->names);
    for (size_t i = 0, kept = 0; i < REPORT_PLOT_SERIES; i++) {
        if (plot->y_unit == REPORT_RATE && names_missing_weight(r, plot->names[i]))
            continue;
        memcpy(copy->y[kept], plot->y[i], sizeof plot->y[i]);
        copy->names[kept++] = plot->names[i];
    }
}

void report_set(report *r, const char *key, json_t *value)
{
    json_object_set_new(r->fields, key, value);
}

void report_advise(report *r, const char *format, ...)
{
    char text[SENTENCE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (!names_missing_weight(r, text))
        buffer_printf(&r->advice, "%s%s", r->advice.length ? " " : "", text);
}

void report_add_listing(report *r, const char *title, const char *lines)
{
    *MEM_PUSH(r->listings, r->listing_count) =
        (report_listing){text_clean_copy(title), mem_text(lines)};
}

provenance *report_provenance(report *r)
{
    return &r->provenance;
}

text_list *report_printed_warnings(report *r)
{
    return &r->printed_warnings;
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
    if (unit == REPORT_TEXT || unit == REPORT_LINES)
        return json_of_text(cell.text);
    if (unit == REPORT_FLAG)
        return isnan(cell.number) ? json_null() : json_boolean(cell.number != 0);
    double scale = pow(10, decimals[unit]);
    return json_of_number(round(cell.number * scale) / scale);
}

/* NULL for the ideal cache. */
static json_t *model_json(const model_provenance *m)
{
    if (m->share <= 0)
        return NULL;
    return json_pack("{so so so so}", "description", json_of_text(m->description), "request_share",
                     json_of_number(m->share), "request_hit_rate_gap",
                     json_of_number(m->gap.requests), "byte_hit_rate_gap",
                     json_of_number(m->gap.bytes));
}

static json_t *provenance_json(const provenance *p)
{
    const size_t *windows = p->windows;
    if (!p->merged)
        return json_object();
    const char *method = p->servers                   ? "as_deployed"
                         : windows[SNAPSHOT_REPLAYED] ? "replay"
                         : windows[SNAPSHOT_MIXED]    ? "sum"
                                                      : "none";
    return json_pack("{ss s{sI sI sI} so* so*}", "merge", method, "merged_windows", "none",
                     (json_int_t)windows[SNAPSHOT_MEASURED], "sum",
                     (json_int_t)windows[SNAPSHOT_MIXED], "replay",
                     (json_int_t)windows[SNAPSHOT_REPLAYED], "mix",
                     p->mix ? json_of_text(p->mix) : NULL, "servers",
                     p->servers ? json_integer((json_int_t)p->servers) : NULL);
}

json_t *report_json(const report *r)
{
    json_t *json = provenance_json(&r->provenance), *warnings = json_array();
    json_t *model = model_json(&r->provenance.model);
    if (model)
        json_object_set_new(json, "model", model);
    json_object_update(json, r->fields);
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
    for (size_t i = 0; i < r->printed_warnings.count; i++)
        json_array_append_new(warnings, json_of_text(r->printed_warnings.items[i]));
    for (size_t i = 0; i < r->provenance.notes.warnings.count; i++)
        json_array_append_new(warnings, json_of_text(r->provenance.notes.warnings.items[i]));
    json_object_set_new(json, "advice", json_of_text(r->advice.data));
    json_object_set_new(json, "warnings", warnings);
    return json;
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
        if (unit == REPORT_TEXT || unit == REPORT_LINES)
            text_print_csv(cell.text ? cell.text : "", out);
        else if (isfinite(cell.number))
            fprintf(out, "%.*f", decimals[unit], cell.number + 0.0);
        fputc((i + 1) % t->column_count ? ',' : '\n', out);
    }
}
