/* A file's bytes to a sheet's rows: decode, find the header and the separator, split. */
#include <errno.h>
#include <iconv.h>
#include <stdint.h>
#include <string.h>
#include <strings.h>

#include "collector/plan/sheet/parts.h"
#include "core/base/mem.h"

enum { MAX_FIELDS = 512, MAX_TITLE_LINES = 100 };

typedef struct {
    const char *next;
    size_t line;
    char separator;
} cursor;

typedef struct {
    size_t line, count;
    size_t starts[MAX_FIELDS]; /* in `texts` */
    buffer texts;
    const char *problem; /* or NULL */
} record;

/* Appends as UTF-8 as much as is valid `encoding`, and returns how many bytes that was. */
static size_t convert(const char *encoding, const char *bytes, size_t length, buffer *out)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return 0;
    char *from = (char *)bytes;
    for (bool more = true; more;) {
        char chunk[4096], *to = chunk;
        size_t room = sizeof chunk;
        more = iconv(converter, &from, &length, &to, &room) == (size_t)-1 && errno == E2BIG;
        buffer_append(out, chunk, (size_t)(to - chunk));
    }
    iconv_close(converter);
    return (size_t)(from - bytes);
}

static size_t last_line(const buffer *text)
{
    size_t line = 1;
    for (size_t i = 0; i < text->length; i++)
        line += text->data[i] == '\n' || (text->data[i] == '\r' && text->data[i + 1] != '\n');
    return line;
}

static const char *encoding_of(const char *bytes, size_t length)
{
    if (length < 2)
        return "UTF-8";
    if (memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] && !bytes[1]))
        return "UTF-16LE";
    return memcmp(bytes, "\xfe\xff", 2) == 0 || (!bytes[0] && bytes[1]) ? "UTF-16BE" : "UTF-8";
}

/* Leaves UTF-8 with no NUL. */
static bool decode(sheet *s, const char *bytes, size_t length, buffer *text, error *err)
{
    static const char *const archives[] = {"PK\x03\x04", "\xd0\xcf\x11\xe0", "\x1f\x8b\x08"};
    for (size_t i = 0; i < COUNT_OF(archives); i++)
        if (length >= 4 && memcmp(bytes, archives[i], strlen(archives[i])) == 0)
            return error_set(err, "%s: a workbook or a compressed file. Save it as CSV", s->path);
    const char *encoding = encoding_of(bytes, length);
    bool is_utf8 = strcmp(encoding, "UTF-8") == 0;
    buffer_append(text, "", 0);
    size_t done = convert(encoding, bytes, length, text);
    if (done < length) {
        size_t line = last_line(text);
        if (is_utf8)
            done += convert("CP1252", bytes + done, length - done, text);
        if (done < length)
            return error_set(err, "%s:%zu: the text's encoding is unknown. Save it as CSV in UTF-8",
                             s->path, line);
        notes_warn(s->messages,
                   "%s:%zu: not UTF-8, so read as Windows-1252 from here. If names look wrong, "
                   "save the file as "
                   "CSV in UTF-8",
                   s->path, line);
    }
    size_t kept = 0;
    for (size_t i = strncmp(text->data, "\ufeff", 3) == 0 ? 3 : 0; i < text->length; i++)
        if (text->data[i])
            text->data[kept++] = text->data[i];
    text->data[text->length = kept] = '\0';
    return true;
}

static bool at_line_end(const char *p)
{
    return !*p || *p == '\n' || *p == '\r';
}

static void skip_line(cursor *c)
{
    c->next += strcspn(c->next, "\r\n");
    c->next += c->next[0] == '\r' && c->next[1] == '\n' ? 2 : c->next[0] != '\0';
    c->line++;
}

/* `c` is just past the opening quote. False if there is no closing one. */
static bool take_quoted(cursor *c, buffer *out)
{
    for (;;) {
        size_t length = strcspn(c->next, "\"\r\n");
        buffer_append(out, c->next, length);
        c->next += length;
        if (!*c->next)
            return false;
        if (*c->next != '"') {
            skip_line(c);
            buffer_append(out, " ", 1);
        } else if (*++c->next == '"') {
            buffer_append(out, c->next++, 1);
        } else {
            return true;
        }
    }
}

static const char no_break[] = "\u00a0";

static char *skip_blanks(char *text)
{
    while (*text == ' ' || *text == '\t' || strncmp(text, no_break, 2) == 0)
        text += *text == no_break[0] ? 2 : 1;
    return text;
}

/* Cuts the blanks round a field, and the apostrophe that text_print_csv() puts before a formula. */
static char *trim(char *text, char *end)
{
    while (end > text && (end[-1] == ' ' || end[-1] == '\t' ||
                          (end - text >= 2 && memcmp(end - 2, no_break, 2) == 0)))
        end -= end[-1] == no_break[1] ? 2 : 1;
    *end = '\0';
    text = skip_blanks(text);
    bool escaped = text[0] == '\'' && strspn(text + 1 + strspn(text + 1, " "), "=+-@");
    return skip_blanks(text + escaped);
}

/* Empty fields at the end do not count. */
static void take_record(cursor *c, record *r)
{
    const char stops[] = {c->separator, '\r', '\n', '\0'};
    r->line = c->line;
    r->count = r->texts.length = 0;
    r->problem = NULL;
    for (size_t index = 0;; index++, c->next++) {
        size_t start = r->texts.length;
        c->next += strspn(c->next, " ");
        if (*c->next == '"' && (c->next++, !take_quoted(c, &r->texts)))
            r->problem = "a quote is never closed. Close it, or remove it";
        size_t length = strcspn(c->next, stops);
        buffer_append(&r->texts, c->next, length);
        c->next += length;
        const char *text = trim(r->texts.data + start, r->texts.data + r->texts.length);
        if (index < MAX_FIELDS) {
            r->starts[index] = (size_t)(text - r->texts.data);
            r->count = *text ? index + 1 : r->count;
        } else if (*text) {
            r->problem = "more than 512 columns. Remove those that are not needed";
        }
        buffer_append(&r->texts, "", 1);
        if (at_line_end(c->next))
            break;
    }
    skip_line(c);
}

