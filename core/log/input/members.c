#include "core/log/input/members.h"

#include <stdio.h>

enum { PATH_BYTES = 96 };

/* Where the JSON value at `p` ends. */
static const char *value_end(const char *p, const char *end)
{
    for (size_t depth = 0; p < end; p++) {
        if (*p == '"' && (p = bytes_find_quote(p + 1, end, false)) == end)
            break;
        if (!depth && (*p == ',' || *p == '}' || *p == ']'))
            break;
        depth += *p == '{' || *p == '[';
        depth -= *p == '}' || *p == ']';
    }
    return p;
}

bool members_next_json(span *rest, span *name, span *value)
{
    span s = span_trim(*rest);
    const char *end = span_end(s);
    if (!span_starts(s, "{") && !span_starts(s, ","))
        return false;
    s = span_trim(span_from(s, 1));
    if (!span_starts(s, "\""))
        return false;
    *name = span_between(s.text + 1, bytes_find_quote(s.text + 1, end, false));
    const char *colon = bytes_find(span_end(*name), end, ':', false);
    if (colon == end)
        return false;
    *rest = span_between(value_end(colon + 1, end), end);
    *value = span_trim(span_between(colon + 1, rest->text));
    return true;
}

static void visit_members(span object, const char *parent, member_fn *visit, void *context)
{
    for (span name, value; members_next_json(&object, &name, &value);) {
        char path[PATH_BYTES];
        if (snprintf(path, sizeof path, "%s%s%.*s", parent, *parent ? "." : "", (int)name.length,
                     name.text) >= PATH_BYTES ||
            !name.length)
            continue;
        if (span_starts(value, "{"))
            visit_members(value, path, visit, context);
        else if (span_starts(value, "[\""))
            visit(context, path,
                  span_between(value.text + 2,
                               bytes_find_quote(value.text + 2, span_end(value), false)));
        else
            visit(context, path, members_unquoted(value));
    }
}

void members_each_json(span object, member_fn *visit, void *context)
{
    visit_members(object, "", visit, context);
}

span members_unquoted(span value)
{
    bool quoted = value.length > 1 && *value.text == '"' && span_ends(value, "\"");
    return quoted ? (span){value.text + 1, value.length - 2} : value;
}

bool members_next_cell(span *rest, char delimiter, span *cell)
{
    const char *p = rest->text, *end = span_end(*rest);
    while (p < end && *p == ' ')
        p++;
    if (p == end)
        return false;
    const char *start = p;
    for (; p < end && *p != delimiter; p += p < end) {
        bool opens = p == start || p[-1] == '=' || p[-1] == '"';
        if (*p == '"' && opens)
            p = delimiter == ' ' ? bytes_find_quote(p + 1, end, false)
                                 : bytes_find(p + 1, end, '"', false);
        else if (*p == '[' && opens && delimiter == ' ')
            p = bytes_find(p, end, ']', false);
    }
    *cell = span_trim(span_between(start, p));
    *rest = span_between(p + (p < end), end);
    return true;
}

/* The length of the name at the start of `s`, if `sign` follows it; else 0. */
static size_t name_length(span s, char sign)
{
    size_t i = 0;
    while (i < s.length && (is_letter(s.text[i]) || s.text[i] == '_' || s.text[i] == '@' ||
                            (i && (is_digit(s.text[i]) || s.text[i] == '-' || s.text[i] == '.'))))
        i++;
    return i < s.length && s.text[i] == sign ? i : 0;
}

/* rsyslog writes a tab as #011. */
static size_t separator_length(span s, pair_syntax syntax)
{
    return span_starts(s, "#011") ? 4
                                  : *s.text == '\t' || (*s.text == ' ' && syntax == PAIRS_LOGFMT);
}

pair_syntax members_pair_syntax(span line)
{
    return name_length(line, '=') ? PAIRS_LOGFMT : name_length(line, ':') ? PAIRS_LTSV : PAIRS_NONE;
}

bool members_next_pair(span *rest, pair_syntax syntax, span *name, span *value)
{
    char sign = syntax == PAIRS_LTSV ? ':' : '=';
    *name = (span){rest->text, name_length(*rest, sign)};
    if (!name->length)
        return false;
    const char *start = span_end(*name) + 1, *end = span_end(*rest), *p = start;
    if (syntax == PAIRS_LOGFMT && p < end && *p == '"')
        p = bytes_find_quote(p + 1, end, false);
    size_t gap = 0;
    while (p < end && !((gap = separator_length(span_between(p, end), syntax)) &&
                        name_length(span_between(p + gap, end), sign)))
        p++;
    *value = span_trim(span_between(start, p));
    if (syntax == PAIRS_LOGFMT) {
        value->length -= p < end && span_ends(*value, ",");
        *value = members_unquoted(*value);
    }
    *rest = span_between(p < end ? p + gap : end, end);
    return true;
}
