#include "collector/plan/sheet/sheet.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "collector/plan/sheet/parts.h"

void sheet_free(sheet *s)
{
    if (!s)
        return;
    MEM_FREE(s->path, s->states, s->cells);
    buffer_free(&s->texts);
    free(s);
}

static size_t *row_cells(const sheet *s, size_t row)
{
    return s->cells + row * (s->column_count + 1);
}

static bool heading_is(const char *heading, const char *name, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        int c = tolower((unsigned char)heading[i]);
        if ((c == ' ' || c == '-' ? '_' : c) != name[i])
            return false;
    }
    return !heading[length];
}

size_t sheet_find_column(const sheet *s, const char *heading)
{
    for (size_t i = 0; i < s->column_count; i++) {
        if (heading_is(heading, s->columns[i].name, strlen(s->columns[i].name)))
            return i;
        for (const char *alias = s->columns[i].aliases; alias && *alias;) {
            size_t length = strcspn(alias, "|");
            if (heading_is(heading, alias, length))
                return i;
            alias += length + (alias[length] == '|');
        }
    }
    return s->column_count;
}

char *sheet_header_text(const sheet *s)
{
    buffer text = {0};
    for (size_t i = 0; i < s->column_count; i++)
        buffer_printf(&text, s->columns[i].optional ? "[%s%s]" : "%s%s", i ? "," : "",
                      s->columns[i].name);
    return text.data;
}

void sheet_add_row(sheet *s, size_t line)
{
    s->cells = mem_one_more(s->cells, s->row_count, (s->column_count + 1) * sizeof *s->cells);
    row_cells(s, s->row_count++)[0] = line;
}

bool sheet_set_cell(sheet *s, size_t column, const char *text, error *err)
{
    size_t length = strlen(text);
    if (length > SHEET_MAX_CELL_BYTES)
        return sheet_error(err, s, s->row_count - 1, column,
                           "longer than %d bytes. Shorten it, or look for a stray quote",
                           SHEET_MAX_CELL_BYTES);
    char clean[4 * SHEET_MAX_CELL_BYTES + 1];
    text_clean(clean, sizeof clean, text, length);
    row_cells(s, s->row_count - 1)[column + 1] = s->texts.length;
    buffer_append(&s->texts, clean, strlen(clean) + 1);
    sheet_learn_decimal_mark(s, column, clean);
    return true;
}

static bool read_file(sheet *s, error *err)
{
    AUTO(buffer) file = {0};
    return buffer_read_file(&file, s->path, SHEET_MAX_BYTES, err) &&
           sheet_read_rows(s, file.data, file.length, err);
}

static bool add_map(sheet *s, const char *key, const config_node *map, const char *header,
                    error *err)
{
    if (map->kind != CONFIG_MAP)
        return error_set(err, "%s:%zu: %s: expected a row such as {%s: ...}, with the keys %s",
                         map->path, map->line, key, s->columns[0].name, header);
    sheet_add_row(s, map->line);
    for (const config_node *cell = map->children; cell < map->children + map->count; cell++) {
        size_t column = sheet_find_column(s, cell->key);
        if (column == s->column_count)
            return error_set(err, "%s:%zu: unknown key '%.80s'. A row has the keys %s", cell->path,
                             cell->line, cell->key, header);
        if (cell->kind != CONFIG_TEXT || *sheet_cell(s, s->row_count - 1, column))
            return sheet_error(err, s, s->row_count - 1, column, "several values. Give one");
        s->states[column].present = true;
        if (!sheet_set_cell(s, column, cell->text, err))
            return false;
    }
    return true;
}

static bool read_list(sheet *s, const config_node *node, error *err)
{
    AUTO_FREE char *header = sheet_header_text(s);
    bool ok =
        (node->kind == CONFIG_LIST && node->count) ||
        error_set(err, "%s:%zu: expected a CSV file's path, or a list of rows with the keys %s",
                  node->path, node->line, header);
    for (size_t i = 0; ok && i < node->count; i++)
        ok = add_map(s, node->key, &node->children[i], header, err);
    return ok;
}