static const char *field(const record *r, size_t index)
{
    return index < r->count ? r->texts.data + r->starts[index] : "";
}

/* The first required column that `r` does not name, or the count of columns. */
static size_t first_missing(const sheet *s, const record *r, size_t *named)
{
    size_t missing = s->column_count;
    *named = 0;
    for (size_t column = s->column_count; column-- > 0;) {
        size_t i = 0;
        while (i < r->count && sheet_find_column(s, field(r, i)) != column)
            i++;
        *named += i < r->count;
        if (i == r->count && !s->columns[column].optional)
            missing = column;
    }
    return missing;
}

/* The header is the first line that names every required column, with any separator; so a `sep=`
 * line is only one more title. Leaves it in `r`, and `c` after it. */
static bool find_header(const sheet *s, cursor *c, record *r, error *err)
{
    size_t most_named = 0, near_line = 1, near_missing = 0;
    for (; *c->next && c->line <= MAX_TITLE_LINES; skip_line(c))
        for (const char *separator = ",;\t|"; *separator; separator++) {
            cursor trial = {c->next, c->line, *separator};
            take_record(&trial, r);
            size_t named, missing = first_missing(s, r, &named);
            if (missing == s->column_count && named && !r->problem) {
                *c = trial;
                return true;
            }
            if (named > most_named && missing < s->column_count) {
                most_named = named;
                near_line = c->line;
                near_missing = missing;
            }
        }
    AUTO_FREE char *header = sheet_header_text(s);
    if (most_named)
        error_fill(err, ERROR_INPUT, "%s:%zu: the header has no column %s. It should name %s",
                   s->path, near_line, s->columns[near_missing].name, header);
    else
        error_fill(err, ERROR_INPUT, "%s:1: %s. Start it with the line %s", s->path,
                   c->line > 1 ? "the file has no header" : "the file is empty", header);
    return false;
}

/* Fills in the column of each field. */
static bool map_header(sheet *s, const record *header, size_t *columns, error *err)
{
    for (size_t i = 0; i < header->count; i++) {
        columns[i] = sheet_find_column(s, field(header, i));
        if (columns[i] == s->column_count)
            continue;
        if (s->states[columns[i]].present)
            return error_set(err, "%s:%zu: the header has column %s twice. Remove or rename one",
                             s->path, header->line, s->columns[columns[i]].name);
        s->states[columns[i]].present = true;
    }
    for (size_t i = 0; i < header->count; i++)
        for (size_t j = 0; columns[i] == s->column_count && j < s->column_count; j++)
            if (!s->states[j].present && strlen(field(header, i)) > 2 &&
                text_resembles(field(header, i), s->columns[j].name)) {
                char name[80];
                text_clean(name, sizeof name, field(header, i), strlen(field(header, i)));
                notes_warn(s->messages, "%s:%zu: column '%s' is not used. Should it be %s?",
                           s->path, header->line, name, s->columns[j].name);
            }
    return true;
}

static bool is_blank_or_comment(const record *r)
{
    return !r->count || (r->count == 1 && strspn(field(r, 0), "#`\x1a"));
}

static void drop_totals(sheet *s)
{
    static const char *const labels[] = {"total", "totals", "total:", "grand total", "sum"};
    for (size_t column = 0; s->row_count > 1 && column < s->column_count; column++) {
        const char *cell = sheet_cell(s, s->row_count - 1, column);
        if (!*cell)
            continue;
        for (size_t i = 0; i < COUNT_OF(labels); i++)
            if (strcasecmp(cell, labels[i]) == 0)
                notes_warn(
                    s->messages,
                    "%s:%zu: taken for a row of totals and left out. If it is not one, rename it",
                    s->path, sheet_line(s, --s->row_count));
        return;
    }
}

static bool take_rows(sheet *s, cursor *c, record *r, error *err)
{
    size_t columns[MAX_FIELDS], width = r->count, header_line = r->line;
    if (!map_header(s, r, columns, err))
        return false;
    while (*c->next) {
        take_record(c, r);
        if (r->problem)
            return error_set(err, "%s:%zu: %s", s->path, r->line, r->problem);
        if (is_blank_or_comment(r))
            continue;
        if (r->count > width)
            return error_set(err,
                             "%s:%zu: %zu fields, but the header names %zu. Put quotes round a "
                             "value that holds the separator, or name the column",
                             s->path, r->line, r->count, width);
        sheet_add_row(s, r->line);
        for (size_t i = 0; i < r->count; i++)
            if (columns[i] < s->column_count && !sheet_set_cell(s, columns[i], field(r, i), err))
                return false;
    }
    drop_totals(s);
    return s->row_count ||
           error_set(err, "%s:%zu: no rows follow the header. Add some", s->path, header_line);
}

bool sheet_read_rows(sheet *s, const char *bytes, size_t length, error *err)
{
    AUTO(buffer) text = {0};
    record r = {0};
    bool ok = decode(s, bytes, length, &text, err);
    cursor c = {text.data, 1};
    ok = ok && find_header(s, &c, &r, err);
    s->separator = c.separator;
    ok = ok && take_rows(s, &c, &r, err);
    buffer_free(&r.texts);
    return ok;
}
