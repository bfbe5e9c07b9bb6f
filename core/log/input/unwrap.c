#include "core/log/input/unwrap.h"

#include "core/log/headers.h"
#include "core/log/input/members.h"
#include "core/log/shape.h"

enum {
    DOCKER_PIECE_BYTES = 16 << 10,
    RSYSLOG_REPEAT_BYTES = 800, /* rsyslog quotes this much of a repeated message */
    MAX_TIME_BYTES = 40,
};

/* Members in which shippers put a record that they have parsed. */
#define RECORD_NAMES                                                                             \
    "_source attributes body content data event fields json jsonPayload line log log_processed " \
    "message parsed payload record result"

/* Each function takes its part off the front of `s`, and may leave `s` anywhere if it is false. */

/* In a shape, 9 is a digit, a is a letter, and _ is a digit or a space. */
static bool has_shape(span s, const char *shape)
{
    for (size_t i = 0; shape[i]; i++) {
        if (i == s.length)
            return false;
        char c = s.text[i];
        if (shape[i] == '9'   ? !is_digit(c)
            : shape[i] == 'a' ? !is_letter(c)
            : shape[i] == '_' ? !is_digit(c) && c != ' '
                              : c != shape[i])
            return false;
    }
    return true;
}

static bool take(span *s, const char *text)
{
    bool found = span_starts(*s, text);
    if (found)
        *s = span_from(*s, strlen(text));
    return found;
}

static bool take_digits(span *s)
{
    size_t count = 0;
    while (count < s->length && is_digit(s->text[count]))
        count++;
    *s = span_from(*s, count);
    return count > 0;
}

static bool take_words(span *s, int count)
{
    for (; count > 0; count--) {
        const char *space = memchr(s->text, ' ', s->length);
        if (!space)
            return false;
        *s = span_between(space + 1, span_end(*s));
    }
    return true;
}

/* "<190>", perhaps after the length that frames it on TCP. */
static bool take_priority(span *s)
{
    if (take_digits(s) && !take(s, " "))
        return false;
    return take(s, "<") && take_digits(s) && take(s, ">");
}

/* RFC 5424, from the time on: four more words, then "-" or elements such as [id a="b"]. */
static bool take_modern_header(span *s)
{
    if (!take_words(s, 5))
        return false;
    const char *p = s->text, *end = span_end(*s);
    if (!take(s, "-")) {
        for (; p < end && *p == '['; p += p < end)
            for (; p < end && *p != ']'; p += p < end)
                if (*p == '"')
                    p = bytes_find_quote(p + 1, end, false);
        *s = span_between(p, end);
    }
    take(s, " ");
    take(s, "\xef\xbb\xbf");
    return true;
}

/* "host nginx[12]: ", in which the host may be missing. */
static bool take_tag(span *s)
{
    span rest = *s;
    for (int i = 0; i < 2 && take_words(&rest, 1); i++)
        if (rest.text - s->text > 2 && rest.text[-2] == ':' && rest.text[-3] != ':') {
            *s = rest;
            return true;
        }
    return false;
}

/* Loki's labels as logcli prints them: `{job="nginx"} ` or `{} `. */
static bool take_labels(span *s)
{
    if (!span_starts(*s, "{} ") &&
        !(span_starts(*s, "{") && members_pair_syntax(span_from(*s, 1)) == PAIRS_LOGFMT))
        return false;
    const char *p = s->text, *end = span_end(*s);
    for (; p < end && *p != '}'; p += p < end)
        if (*p == '"')
            p = bytes_find_quote(p + 1, end, false);
    *s = span_trim(span_between(p + (p < end), end));
    return true;
}

/* RFC 3164, syslog's files, the CRI's files, logcli, and `docker logs --timestamps`. */
static bool take_dated_header(span *s, unwrapped *out)
{
    if (has_shape(*s, "aaa _9 99:99:99") || has_shape(*s, "aaa 9 99:99:99")) {
        *s = span_from(*s, strlen("Jan 1 00:00:00"));
        return take_words(s, 1) && (take_tag(s) || take_words(s, 1));
    }
    if (!has_shape(*s, "9999-99-99T99:99:99"))
        return false;
    const char *start = s->text;
    if (!take_words(s, 1) || s->text - start > MAX_TIME_BYTES)
        return false;
    out->time = span_between(start, s->text - 1);
    if (take(s, "stdout ") || take(s, "stderr ")) {
        out->wrapper = "CRI";
        out->partial = span_starts(*s, "P");
        return take_words(s, 1) || take(s, "F");
    }
    if (take_labels(s))
        out->wrapper = "logcli";
    else if (!take_tag(s))
        out->wrapper = "timestamp";
    return true;
}

static bool take_syslog(span *s, unwrapped *out)
{
    out->wrapper = "syslog";
    span rest = *s;
    if (!take_priority(&rest))
        return take_dated_header(s, out);
    *s = rest;
    if (take(s, "1 "))
        return take_modern_header(s);
    if (take_dated_header(&rest, out))
        *s = rest;
    else
        take_tag(s);
    return true;
}

