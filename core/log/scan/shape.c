#include "core/log/scan/shape.h"

void shape_start(json_shape *s, const char *line)
{
    s->count = s->logged = 0;
    s->so_far = line;
}

void shape_add(json_shape *s, span value, shape_value kind, field_meaning meaning)
{
    for (size_t i = 0; meaning.role && i < s->count && i < SHAPE_MAX_STEPS; i++)
        if (s->steps[i].role == meaning.role)
            s->steps[i].role = FIELD_NONE;
    /* Text of more than a block takes several steps. */
    for (bool last = false; !last && s->count++ < SHAPE_MAX_STEPS;) {
        size_t left = (size_t)(value.text - s->so_far);
        shape_step *step = &s->steps[s->count - 1];
        last = left <= BLOCK_BYTES;
        *step = last ? (shape_step){"", (uint8_t)left, kind, meaning.role, meaning.named}
                     : (shape_step){.length = BLOCK_BYTES};
        memcpy(step->text, s->so_far, step->length);
        s->so_far += step->length;
    }
    s->so_far = span_end(value);
}

void shape_finish(json_shape *s, const char *end, uint64_t logged)
{
    shape_add(s, (span){end, 0}, SHAPE_EMPTY, (field_meaning){0});
    s->logged = s->count <= SHAPE_MAX_STEPS ? logged : 0;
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

WIDE bool shape_cut(const json_shape *s, span line, line_fields *f)
{
    const char *p = line.text, *end = span_end(line);
    if (!s->logged)
        return false;
    for (const shape_step *step = s->steps, *last = step + s->count; step < last; step++) {
        const char *start = p + step->length;
        if (RARELY(start > end) || RARELY(!bytes_same(p, step->text, step->length, true)))
            return false;
        p = start;
        if (USUALLY(step->value == SHAPE_STRING)) {
            p = find_in_block(start, '"', '\\');
            if (RARELY(*p != '"'))
                p = bytes_find_quote(p, end, true);
        } else if (step->value == SHAPE_BARE) {
            p = find_in_block(start, ',', '}');
            if (RARELY(!is_plainly_bare(span_between(start, p))))
                return false;
        }
        f->at[step->role] = span_between(start, p);
        if (RARELY(step->named))
            f->at[step->named] = span_between(start, p);
    }
    f->logged = s->logged;
    return true;
}
