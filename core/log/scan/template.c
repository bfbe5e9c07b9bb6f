/* Splits a line by a compiled format string: each field ends where the literal after it starts. */
#include "core/log/scan/layout.h"

HOT bool literal_at(const char *p, const char *end, const char *literal, size_t length, bool wide)
{
    return (size_t)(end - p) >= length &&
           (USUALLY(length <= BLOCK_BYTES) ? bytes_same(p, literal, length, wide)
                                           : memcmp(p, literal, length) == 0);
}

static bool is_escaped(const char *start, const char *quote)
{
    const char *p = quote;
    while (p > start && p[-1] == '\\')
        p--;
    return (quote - p) % 2;
}

static bool is_inside_list(const char *start, const char *space, const char *end)
{
    span before = span_between(start, space);
    return span_ends(before, ",") || span_ends(before, ";") || span_is(before, "bytes") ||
           span_starts(span_between(space, end), " : ") || span_ends(before, " :");
}

/* Where the step's literal starts, or NULL. */
HOT const char *find_literal(const layout *l, const layout_step *step, const char *start,
                             const char *end, bool wide)
{
    const char *p = start;
    for (int i = 0; RARELY(i < step->spaces) && p < end; i++)
        p = bytes_find(p, end, ' ', wide) + 1;
    for (; (p = bytes_find(p, end, step->stop, wide)) < end; p++) {
        if (!literal_at(p, end, l->text + step->text_at, step->text_length, wide))
            continue;
        if (step->flags & STEP_QUOTED && p > start && RARELY(p[-1] == '\\') && is_escaped(start, p))
            continue;
        if (RARELY(step->flags & STEP_LIST) && is_inside_list(start, p, end))
            continue;
        return p;
    }
    return NULL;
}

/* Takes the step's value and its literal, if they are there. */
NOINLINE const char *take_braced(const layout *l, const layout_step *step, const char *p,
                                 const char *end, span *value)
{
    const char *open = p + (p < end && *p == '"');
    const char *close = open < end && *open == '{' ? memchr(open, '}', (size_t)(end - open)) : NULL;
    *value = close ? span_between(open + 1, close) : (span){p, 0};
    if (close)
        p = close + 1 + (open > p && close + 1 < end);
    if (literal_at(p, end, l->text + step->text_at, step->text_length, false))
        return p + step->text_length;
    /* With no value, the space before it stands for the one after. */
    const char *literal = l->text + step->text_at + 1;
    return !close && step->stop == ' ' && literal_at(p, end, literal, step->text_length - 1u, false)
               ? p + step->text_length - 1
               : NULL;
}

HOT bool split(const layout *l, span line, line_fields *f, bool wide)
{
    const char *p = line.text, *end = span_end(line);
    if (l->lead_length && !literal_at(p, end, l->text, l->lead_length, wide))
        return false;
    p += l->lead_length;
    for (const layout_step *step = l->steps, *last = step + l->step_count; step < last; step++) {
        if (RARELY(step->flags & (STEP_PADDED | STEP_BRACED))) {
            if (step->flags & STEP_BRACED) {
                span value;
                if (!(p = take_braced(l, step, p, end, &value)))
                    return false;
                fields_set(f, step->meaning, value);
                continue;
            }
            while (p < end && *p == ' ')
                p++;
        }
        const char *stop = step->flags & STEP_LAST   ? end
                           : step->flags & STEP_WORD ? bytes_find_either(p, end, ' ', '/', wide)
                                                     : find_literal(l, step, p, end, wide);
        if (!stop)
            return false;
        fields_set(f, step->meaning, span_between(p, stop));
        p = stop + step->text_length;
    }
    f->logged = l->logged;
    return true;
}

DEFINE_SPLITTERS(split_template)
