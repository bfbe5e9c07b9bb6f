#include "collector/store/sql.h"

#include <assert.h>
#include <math.h>
#include <stdarg.h>

#include "collector/store/driver.h"
#include "core/base/mem.h"

static_assert(SUMMARY_COUNT == 23, "SUMMARY_MARKS needs a mark for each number");

static sql_value integer_value(int64_t integer)
{
    return (sql_value){SQL_INTEGER, integer};
}

static sql_value real_value(double real)
{
    return (sql_value){SQL_REAL, .real = real};
}

static sql_value text_value(const char *text)
{
    return (sql_value){SQL_TEXT, .bytes = text, .length = text ? strlen(text) : 0, !text};
}

static sql_value bytes_value(const void *bytes, size_t length)
{
    return (sql_value){SQL_BYTES, .bytes = bytes ? bytes : "", length};
}

int64_t sql_seconds(double whole_s)
{
    return (int64_t)fmax(-0x1p62, fmin(whole_s, 0x1p62));
}

/* Writes the values that one letter stands for at `v`, and returns their end. */
static sql_value *take_argument(char letter, va_list *list, sql_value *v)
{
    if (letter == 'i' || letter == 'l') {
        *v++ = integer_value(letter == 'i' ? va_arg(*list, int) : va_arg(*list, int64_t));
    } else if (letter == 'd') {
        *v++ = real_value(va_arg(*list, double));
    } else if (letter == 't') {
        *v++ = text_value(va_arg(*list, const char *));
    } else if (letter == 'b') {
        const void *bytes = va_arg(*list, const void *);
        *v++ = bytes_value(bytes, va_arg(*list, size_t));
    } else if (letter == 's') {
        const summary_row *row = va_arg(*list, const summary_row *);
        *v++ = real_value(row->from_s);
        *v++ = real_value(row->until_s);
        for (size_t i = 0; i < SUMMARY_COUNT; i++)
            *v++ = real_value(row->sums.numbers[i]);
        *v++ = bytes_value(row->classes.data, row->classes.length);
    } else if (letter == 'w') {
        const window_span *span = va_arg(*list, const window_span *);
        *v++ = text_value(span->pop);
        *v++ = integer_value(span->start_s);
        *v++ = integer_value(span->end_s);
        *v++ = integer_value(span->length_s);
    } else {
        assert(letter == 'q');
        const selection *which = va_arg(*list, const selection *);
        *v++ = text_value(which->pop);
        *v++ = text_value(which->server);
        *v++ = integer_value(sql_seconds(floor(which->since_s)));
        *v++ = integer_value(sql_seconds(which->until_s ? ceil(which->until_s) : INFINITY));
    }
    return v;
}

static sql_rows execute(store *s, const char *text, const char *types, va_list *list)
{
    sql_value values[SQL_MOST_ARGUMENTS], *end = values;
    for (; *types && *types != '>'; types++)
        end = take_argument(*types, list, end);
    size_t count = (size_t)(end - values);
    return (sql_rows){s, s->failure.kind ? NULL : s->driver->execute(s, text, values, count)};
}

/* Reads the columns that one letter stands for, and returns the index of the next. */
static int read_column(const sql_rows *rows, int index, char letter, void *out)
{
    sql_value (*column)(void *, int, sql_type) = rows->store->driver->column;
    if (letter == 's') {
        summary_row *row = out;
        row->from_s = column(rows->cursor, index++, SQL_REAL).real;
        row->until_s = column(rows->cursor, index++, SQL_REAL).real;
        for (int i = 0; i < SUMMARY_COUNT; i++)
            row->sums.numbers[i] = column(rows->cursor, index++, SQL_REAL).real;
        row->classes.length = 0;
        out = &row->classes;
        letter = 'b';
    }
    if (letter == 'l') {
        *(int64_t *)out = column(rows->cursor, index, SQL_INTEGER).integer;
    } else if (letter == 'd') {
        *(double *)out = column(rows->cursor, index, SQL_REAL).real;
    } else if (letter == 'b' || letter == 'm') {
        sql_value v = column(rows->cursor, index, SQL_BYTES);
        if (letter == 'm')
            ranges_unpack(out, v.bytes, v.length);
        else if (v.length)
            buffer_append(out, v.bytes, v.length);
    } else {
        const char *text = column(rows->cursor, index, SQL_TEXT).bytes;
        text = text ? text : "";
        if (letter == 'j')
            *(json_t **)out = json_loads(text, 0, NULL);
        else
            *(const char **)out = letter == 'T' ? mem_text(text) : text;
    }
    return index + 1;
}

static bool step(const sql_rows *rows)
{
    store *s = rows->store;
    return rows->cursor && !s->failure.kind && s->driver->next_row(s, rows->cursor);
}

static bool read_row(sql_rows *rows, const char *types, va_list *list)
{
    if (!step(rows)) {
        sql_stop(rows);
        return false;
    }
    for (int index = 0; *types; types++)
        index = read_column(rows, index, *types, va_arg(*list, void *));
    return true;
}

/* Runs `statement` with `list` as the arguments after `types`. */
#define WITH_LIST(statement)   \
    do {                       \
        va_list list;          \
        va_start(list, types); \
        statement;             \
        va_end(list);          \
    } while (0)

sql_rows sql_query(store *s, const char *text, const char *types, ...)
{
    sql_rows rows;
    WITH_LIST(rows = execute(s, text, types, &list));
    return rows;
}

bool sql_next(sql_rows *rows, const char *types, ...)
{
    bool found;
    WITH_LIST(found = read_row(rows, types, &list));
    return found;
}

void sql_stop(sql_rows *rows)
{
    if (rows->cursor)
        rows->store->driver->finish(rows->store, rows->cursor);
    rows->cursor = NULL;
}

bool sql_get(store *s, const char *text, const char *types, ...)
{
    va_list list;
    va_start(list, types);
    sql_rows rows = execute(s, text, types, &list);
    bool found = read_row(&rows, strchr(types, '>') + 1, &list);
    va_end(list);
    sql_stop(&rows);
    return found;
}

int64_t sql_integer(store *s, const char *text, const char *types, ...)
{
    sql_rows rows;
    WITH_LIST(rows = execute(s, text, types, &list));
    int64_t value = 0;
    sql_next(&rows, "l", &value);
    sql_stop(&rows);
    return value;
}

int64_t sql_run(store *s, const char *text, const char *types, ...)
{
    sql_rows rows;
    WITH_LIST(rows = execute(s, text, types, &list));
    while (step(&rows))
        continue;
    int64_t changed = rows.cursor ? s->driver->finish(s, rows.cursor) : 0;
    return s->failure.kind ? 0 : changed;
}

void sql_texts(sql_rows rows, text_list *out)
{
    for (const char *text; sql_next(&rows, "t", &text);)
        text_list_add(out, text);
}

json_t *sql_documents(sql_rows rows)
{
    json_t *list = json_array();
    for (json_t *document; sql_next(&rows, "j", &document);)
        json_array_append_new(list, document);
    return list;
}
