#include "core/log/input/json_records.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/log/headers.h"
#include "core/log/scan/layout.h"

enum { MAX_DEPTH = 63 };

/* Members whose array holds records: those of Azure, CloudWatch, Cloud Logging, Loki and
 * OpenTelemetry. They may be nested. */
#define LIST_NAMES \
    "records Records logEvents entries values streams resourceLogs scopeLogs logRecords"

/* These are common words, which a record may use too, so they count only outside any list. */
#define OUTER_LIST_NAMES "events hits result results logs items data value rows"

static uint64_t bit_at(unsigned depth)
{
    return UINT64_C(1) << depth;
}

static void keep(json_records *j, span text)
{
    if ((j->record_depth || j->in_other_line) && j->record.length <= LOG_MAX_LINE_BYTES)
        buffer_append(&j->record, text.text, text.length);
}

static void write_record(json_records *j, buffer *out)
{
    if (j->record.length) {
        for (; j->lines_written < j->record_line; j->lines_written++)
            buffer_append(out, "\n", 1);
        buffer_append(out, j->record.data, j->record.length);
        buffer_append(out, "\n", 1);
        j->lines_written++;
    }
    j->record.length = j->record_depth = 0;
}

/* Gives up on all that is open, so that the next record is read whatever this one lacked. */
static void start_again(json_records *j, buffer *out)
{
    write_record(j, out);
    j->depth = 0;
    j->in_string = j->escaped = j->in_other_line = false;
}

static bool names_a_list(json_records *j)
{
    if (j->last != ':' || j->name_length >= sizeof j->name)
        return false;
    j->name[j->name_length] = '\0';
    return word_position(LIST_NAMES, j->name) ||
           (!(j->lists & (bit_at(j->depth) - 1)) && word_position(OUTER_LIST_NAMES, j->name));
}

static void open_bracket(json_records *j, char c, buffer *out)
{
    if (j->depth == MAX_DEPTH || (j->depth && !(j->arrays & bit_at(j->depth)) && j->last != ':'))
        start_again(j, out);
    uint64_t parent = bit_at(j->depth), own = parent << 1;
    if (j->depth && j->last == '[' && j->candidates & parent)
        j->lists |= parent;
    bool starts_record = !j->depth || j->lists & parent;
    j->arrays = (j->arrays & ~own) | (c == '[' ? own : 0);
    j->lists &= ~own;
    j->candidates &= ~own;
    if (c == '[' && (starts_record || names_a_list(j)))
        j->candidates |= own;
    j->depth++;
    if (starts_record) {
        j->record.length = 0;
        j->record_depth = j->depth;
        j->record_line = j->lines_read;
    }
}

static void close_bracket(json_records *j, buffer *out)
{
    /* {"records":[]} is an empty list, and not a record. */
    if (j->last == '[' && j->candidates & bit_at(j->depth) &&
        j->record.length <= j->name_length + strlen("{\"\":[]"))
        j->record.length = j->record_depth = 0;
    if (j->depth && j->depth-- == j->record_depth) {
        j->records++;
        write_record(j, out);
    }
}

/* Takes bytes of a string, up to and with the first that is special. */
static const char *add_string(json_records *j, const char *p, const char *end)
{
    const char *start = p;
    p += j->escaped;
    while (p < end && *p != '"' && *p != '\\' && *p != '\n')
        p++;
    for (const char *q = start; q < p && j->name_length < sizeof j->name; q++)
        j->name[j->name_length++] = *q;
    j->escaped = p < end && *p == '\\';
    j->in_string = p == end || *p != '"';
    p += p < end && *p != '\n';
    keep(j, span_between(start, p));
    return p;
}

static void add_byte(json_records *j, char c, buffer *out)
{
    if (!j->in_other_line && is_blank(c))
        return;
    if (!j->depth && !j->in_other_line && !(c && strchr("{}[],", c))) {
        j->in_other_line = true;
        j->record_line = j->lines_read;
    }
    if (!j->in_other_line && (c == '{' || c == '['))
        open_bracket(j, c, out);
    keep(j, (span){&c, 1});
    if (j->in_other_line)
        return;
    if (c == '}' || c == ']')
        close_bracket(j, out);
    if ((j->in_string = c == '"'))
        j->name_length = 0;
    j->last = c;
}

void json_records_add(json_records *j, span text, buffer *out)
{
    for (const char *p = text.text, *end = span_end(text); p < end;) {
        if (*p == '\n') {
            if (j->in_string || j->in_other_line)
                start_again(j, out);
            j->lines_read++;
            p++;
        } else if (j->in_string) {
            p = add_string(j, p, end);
        } else {
            add_byte(j, *p++, out);
        }
    }
}

void json_records_finish(json_records *j, buffer *out)
{
    write_record(j, out);
    buffer_free(&j->record);
    *j = (json_records){0};
}

/* Whether a line has the fields of a request itself, whatever lists it holds besides. */
static bool is_request(span line)
{
    static const field_names no_names;
    splitter *s = mem_array(1, sizeof *s);
    s->names = &no_names;
    char *padded = memcpy(mem_array(line.length + LOG_PADDING, 1), line.text, line.length);
    line_fields f;
    split_json(s, NULL, (span){padded, line.length}, &f);
    free(padded);
    free(s);
    return !fields_lacking(f.logged);
}

static span skip_any(span s, const char *bytes)
{
    while (s.length && *s.text && strchr(bytes, *s.text))
        s = span_from(s, 1);
    return s;
}

static span first_line(span s)
{
    const char *newline = memchr(s.text, '\n', s.length);
    return newline ? span_between(s.text, newline) : s;
}

bool json_records_needed(span head)
{
    head = skip_any(head, " \t\r\n");
    /* A comment, or the fence of a text that was copied from a page. */
    while (span_starts(head, "//") || span_starts(head, "#") || span_starts(head, "```"))
        head = skip_any(span_from(head, first_line(head).length), " \t\r\n");
    if (!span_starts(head, "{"))
        return span_starts(skip_any(head, "[ \t\r\n"), "{");
    span line = first_line(head);
    json_records j = {0};
    buffer out = {0};
    json_records_add(&j, line, &out);
    bool goes_on =
        line.length < head.length && j.depth && !j.in_string && j.last && strchr("{[,", j.last);
    bool needed = j.lists ? !is_request(line) : goes_on || (j.records && j.records + j.depth > 1);
    json_records_finish(&j, &out);
    buffer_free(&out);
    return needed;
}
