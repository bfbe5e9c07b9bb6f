/* The text logs of Envoy, Istio, Contour and Emissary. All have the same fields from the bytes
 * received on, but each has its own between those and the status. */
#include "core/log/formats/servers/servers.h"

/* refine() finds the bytes: the word after the status is the response's flags. */
#define TEXT "[$time_iso8601] \"$request\" $status $bytes_sent$combined_rest"

/* The fields that all have, in order: four numbers, and then five texts in quotes. */
enum { RECEIVED, SENT, DURATION, SERVICE_TIME, NUMBERS };
enum { FORWARDED_FOR, AGENT, ID, AUTHORITY, UPSTREAM, TEXTS };

/* Takes the text before `mark`, and the mark. False if there is none. */
static bool take_until(span *rest, const char *mark, span *taken)
{
    const char *found = memmem(rest->text, rest->length, mark, strlen(mark));
    if (!found)
        return false;
    *taken = span_between(rest->text, found);
    *rest = span_from(*rest, taken->length + strlen(mark));
    return true;
}

static bool is_number(span word)
{
    uint64_t value;
    return value_digits(word, &value);
}

/* Takes the numbers and the quote after them. */
static bool take_numbers(span *rest, span numbers[NUMBERS])
{
    for (size_t i = 0; i < NUMBERS; i++)
        if (!take_until(rest, i == SERVICE_TIME ? " \"" : " ", &numbers[i]) ||
            !(is_number(numbers[i]) || (i == SERVICE_TIME && span_is(numbers[i], "-"))))
            return false;
    return true;
}

static line_verdict refine(line_fields *f)
{
    span word = fields_have(f, FIELD_BYTES) ? f->at[FIELD_BYTES] : SPAN_EMPTY;
    span from = span_trim(f->at[FIELD_REST]), rest = from;
    span numbers[NUMBERS], texts[TEXTS];
    while (!take_numbers(&rest, numbers)) {
        if (!take_until(&from, " ", &word))
            return LINE_DOES_NOT_FIT;
        rest = from;
    }
    /* A fifth number is a field that the operator added, and the bytes may then be any of them. */
    if (is_number(word))
        return LINE_DOES_NOT_FIT;
    /* Envoy does not escape a quote in a header. */
    for (size_t i = 0; i < TEXTS; i++)
        if (!take_until(&rest, i == UPSTREAM ? "\"" : "\" \"", &texts[i]))
            return LINE_DOES_NOT_FIT;
    f->logged &= ~FIELD_BIT(FIELD_REST);
    fields_put(f, FIELD_BYTES, numbers[SENT]);
    fields_put(f, FIELD_REQUEST_HOST, texts[AUTHORITY]);
    fields_put(f, FIELD_UPSTREAM, texts[UPSTREAM]);
    return LINE_IS_REQUEST;
}

static bool is_likely(const line_fields *f)
{
    return has_number(f, FIELD_STATUS);
}

const named_format envoy_formats[] = {
    {"envoy istio", LAYOUT_TEMPLATE, SYNTAX_ENVOY, TEXT, is_likely, refine},
    {"envoy istio", LAYOUT_TEMPLATE, SYNTAX_ENVOY, "ACCESS " TEXT, is_likely, refine},
    {NULL},
};
