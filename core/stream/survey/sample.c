#include "core/stream/survey/sample.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/log/input/input.h"

static span padded_copy(span s)
{
    char *copy = mem_array(s.length + LOG_PADDING, 1);
    return (span){s.length ? memcpy(copy, s.text, s.length) : copy, s.length};
}

static span bytes_text(const line_fields *f)
{
    static const field_role roles[] = {FIELD_BYTES, FIELD_PLAIN_SIZE, FIELD_CONTENT_LENGTH,
                                       FIELD_SIZE};
    for (size_t i = 0; i < COUNT_OF(roles); i++)
        if (f->logged & FIELD_BIT(roles[i]))
            return f->at[roles[i]];
    return SPAN_EMPTY;
}

static void add_line(void *context, const scanned_line *line)
{
    log_sample *s = context;
    if (s->count == SAMPLE_LINES || !line->layers->length)
        return;
    sample_line *kept = &s->lines[s->count++];
    kept->depth = line->depth;
    for (unsigned i = 0; i <= line->depth; i++)
        kept->layers[i] = padded_copy(line->layers[i]);
    s->unreadable += line->record && !line->layout;
    if (!line->layout || !line->record)
        return;
    if (!s->readable++)
        s->layout = *line->layout;
    s->logged |= line->fields->logged;
    kept->readable = true;
    kept->record = *line->record;
    kept->key = padded_copy(line->key);
    kept->bytes = padded_copy(bytes_text(line->fields));
}

static span first_lines(span head)
{
    const char *p = head.text, *end = span_end(head), *newline;
    size_t count = 0;
    /* An indented JSON record leaves a blank line for each of its own. */
    for (; count < SAMPLE_LINES && (newline = memchr(p, '\n', (size_t)(end - p))); p = newline + 1)
        count += newline > p;
    bool whole = count < SAMPLE_LINES && head.length < INPUT_HEAD_BYTES;
    return whole ? head : span_between(head.text, p);
}

log_sample *sample_new(const log_rules *rules, span head)
{
    log_sample *s = mem_array(1, sizeof *s);
    s->text = padded_copy(first_lines(head));
    scanner *reader = scanner_new(rules);
    format_state state = {0};
    batch b = {0};
    batch_clear(&b);
    scanner_observe(reader, add_line, s);
    scanner_run(reader, &state, s->text, &b);
    batch_free(&b);
    format_state_free(&state);
    scanner_free(reader);
    return s;
}

void sample_free(log_sample *s)
{
    for (sample_line *line = s->lines; line < s->lines + s->count; line++) {
        for (unsigned i = 0; i <= line->depth; i++)
            free((char *)line->layers[i].text);
        free((char *)line->key.text);
        free((char *)line->bytes.text);
    }
    free((char *)s->text.text);
    free(s);
}
