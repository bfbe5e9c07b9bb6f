#include "core/stream/survey/kinds.h"

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/log/cache_status.h"
#include "core/log/headers.h"
#include "core/log/shape.h"
#include "core/log/timestamp.h"

#define YEAR_2000_US (946684800 * US_PER_S)
#define YEAR_2100_US (4102444800 * US_PER_S)

static bool has(span s, char c)
{
    return memchr(s.text, c, s.length);
}

static bool is_listed(span s, const char *words)
{
    char word[16];
    return span_to_string(s, word, sizeof word) && !has(s, ' ') && word_position(words, word);
}

static bool is_number(span s)
{
    return value_decimal(s, &(double){0});
}

static bool is_integer(span s)
{
    return value_digits(s, &(uint64_t){0});
}

static bool is_recent(span s, const char *format)
{
    int64_t time_us;
    return timestamp_parse(s, &(timestamp_rules){.format = format}, &time_us) &&
           time_us >= YEAR_2000_US && time_us < YEAR_2100_US;
}

static bool is_time(span s)
{
    return s.length >= 10 && (has(s, ':') || is_number(s)) &&
           (is_recent(s, KINDS_DAY_FIRST) || is_recent(s, KINDS_MONTH_FIRST));
}

static bool is_date(span s)
{
    return !has(s, ':') && !is_number(s) && (is_recent(s, "%d/%m/%Y") || is_recent(s, "%m/%d/%Y"));
}

static bool is_clock(span s)
{
    return s.length >= 8 && s.text[2] == ':' && s.text[5] == ':' && is_digit(*s.text) &&
           is_digit(s.text[7]) && !has(span_from(s, 6), ':');
}

static bool is_zone(span s)
{
    char text[48 + LOG_PADDING] = "2026-01-01 00:00:00 ";
    size_t used = strlen(text);
    return !is_digit(*s.text) && s.length > 2 && span_to_string(s, text + used, 48 - used) &&
           is_recent(span_of(text), NULL);
}

/* The last part of a name with a dot is no file's extension, and no single letter. */
static bool is_host(span s)
{
    if (!s.length || !shape_is_domain(s))
        return false;
    const char *dot = memrchr(s.text, '.', s.length);
    span last = span_between(dot + 1, bytes_find(dot, span_end(s), ':', false));
    return last.length > 1 && is_letter(*last.text) &&
           content_kind_of_extension(last) == CONTENT_UNKNOWN;
}

static bool is_address(span s)
{
    const char *port = memrchr(s.text, ':', s.length);
    return shape_is_address(s) || (port && is_integer(span_between(port + 1, span_end(s))) &&
                                   shape_is_address(span_between(s.text, port)));
}

static bool is_path(span s)
{
    return span_starts(s, "/") || span_starts(s, "\\/");
}

static bool is_url(span s)
{
    const char *slash = memchr(s.text, '/', s.length);
    return span_starts(s, "http:") || span_starts(s, "https:") ||
           (slash && is_host(span_between(s.text, slash)));
}

static bool is_query(span s)
{
    return span_starts(s, "?") || (has(s, '=') && !has(s, ' ') && !has(s, '/') && !has(s, ';') &&
                                   !span_ends(s, "=") && !cache_control_read(s));
}

static bool is_method(span s)
{
    return shape_of(s) == SHAPE_METHOD;
}

static bool is_request(span s)
{
    const char *space = memchr(s.text, ' ', s.length);
    return space && is_method(span_between(s.text, space)) &&
           (is_path(span_between(space + 1, span_end(s))) ||
            is_url(span_between(space + 1, span_end(s))));
}

static bool is_success(span s)
{
    return is_listed(s, "200 206 304");
}

static bool is_status(span s)
{
    return is_success(s) ||
           is_listed(s, "0 000 101 201 202 203 204 301 302 303 307 308 400 401 403 404 405 406 408 "
                        "409 410 412 413 416 421 422 429 444 499 500 501 502 503 504 520 522 524");
}

static bool is_content_range(span s)
{
    return span_starts(s, "bytes ");
}

bool kinds_is_filled(span value)
{
    return value.length && !span_is(value, "-") && !span_is(value, "null");
}

/* Whether at most `allowed` of the filled values fail the test. */
static bool mostly(const span *values, size_t count, bool (*test)(span), size_t allowed)
{
    for (size_t i = 0, failed = 0; i < count; i++)
        if (kinds_is_filled(values[i]) && !test(values[i]) && ++failed > allowed)
            return false;
    return true;
}

unsigned kinds_of(const span *values, size_t count, unsigned wanted)
{
    static const struct {
        unsigned kind;
        bool (*test)(span);
    } tests[] = {
        {KIND_TIME, is_time},
        {KIND_DATE, is_date},
        {KIND_CLOCK, is_clock},
        {KIND_ZONE, is_zone},
        {KIND_ADDRESS, is_address},
        {KIND_HOST, is_host},
        {KIND_PATH, is_path},
        {KIND_URL, is_url},
        {KIND_QUERY, is_query},
        {KIND_REQUEST, is_request},
        {KIND_METHOD, is_method},
        {KIND_STATUS, is_status},
        {KIND_CACHE, cache_status_is_certain},
        {KIND_TYPE, shape_is_type},
        {KIND_CONTENT_RANGE, is_content_range},
        {KIND_INTEGER, is_integer},
        {KIND_NUMBER, is_number},
    };
    size_t filled = 0;
    for (size_t i = 0; i < count; i++)
        filled += kinds_is_filled(values[i]);
    unsigned kinds = 0;
    for (size_t i = 0; filled && i < COUNT_OF(tests); i++)
        if (wanted & tests[i].kind && mostly(values, count, tests[i].test, filled / 10))
            kinds |= tests[i].kind;
    /* Without a fair share of successes, these are numbers that happen to be codes too. */
    if (!mostly(values, count, is_success, filled * 3 / 4))
        kinds &= ~KIND_STATUS;
    return kinds;
}
