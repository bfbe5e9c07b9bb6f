#include "core/log/scan/json_pattern.h"

void pattern_start(json_pattern *s, const char *line)
{
    s->count = s->logged = 0;
    s->consumed = line;
}

void pattern_add(json_pattern *s, span value, pattern_value kind, field_meaning meaning)
{
    for (size_t i = 0; meaning.role && i < s->count && i < PATTERN_MAX_STEPS; i++)
        if (s->steps[i].meaning.role == meaning.role)
            s->steps[i].meaning.role = FIELD_NONE;
    /* Text of more than a block takes several steps. */
    for (bool last = false; !last && s->count++ < PATTERN_MAX_STEPS;) {
        size_t left = (size_t)(value.text - s->consumed);
        pattern_step *step = &s->steps[s->count - 1];
        last = left <= BLOCK_BYTES;
        *step = last ? (pattern_step){"", (uint8_t)left, kind, meaning}
                     : (pattern_step){.length = BLOCK_BYTES};
        memcpy(step->text, s->consumed, step->length);
        s->consumed += step->length;
    }
    s->consumed = span_end(value);
}

void pattern_finish(json_pattern *s, const char *end, uint64_t logged)
{
    pattern_add(s, (span){end, 0}, PATTERN_EMPTY, (field_meaning){0});
    s->logged = s->count <= PATTERN_MAX_STEPS ? logged : 0;
}

/* The first `a` or `b` of a block, else its last byte. That may be past the line's end, and the
 * next step then fails. */
HOT const char *find_in_block(const char *p, char a, char b)
{
    return p + __builtin_ctz(bytes_equal(p, a, true) | bytes_equal(p, b, true) | 1u << 31);
}

HOT bool is_plainly_bare(span value)
{
    char first = *value.text;
    return (USUALLY(is_digit(first)) || first == '-' || first == 't' || first == 'f') &&
           span_end(value)[-1] > ' ';
}

WIDE bool pattern_split(const json_pattern *s, span line, line_fields *f)
{
    const char *p = line.text, *end = span_end(line);
    if (!s->logged)
        return false;
    for (const pattern_step *step = s->steps, *last = step + s->count; step < last; step++) {
        const char *start = p + step->length;
        if (RARELY(start > end) || RARELY(!bytes_same(p, step->text, step->length, true)))
            return false;
        p = start;
        if (USUALLY(step->value == PATTERN_STRING)) {
            p = find_in_block(start, '"', '\\');
            if (RARELY(*p != '"'))
                p = bytes_find_quote(p, end, true);
        } else if (step->value == PATTERN_BARE) {
            p = find_in_block(start, ',', '}');
            if (RARELY(!is_plainly_bare(span_between(start, p))))
                return false;
        }
        fields_set(f, step->meaning, span_between(start, p));
    }
    f->logged = s->logged;
    return true;
}