/* A terminal's colour, such as ESC [0;33m. */
static void skip_colour(span *s)
{
    span rest = *s;
    if (!take(&rest, "\x1b["))
        return;
    while (take_digits(&rest) && take(&rest, ";"))
        continue;
    if (take(&rest, "m"))
        *s = rest;
}

/* Docker Compose's "web-1  | ", and the "[pod/web-1/nginx] " of `kubectl logs --prefix`. */
static bool take_service(span *s)
{
    if (span_starts(*s, "[pod/"))
        return take_words(s, 1);
    skip_colour(s);
    if (!s->length || !is_letter(*s->text) || !take_words(s, 1))
        return false;
    *s = span_trim(*s);
    if (!take(s, "|"))
        return false;
    skip_colour(s);
    bool found = take(s, " ");
    skip_colour(s);
    return found;
}

/* Rules out nearly all other lines by how they end. */
static bool may_be_repeat(span line)
{
    const char *last = span_end(line) - 1;
    return line.length > 1 &&
           (*last == ']' || *last == ' ' || (*last == 's' && last[-1] == 'e') ||
            (*last == 'e' && last[-1] == 'm') || (*last == '-' && last[-1] == '-'));
}

bool unwrap_repeat(span line, span *text, uint64_t *count)
{
    static const char mark[] = "message repeated ";
    if (!may_be_repeat(line))
        return false;
    const char *at = memmem(line.text, line.length < 96 ? line.length : 96, mark, strlen(mark));
    if (!at || memchr(line.text, '"', (size_t)(at - line.text)))
        return false;
    span s = span_trim(span_between(at + strlen(mark), span_end(line)));
    const char *digits = s.text;
    if (!take_digits(&s) || !value_digits(span_between(digits, s.text), count) || !*count ||
        !take(&s, " time"))
        return false;
    take(&s, "s");
    *text = SPAN_EMPTY;
    if (!take(&s, ": ["))
        return !s.length || span_is(s, " ---");
    /* A quotation that may have been cut is no use, and the line before has all of it. */
    if (s.length > 1 && s.length <= RSYSLOG_REPEAT_BYTES)
        *text = span_trim((span){s.text, s.length - 1});
    return true;
}

/* Puts the text of a JSON string in `room`. */
static void take_string(span escaped, escape_style style, scratch *room, unwrapped *out)
{
    char *text = scratch_room(room, escaped.length);
    size_t length = value_unescape(escaped, style, text);
    out->text = (span){text, length - (length && text[length - 1] == '\n')};
}

/* The largest member that is an object and has one of RECORD_NAMES. */
static span find_record(span line)
{
    span best = SPAN_EMPTY, name, value;
    char word[16];
    while (members_next_json(&line, &name, &value))
        if (span_starts(value, "{") && value.length > best.length &&
            span_to_string(name, word, sizeof word) && word_position(RECORD_NAMES, word))
            best = value;
    return best;
}

static bool has_digit(span s)
{
    while (s.length && !is_digit(*s.text))
        s = span_from(s, 1);
    return s.length;
}

/* Docker's json-file, and the journal's or a shipper's JSON. */
static bool take_envelope(splitter *c, span line, scratch *room, unwrapped *out)
{
    line_fields f;
    if (!split_json(c, NULL, line, &f) || !fields_lacking(f.logged))
        return false;
    out->wrapper = "JSON envelope";
    if (f.logged & FIELDS_TIME)
        out->time = f.at[__builtin_ctzll(f.logged & FIELDS_TIME)];
    bool has_message = f.logged & FIELD_BIT(FIELD_MESSAGE);
    span message = has_message ? f.at[FIELD_MESSAGE] : SPAN_EMPTY;
    /* A message with no digit is a remark such as "handled request", and not the line. */
    if (!has_digit(message) && (out->text = find_record(line)).length)
        return true;
    take_string(message, ESCAPES_BACKSLASH, room, out);
    out->partial = out->text.length >= DOCKER_PIECE_BYTES && !span_ends(message, "\\n") &&
                   span_starts(line, "{\"log\":");
    return has_message;
}

/* Fluent Bit's `tag: [time, {record}]`, and Loki's `["time","line"]`. */
static bool take_time_and_record(span line, scratch *room, unwrapped *out)
{
    span s = line;
    const char *end = span_end(line), *comma;
    if (!span_starts(s, "[") && !(take_words(&s, 1) && s.text - line.text > 2 && s.text[-2] == ':'))
        return false;
    if (!take(&s, "[") || (comma = bytes_find(s.text, end, ',', false)) == end)
        return false;
    out->wrapper = "[time, line] pair";
    out->time = members_unquoted(span_between(s.text, comma));
    out->text = s = span_trim(span_between(comma + 1, end - 1));
    if (take(&s, "\""))
        take_string(span_between(s.text, bytes_find_quote(s.text, span_end(s), false)),
                    ESCAPES_BACKSLASH, room, out);
    double number;
    return value_decimal(out->time, &number) && (s.text[-1] == '"' || span_starts(s, "{"));
}

