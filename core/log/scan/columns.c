/* Splits a row of CSV, TSV or W3C into columns, and reads the header that names them. */
#include "core/log/scan/layout.h"

/* `p` is just past the opening quote. Returns the closing one, or `end`. */
HOT const char *closing_quote(const char *p, const char *end, bool wide)
{
    for (;; p += 2) {
        p = bytes_find(p, end, '"', wide);
        if (end - p < 2 || p[1] != '"')
            return p;
    }
}

/* Takes the cell at `*at` and the delimiter after it. Past the end of the row, cells are empty. If
 * its quote is never closed, `*at` becomes NULL. */
HOT span take_cell(const char **at, const char *end, char delimiter, bool wide)
{
    const char *p = *at;
    while (RARELY(*p == ' ') && p < end)
        p++;
    bool quoted = *p == '"' && p < end;
    const char *close = RARELY(quoted) ? closing_quote(p + 1, end, wide) : p;
    const char *stop = bytes_find(close, end, delimiter, wide);
    *at = stop + (stop < end);
    if (RARELY(quoted)) {
        *at = close < end ? *at : NULL;
        return span_trim(span_between(p + 1, close));
    }
    while (stop > p && RARELY(stop[-1] == ' '))
        stop--;
    return span_between(p, stop);
}

HOT bool split(const layout *l, span line, line_fields *f, bool wide)
{
    const char *p = line.text, *end = span_end(line);
    char delimiter = l->delimiter;
    if (RARELY(!delimiter))
        delimiter = bytes_find(p, end, '\t', wide) < end ? '\t' : ' ';
    for (const layout_step *step = l->steps, *last = step + l->step_count; step < last; step++) {
        /* A row that was cut short has lost a value, unless that is one it can do without. */
        if (RARELY(p == end) && end[-1] != delimiter &&
            FIELD_BIT(step->meaning.role) & (FIELDS_OBJECT | FIELD_BIT(FIELD_BYTES)))
            return false;
        span cell = take_cell(&p, end, delimiter, wide);
        if (RARELY(!p))
            return false;
        fields_set(f, step->meaning, cell);
    }
    f->logged = l->logged;
    return true;
}

DEFINE_SPLITTERS(split_columns)

static void start_columns(layout *l, char delimiter)
{
    memset(l, 0, sizeof *l);
    l->kind = LAYOUT_COLUMNS;
    l->escapes = ESCAPES_DOUBLED_QUOTE;
    l->delimiter = delimiter;
}

static void finish_columns(layout *l, const field_names *names)
{
    for (size_t i = 0; i < names->mapping_count; i++) {
        size_t column = names->mappings[i].column;
        if (!column || column > LAYOUT_MAX_STEPS)
            continue;
        l->steps[column - 1].meaning.role = (uint8_t)names->mappings[i].role;
        l->steps[column - 1].meaning.rank = 0;
        if (l->step_count < column)
            l->step_count = (uint16_t)column;
    }
    layout_finish(l);
}

bool layout_from_header(layout *l, span header, char delimiter, const field_names *names)
{
    start_columns(l, delimiter);
    const char *p = header.text, *end = span_end(header);
    if (!delimiter)
        delimiter = memchr(p, '\t', header.length) ? '\t' : ' ';
    size_t words = 0;
    while (p && p < end && l->step_count < LAYOUT_MAX_STEPS) {
        span name = take_cell(&p, end, delimiter, false);
        bool is_number = name.length && is_digit(*name.text) && is_digit(span_end(name)[-1]);
        if (is_number && !l->step_count)
            return false;
        words += name.length && !is_number;
        l->steps[l->step_count].meaning = fields_lookup(names, name);
        layout_name_step(l, &l->steps[l->step_count++], name);
    }
    finish_columns(l, names);
    return words >= 3 || !fields_lacking(l->logged);
}

void layout_from_names(layout *l, const char *const *columns, size_t count, char delimiter,
                       const field_names *names)
{
    start_columns(l, delimiter);
    for (; l->step_count < count; l->step_count++)
        if (columns[l->step_count])
            l->steps[l->step_count].meaning = fields_lookup(names, span_of(columns[l->step_count]));
    finish_columns(l, names);
}

size_t layout_cells(span row, char delimiter, span *cells, size_t most)
{
    size_t count = 0;
    for (const char *p = row.text, *end = span_end(row); p && p < end && count < most;)
        cells[count++] = take_cell(&p, end, delimiter, false);
    return count;
}

bool layout_from_positions(layout *l, char delimiter, const field_names *names)
{
    static const char *const usual[] = {"time", "key", "size", "class"};
    /* In traces with spaces between the columns, a fourth is some feature of the request. */
    size_t count = fields_are_numbered(names) ? 0 : delimiter == ' ' ? 3 : 4;
    layout_from_names(l, usual, count, delimiter, names);
    return !fields_lacking(l->logged);
}
