#include "core/log/shape.h"

#include <arpa/inet.h>

#include "core/base/mem.h"
#include "core/log/cache_status.h"
#include "core/log/headers.h"

bool shape_is_address(span value)
{
    char text[INET6_ADDRSTRLEN];
    struct in6_addr address;
    return span_to_string(value, text, sizeof text) &&
           inet_pton(strchr(text, ':') ? AF_INET6 : AF_INET, text, &address) == 1;
}

bool shape_is_type(span value)
{
    static const char *const kinds[] = {"text/", "image/",  "video/",      "audio/",
                                        "font/", "binary/", "application/"};
    /* A list of types is an Accept header. */
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (span_starts(value, kinds[i]))
            return !memchr(value.text, ',', value.length);
    return false;
}

bool shape_is_site(span value)
{
    size_t letters = 0, colons = 0;
    for (size_t i = 0; i < value.length; i++) {
        char c = value.text[i];
        if (!is_letter(c) && !is_digit(c) && c != '.' && c != '-' && c != '_' && c != ':')
            return false;
        letters += is_letter(c);
        colons += c == ':';
    }
    return colons == 1 ? is_digit(value.text[value.length - 1]) : !colons && letters;
}

bool shape_is_domain(span value)
{
    const char *port = memchr(value.text, ':', value.length);
    span name = span_between(value.text, port ? port : span_end(value));
    return shape_is_site(value) && memchr(name.text, '.', name.length) &&
           !is_digit(span_end(name)[-1]);
}

static size_t count_digits(span s)
{
    size_t count = 0;
    while (count < s.length && is_digit(s.text[count]))
        count++;
    return count;
}

/* 0 if it is no number. */
static value_shape shape_of_number(span value)
{
    size_t digits = count_digits(value);
    span rest = span_from(value, digits);
    bool has_fraction =
        span_starts(rest, ".") && count_digits(span_from(rest, 1)) == rest.length - 1;
    if (!digits || (rest.length && !has_fraction))
        return 0;
    if ((digits == 10 || digits == 13) && (*value.text == '1' || *value.text == '2'))
        return SHAPE_EPOCH;
    return has_fraction                       ? SHAPE_DECIMAL
           : digits == 1 && *value.text < '2' ? SHAPE_BIT
           : digits == 3 && *value.text < '6' ? SHAPE_STATUS
                                              : SHAPE_INTEGER;
}

static bool is_one_of(span value, const char *words)
{
    char word[24];
    return span_to_string(value, word, sizeof word) && word_position(words, word);
}

value_shape shape_of(span value)
{
    value_shape number = shape_of_number(value);
    if (number)
        return number;
    if (!value.length || span_is(value, "-"))
        return SHAPE_EMPTY;
    if (*value.text == '/')
        return SHAPE_PATH;
    if (span_starts(value, "http://") || span_starts(value, "https://"))
        return SHAPE_URL;
    if (span_starts(value, "HTTP/") || span_starts(value, "HTTPS/"))
        return SHAPE_PROTOCOL;
    if (span_starts(value, "TLSv") || span_starts(value, "SSLv"))
        return SHAPE_TLS;
    if (is_one_of(value, "GET HEAD POST PUT DELETE OPTIONS PATCH CONNECT PURGE"))
        return SHAPE_METHOD;
    if (is_one_of(value, "http https ws wss grpcs HTTP HTTPS"))
        return SHAPE_SCHEME;
    if (cache_status_is_certain(value) ||
        is_one_of(value, "Error Redirect LimitExceeded CapacityExceeded"))
        return SHAPE_CACHE;
    return shape_is_address(value)  ? SHAPE_ADDRESS
           : shape_is_type(value)   ? SHAPE_TYPE
           : shape_is_domain(value) ? SHAPE_DOMAIN
                                    : SHAPE_TEXT;
}