/* Where the first cell of a line ends, if it is short enough for a time; else NULL. */
static const char *find_time_end(span line, const char *separator)
{
    size_t length = line.length < MAX_TIME_BYTES ? line.length : MAX_TIME_BYTES;
    const char *at = memmem(line.text, length, separator, strlen(separator));
    return at && at - line.text >= 10 ? at : NULL;
}

/* Caddy's console format and Fluentd's files: a time, words and a JSON object, with tabs between.
 * rsyslog writes a tab as #011. */
static bool take_console(span line, unwrapped *out)
{
    const char *tab = find_time_end(line, "\t"), *mark = tab ? "\t{" : "#011{";
    const char *time_end = tab ? tab : find_time_end(line, "#011");
    const char *at = time_end ? memmem(line.text, line.length, mark, strlen(mark)) : NULL;
    if (at)
        *out = (unwrapped){span_between(at + strlen(mark) - 1, span_end(line)), "console format",
                           span_between(line.text, time_end)};
    return at;
}

/* What Grafana downloads as text: one or two times and then the line, with tabs between. */
static bool take_export(span line, unwrapped *out)
{
    const char *tab = find_time_end(line, "\t");
    if (!tab)
        return false;
    *out = (unwrapped){span_between(tab + 1, span_end(line)), "text export",
                       span_between(line.text, tab)};
    if ((tab = find_time_end(out->text, "\t")) && is_digit(*out->text.text))
        out->text = span_between(tab + 1, span_end(line));
    return !memchr(out->text.text, '\t', out->text.length) &&
           (memchr(out->text.text, ' ', out->text.length) || span_starts(out->text, "{"));
}

unsigned unwrap_line_column(span header)
{
    static const field_names no_names;
    unsigned column = 0, found = 0;
    uint8_t rank = UINT8_MAX;
    for (span name; members_next_cell(&header, ',', &name);) {
        field_meaning meaning = fields_lookup(&no_names, name);
        column++;
        if (meaning.role == FIELD_MESSAGE && meaning.rank < rank) {
            found = column;
            rank = meaning.rank;
        }
    }
    return found;
}

bool unwrap_cell(span row, unsigned column, scratch *room, unwrapped *out)
{
    span cell = SPAN_EMPTY;
    for (unsigned i = 0; i < column; i++)
        if (!members_next_cell(&row, ',', &cell))
            return false;
    *out = (unwrapped){.wrapper = "CSV export"};
    take_string(members_unquoted(cell), ESCAPES_DOUBLED_QUOTE, room, out);
    return out->text.length;
}

static char *put_string(char *out, span text)
{
    *out++ = '"';
    for (const char *p = text.text, *end = span_end(text); p < end; p++) {
        /* What the server has escaped, such as \x22, stays as it is. */
        if (*p == '\\' && p + 1 < end)
            *out++ = *p++;
        else if (*p == '"' || *p == '\\')
            *out++ = '\\';
        *out++ = *p;
    }
    *out++ = '"';
    return out;
}

static bool take_pairs(span line, scratch *room, unwrapped *out)
{
    pair_syntax syntax = members_pair_syntax(line);
    if (!syntax)
        return false;
    char *start = scratch_room(room, 6 * line.length + 16), *p = start;
    size_t count = 0;
    for (span name, value; members_next_pair(&line, syntax, &name, &value); count++) {
        /* In LTSV's recommended labels, `host` is the client. */
        bool is_client = syntax == PAIRS_LTSV && span_is(name, "host") && shape_is_address(value);
        *p++ = count ? ',' : '{';
        p = put_string(p, is_client ? span_of("remote_addr") : name);
        *p++ = ':';
        p = put_string(p, value);
    }
    *p++ = '}';
    *out = (unwrapped){span_between(start, p), syntax == PAIRS_LTSV ? "LTSV" : "logfmt"};
    return count >= 3;
}

bool unwrap_is_syntax(const char *wrapper)
{
    return word_position("LTSV logfmt", wrapper);
}

bool unwrap_prefix(span line, unwrapped *out)
{
    *out = (unwrapped){line};
    if (take_syslog(&out->text, out))
        return true;
    *out = (unwrapped){line, "syslog"};
    if (take(&out->text, "@cee:")) { /* rsyslog's mark before JSON */
        take(&out->text, " ");
        return true;
    }
    out->wrapper = "container name";
    return take_service(&out->text);
}

bool unwrap_record(splitter *c, span line, scratch *room, unwrapped *out)
{
    *out = (unwrapped){line = span_trim(line)};
    if (!line.length)
        return false;
    if (*line.text == '{')
        return take_envelope(c, line, room, out);
    if (span_ends(line, "]") && take_time_and_record(line, room, out))
        return true;
    if (!is_digit(*line.text))
        return take_pairs(line, room, out);
    return (span_ends(line, "}") && take_console(line, out)) || take_export(line, out);
}