/* A relative path in a config starts from the config's directory. */
static char *path_named_by(const config_node *node)
{
    const char *slash = strrchr(node->path, '/');
    int directory = slash && node->text[0] != '/' ? (int)(slash - node->path) + 1 : 0;
    return mem_printf("%.*s%s", directory, node->path, node->text);
}

sheet *sheet_open(sheet_input input, const sheet_column *columns, notes *messages, error *err)
{
    const config_node *node = input.node;
    bool names_file = node && node->kind == CONFIG_TEXT && *node->text;
    sheet *s =
        MEM_NEW(sheet, names_file ? path_named_by(node) : mem_text(node ? node->path : input.path),
                columns, .messages = messages);
    while (columns[s->column_count].name)
        s->column_count++;
    s->states = mem_array(s->column_count, sizeof *s->states);
    buffer_append(&s->texts, "", 1);
    if (node && !names_file ? read_list(s, node, err) : read_file(s, err))
        return s;
    if (names_file)
        config_blame(err, node);
    sheet_free(s);
    return NULL;
}

size_t sheet_rows(const sheet *s)
{
    return s->row_count;
}

bool sheet_has(const sheet *s, size_t column)
{
    return s->states[column].present;
}

const char *sheet_path(const sheet *s)
{
    return s->path;
}

size_t sheet_line(const sheet *s, size_t row)
{
    return row_cells(s, row)[0];
}

const char *sheet_cell(const sheet *s, size_t row, size_t column)
{
    return s->texts.data + row_cells(s, row)[column + 1];
}

void sheet_fill_error(error *err, const sheet *s, size_t row, size_t column, const char *format,
                      ...)
{
    char text[sizeof err->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    error_fill(err, ERROR_INPUT, "%s:%zu: column %s: %s", s->path, sheet_line(s, row),
               s->columns[column].name, text);
}

bool sheet_name(const sheet *s, size_t row, size_t column, const char **name, error *err)
{
    *name = sheet_cell(s, row, column);
    return **name || sheet_error(err, s, row, column, "no value. Fill it in, or remove the row");
}

/* Spreadsheets capitalise what is typed. Returns the count unless exactly one name matches. */
static size_t find_in_any_case(const text_list *known, const char *name)
{
    size_t found = 0, matches = 0;
    for (size_t i = 0; i < known->count; i++)
        if (strcasecmp(known->items[i], name) == 0) {
            found = i;
            matches++;
        }
    return matches == 1 ? found : known->count;
}

bool sheet_lookup(const sheet *s, size_t row, size_t column, const text_list *known,
                  const char *what, size_t *index, error *err)
{
    const char *name;
    if (!sheet_name(s, row, column, &name, err))
        return false;
    *index = text_list_find(known, name);
    if (*index == known->count)
        *index = find_in_any_case(known, name);
    if (*index < known->count)
        return true;
    enum { LISTED = 8 };
    AUTO(buffer) names = {0};
    for (size_t i = 0; i < known->count && i < LISTED; i++)
        buffer_printf(&names, "%s%.80s", i ? ", " : "", known->items[i]);
    sheet_fill_error(err, s, row, column, "unknown %s '%.80s'. Add that %s, or use one of: %s%s",
                     what, name, what, names.data ? names.data : "(none)",
                     known->count > LISTED ? ", ..." : "");
    return false;
}

typedef struct {
    const char *text;
    size_t row;
} keyed_row;

COMPARATOR(by_text_then_row, keyed_row, strcmp(a->text, b->text), ASCENDING(row));

bool sheet_check_unique(const sheet *s, size_t column, error *err)
{
    AUTO_FREE keyed_row *rows = mem_array(s->row_count, sizeof *rows);
    for (size_t i = 0; i < s->row_count; i++)
        rows[i] = (keyed_row){sheet_cell(s, i, column), i};
    mem_sort(rows, s->row_count, sizeof *rows, by_text_then_row);
    for (size_t i = 1; i < s->row_count; i++)
        if (*rows[i].text && strcmp(rows[i].text, rows[i - 1].text) == 0)
            return sheet_error(err, s, rows[i].row, column,
                               "duplicate '%.80s', which is on line %zu too. Remove or rename one",
                               rows[i].text, sheet_line(s, rows[i - 1].row));
    return true;
}
