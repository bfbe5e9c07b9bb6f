#include "core/log/input/unwrap.h"

enum { DOCKER_PIECE_BYTES = 16 << 10 };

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

/* RFC 3164, syslog's files, the CRI's files, and `docker logs --timestamps`. */
static bool take_dated_header(span *s, bool *partial)
{
    if (has_shape(*s, "aaa _9 99:99:99") || has_shape(*s, "aaa 9 99:99:99")) {
        *s = span_from(*s, strlen("Jan 1 00:00:00"));
        return take_words(s, 1) && (take_tag(s) || take_words(s, 1));
    }
    if (!has_shape(*s, "9999-99-99T99:99:99"))
        return false;
    const char *start = s->text;
    if (!take_words(s, 1) || s->text - start > 40)
        return false;
    if (take(s, "stdout ") || take(s, "stderr ")) {
        *partial = span_starts(*s, "P");
        return take_words(s, 1) || take(s, "F");
    }
    take_tag(s);
    return true;
}

static bool take_syslog(span *s, bool *partial)
{
    span rest = *s;
    if (!take_priority(&rest))
        return take_dated_header(s, partial);
    *s = rest;
    if (take(s, "1 "))
        return take_modern_header(s);
    if (take_dated_header(&rest, partial))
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

/* Docker's json-file, and the journal's or a shipper's JSON. */
static bool take_json(splitter *c, span line, scratch *room, unwrapped *out)
{
    line_fields f;
    if (!split_json(c, NULL, line, &f) || !(f.logged & FIELD_BIT(FIELD_MESSAGE)) ||
        !fields_lacking(f.logged))
        return false;
    char *text = scratch_room(room, f.at[FIELD_MESSAGE].length);
    size_t length = value_unescape(f.at[FIELD_MESSAGE], ESCAPES_BACKSLASH, text);
    bool ended = length && text[length - 1] == '\n';
    out->partial = !ended && length >= DOCKER_PIECE_BYTES && span_starts(line, "{\"log\":");
    out->text = (span){text, length - ended};
    return true;
}

static bool take_prefix(span line, unwrapped *out)
{
    *out = (unwrapped){line, false};
    if (take_syslog(&out->text, &out->partial))
        return true;
    *out = (unwrapped){line, false};
    if (!take(&out->text, "@cee:")) /* rsyslog's mark before JSON */
        return take_service(&out->text);
    take(&out->text, " ");
    return true;
}

bool unwrap_again(span text, span *inner)
{
    unwrapped out;
    if (span_starts(text, "{") || !take_prefix(text, &out) || out.partial)
        return false;
    *inner = out.text;
    return true;
}

bool unwrap(splitter *c, span line, scratch *room, unwrapped *out)
{
    *out = (unwrapped){line, false};
    return span_starts(line, "{") ? take_json(c, line, room, out) : take_prefix(line, out);
}
