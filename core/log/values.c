#include "core/log/values.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

const char value_nothing[LOG_PADDING];

bool value_decimal(span s, double *value)
{
    char text[48], *end;
    s = span_trim(s);
    if (!span_to_string(s, text, sizeof text) || *text == '-' ||
        text[strspn(text, "0123456789.,eE+-")])
        return false;
    if ((end = strchr(text, ',')))
        *end = '.';
    *value = strtod(text, &end);
    return end == text + s.length && isfinite(*value);
}

/* Reads digits in groups of three, and leaves what follows them in `s`. */
static bool take_groups(span *s, const char *separator, uint64_t *value)
{
    size_t lead = 0, width = strlen(separator);
    while (lead < s->length && is_digit(s->text[lead]))
        lead++;
    if (lead > 3 || !value_digits((span){s->text, lead}, value) || *s->text == '0')
        return false;
    *s = span_from(*s, lead);
    int groups = 0;
    for (uint64_t group; groups < 5 && s->length >= width + 3 && span_starts(*s, separator) &&
                         value_eight_digits(s->text + width, 3, &group);
         groups++) {
        *value = *value * 1000 + group;
        *s = span_from(*s, width + 3);
    }
    return groups > 0;
}

bool value_formatted_count(span s, bool decimal_comma, uint64_t *value)
{
    static const char *const separators[] = {",", ".", " ", "'", "_", "\u00a0", "\u202f", "\u2019"};
    s = span_trim(s);
    bool only_zeros = s.length > 4 && s.length < 8 && span_ends(s, decimal_comma ? ",000" : ".000");
    double number;
    for (size_t i = 0; i < COUNT_OF(separators) && !only_zeros; i++) {
        span rest = s;
        if (take_groups(&rest, separators[i], value) &&
            (!rest.length || (!is_digit(*rest.text) && value_decimal(rest, &number) && number < 1)))
            return true;
    }
    if (!value_decimal(s, &number) || number >= 0x1p62)
        return false;
    *value = (uint64_t)llround(number);
    return true;
}

span value_last(span s)
{
    const char *start = span_end(s);
    while (start > s.text && start[-1] != ' ' && start[-1] != ',')
        start--;
    return span_between(start, span_end(s));
}

/* The value of `count` hexadecimal digits, or -1. */
static int hex_value(const char *p, const char *end, int count)
{
    int value = 0;
    if (end - p < count)
        return -1;
    for (int i = 0; i < count; i++) {
        char c = to_lower(p[i]);
        if (!is_digit(c) && (c < 'a' || c > 'f'))
            return -1;
        value = value * 16 + (is_digit(c) ? c - '0' : c - 'a' + 10);
    }
    return value;
}

static char *put_utf8(char *out, int code)
{
    static const int leads[] = {0, 0xc0, 0xe0, 0xf0};
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    *out++ = (char)(leads[more] | code >> 6 * more);
    while (more--)
        *out++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    return out;
}

/* `p` is just past a backslash. Returns where the escape ends. */
static const char *take_escape(const char *p, const char *end, char **out)
{
    static const char letters[] = "\"\\/bfnrtv", meanings[] = "\"\\/\b\f\n\r\t\v";
    int code;
    if (*p == 'x' && (code = hex_value(p + 1, end, 2)) >= 0) {
        *(*out)++ = (char)code;
        return p + 3;
    }
    if (*p == 'u' && (code = hex_value(p + 1, end, 4)) >= 0) {
        p += 5;
        int low = span_starts(span_between(p, end), "\\u") ? hex_value(p + 2, end, 4) : -1;
        bool pair = code >> 10 == 0x36 && low >> 10 == 0x37;
        *out = put_utf8(*out, pair ? 0x10000 + ((code & 0x3ff) << 10) + (low & 0x3ff) : code);
        return pair ? p + 6 : p;
    }
    const char *letter = memchr(letters, *p, sizeof letters - 1);
    *(*out)++ = letter ? meanings[letter - letters] : '\\';
    return letter ? p + 1 : p;
}

size_t value_unescape(span s, escape_style style, char *out)
{
    char *start = out;
    for (const char *p = s.text, *end = span_end(s); p < end;) {
        char c = *p++;
        if (p < end && c == '\\' && style == ESCAPES_BACKSLASH) {
            p = take_escape(p, end, &out);
            continue;
        }
        p += p < end && c == '"' && *p == '"' && style == ESCAPES_DOUBLED_QUOTE;
        *out++ = c;
    }
    return (size_t)(out - start);
}

void scratch_grow(scratch *s, size_t bytes)
{
    free(s->text);
    s->capacity = bytes + bytes / 2 + 1024;
    s->text = mem_array(s->capacity, 1);
}

uint64_t memo_add(memo *m, uint64_t hash, uint64_t value)
{
    if (m->count >= MEMO_SLOTS / 2)
        memset(m, 0, sizeof *m);
    size_t i = hash >> 32;
    while (m->slots[i % MEMO_SLOTS].hash)
        i++;
    m->slots[i % MEMO_SLOTS] = (struct memo_slot){hash | 1, value};
    m->count++;
    return value;
}
