/* apt-cacher-ng's apt-cacher.log. A letter tells what a line counts: O the bytes sent to a client,
 * E those of an error, I those fetched from a mirror, and M anything else. */
#include "core/log/formats/servers/servers.h"

/* refine() takes the letter out of the status. */
#define TEXT "$msec|$status|$bytes_sent|$remote_addr|$uri"

static bool is_likely(const line_fields *f)
{
    return f->at[FIELD_TIME].length == strlen("1767225600") && has_number(f, FIELD_TIME) &&
           has_number(f, FIELD_BYTES);
}

static line_verdict refine(line_fields *f)
{
    static const char failed[LOG_PADDING] = "500";
    span letter = fields_have(f, FIELD_STATUS) ? f->at[FIELD_STATUS] : SPAN_EMPTY;
    if (fields_have(f, FIELD_PATH))
        f->at[FIELD_PATH] = span_trim(f->at[FIELD_PATH]);
    if (span_is(letter, "I") || span_is(letter, "M"))
        return LINE_IS_NO_REQUEST;
    if (span_is(letter, "E"))
        f->at[FIELD_STATUS] = span_of(failed);
    else if (span_is(letter, "O"))
        f->logged &= ~FIELD_BIT(FIELD_STATUS);
    else
        return LINE_DOES_NOT_FIT;
    return LINE_IS_REQUEST;
}

const named_format apt_cacher_formats[] = {
    {"apt-cacher-ng", LAYOUT_TEMPLATE, SYNTAX_NONE, TEXT, is_likely, refine},
    {NULL},
};
