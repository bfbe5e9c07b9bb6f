/* Every line passes through here, so the common cases are inline and the rare ones are NOINLINE. */
#include "core/stream/interpret/interpret.h"

#include <math.h>
#include <strings.h>

#include "core/base/random.h"
#include "core/stream/interpret/caching.h"
#include "core/stream/interpret/url.h"

#define FIELDS_OF_CACHING \
    (FIELD_BIT(FIELD_CACHEABLE) | FIELD_BIT(FIELD_CACHE_CONTROL) | FIELD_BIT(FIELD_TTL))
#define FIELDS_OF_UPSTREAM (FIELD_BIT(FIELD_UPSTREAM_LENGTH) | FIELD_BIT(FIELD_UPSTREAM_BYTES))
#define FIELDS_OF_CAPTURES (FIELD_BIT(FIELD_REQUEST_HEADERS) | FIELD_BIT(FIELD_RESPONSE_HEADERS))
#define FIELDS_OF_LENGTH (FIELDS_AMOUNT & ~FIELD_BIT(FIELD_BYTES))
#define FIELDS_OF_SIZE                                                                          \
    (FIELD_BIT(FIELD_SIZE) | FIELD_BIT(FIELD_ORIGIN_LENGTH) | FIELD_BIT(FIELD_CONTENT_LENGTH) | \
     FIELD_BIT(FIELD_CONTENT_RANGE))

/* Varnish cuts a URL at this length, unless vsl_reclen is raised. */
enum { VARNISH_URL_BYTES = 254, NO_STATUS = STATUS_LIMIT };

static bool fail_on(interpreter *in, field_role role)
{
    in->bad_field = role;
    return false;
}

/* Time */

NOINLINE bool parse_time(interpreter *in, const layout *l, const line_fields *f, int64_t *time_us)
{
    static const int64_t units_ns[] = {
        [FIELD_TIME_MS] = 1000000, [FIELD_TIME_US] = 1000, [FIELD_TIME_NS] = 1, [FIELD_DATE] = 0};
    field_role role = (field_role)__builtin_ctzll(f->logged & FIELDS_TIME);
    timestamp_rules rules = in->rules->time;
    if (!rules.unit_ns)
        rules.unit_ns = units_ns[role];
    if (!rules.format && *l->time_format)
        rules.format = l->time_format;
    span text = f->at[role], date = f->at[FIELD_DATE];
    char joined[96];
    if (role == FIELD_TIME && fields_have(f, FIELD_DATE) && text.length > 2 &&
        memchr(text.text, ':', 3) && date.length + text.length < sizeof joined) {
        memcpy(joined, date.text, date.length);
        joined[date.length] = ' ';
        memcpy(joined + date.length + 1, text.text, text.length);
        text = (span){joined, date.length + 1 + text.length};
    } else if (role == FIELD_TIME && fields_have(f, FIELD_DATE) && text.length < 10 &&
               memchr(date.text, ':', date.length))
        text = date; /* which has the time of day, so `time` is how long the answer took */
    if (text.length == in->time_length && text.length && role == FIELD_TIME &&
        memcmp(text.text, in->time_text, text.length) == 0) {
        *time_us = in->time_us;
        return true;
    }
    if (!timestamp_parse(text, &rules, time_us))
        return fail_on(in, role);
    if (role == FIELD_TIME && text.length <= sizeof in->time_text) {
        memcpy(in->time_text, text.text, text.length);
        in->time_length = text.length;
        in->time_us = *time_us;
    }
    return true;
}

HOT bool read_time(interpreter *in, const layout *l, const line_fields *f, int64_t *time_us)
{
    if (f->logged & FIELD_BIT(FIELD_TIME)) {
        span text = f->at[FIELD_TIME];
        size_t tail = text.length - 16;
        if (text.length == in->time_length && tail <= 16 && !memcmp(text.text, in->time_text, 16) &&
            !memcmp(text.text + tail, in->time_text + tail, 16)) {
            *time_us = in->time_us;
            return true;
        }
        if (!in->rules->time.unit_ns && !in->rules->time.format && !*l->time_format &&
            timestamp_epoch_seconds(text, time_us))
            return true;
    }
    return parse_time(in, l, f, time_us);
}

/* Amounts */

HOT bool read_count(const layout *l, span text, uint64_t *value)
{
    /* With `option logasap`, HAProxy logs +N for an answer that has not been sent yet. */
    return (value_digits(text, value) ||
            (l->syntax != SYNTAX_HAPROXY &&
             value_formatted_count(text, l->delimiter == ';', value))) &&
           *value < AMOUNT_LIMIT;
}

HOT bool read_optional(const layout *l, const line_fields *f, field_role role, uint64_t *value)
{
    return fields_have(f, role) && read_count(l, f->at[role], value);
}

/* Notes a field that the line can do without, and that holds something such as "n/a". Traces write
 * an unknown value as -1. */
NOINLINE void check_optional(const layout *l, const line_fields *f, uint64_t roles, batch *b)
{
    for (roles &= f->logged; roles; roles &= roles - 1) {
        field_role role = (field_role)__builtin_ctzll(roles);
        span last = value_last(f->at[role]);
        if (fields_have(f, role) && !span_is(last, "-") && !span_is(last, "-1") &&
            !read_count(l, last, &(uint64_t){0}) && !read_count(l, f->at[role], &(uint64_t){0}))
            batch_add_unread_value(b, role, f->at[role]);
    }
}

/* The digits that a text ends with. */
static span last_digits(span s)
{
    const char *p = span_end(s);
    while (p > s.text && is_digit(p[-1]))
        p--;
    return span_between(p, span_end(s));
}

/* The whole object's size, if the line tells it. */
NOINLINE bool logged_size(const layout *l, const line_fields *f, unsigned status, uint64_t *size)
{
    if (fields_have(f, FIELD_CONTENT_RANGE)) {
        span range = f->at[FIELD_CONTENT_RANGE], total = last_digits(range);
        if (total.length < range.length && total.text[-1] == '/' && read_count(l, total, size))
            return true;
    }
    if (read_optional(l, f, FIELD_SIZE, size) && *size)
        return true;
    /* In a 206 it is the range's length, and in a 304 often 0. */
    if (status != 206 && status != 304 && read_optional(l, f, FIELD_CONTENT_LENGTH, size) && *size)
        return true;
    /* nginx asks the origin for all of it, unless the range was passed on and is all that came. */
    uint64_t bytes = 0;
    read_optional(l, f, FIELD_BYTES, &bytes);
    return fields_have(f, FIELD_ORIGIN_LENGTH) &&
           read_count(l, value_last(f->at[FIELD_ORIGIN_LENGTH]), size) && *size &&
           (status != 206 || *size > bytes);
}

HOT bool read_amounts(interpreter *in, const layout *l, const line_fields *f, unsigned status,
                      request *r)
{
    field_role role = f->logged & FIELD_BIT(FIELD_BYTES)        ? FIELD_BYTES
                      : f->logged & FIELD_BIT(FIELD_PLAIN_SIZE) ? FIELD_PLAIN_SIZE
                      : f->logged & FIELD_BIT(FIELD_CONTENT_LENGTH)
                          ? FIELD_CONTENT_LENGTH
                          : (field_role)__builtin_ctzll(f->logged & FIELDS_AMOUNT);
    /* Only an HTTP answer can be sent without a body. */
    if (RARELY(!read_count(l, f->at[role], &r->bytes))) {
        if (fields_have(f, role) || (status == NO_STATUS && role != FIELD_BYTES))
            return fail_on(in, role == FIELD_BYTES ? role : FIELD_SIZE);
        r->bytes = 0;
    }
    uint64_t size = r->bytes;
    bool known = status == NO_STATUS && role != FIELD_BYTES;
    if (f->logged & (FIELDS_OF_SIZE | FIELD_BIT(FIELD_PLAIN_SIZE)) & ~FIELD_BIT(role) ||
        role > FIELD_PLAIN_SIZE || role == FIELD_SIZE) {
        if (logged_size(l, f, status, &size) ||
            (role == FIELD_BYTES && read_optional(l, f, FIELD_PLAIN_SIZE, &size) && size))
            known = true;
        else
            size = r->bytes;
    }
    r->size = size;
    r->flags = known ? REQUEST_SIZE_KNOWN : 0;
    return true;
}

/* The cache holds the body as it was fetched, which is larger than what is sent with gzip. A fetch
 * may be cut short, so that length is a lower bound too. */
NOINLINE void read_upstream(const layout *l, const line_fields *f, request *r)
{
    bool is_body = fields_have(f, FIELD_UPSTREAM_LENGTH);
    field_role role = is_body ? FIELD_UPSTREAM_LENGTH : FIELD_UPSTREAM_BYTES;
    uint64_t bytes;
    if (!fields_have(f, role) ||
        (!value_digits(f->at[role], &bytes) && !read_count(l, value_last(f->at[role]), &bytes)) ||
        bytes >= AMOUNT_LIMIT)
        return;
    r->upstream_bytes = bytes;
    if (is_body && !(r->flags & REQUEST_SIZE_KNOWN) && bytes > r->size)
        r->size = bytes;
}

/* The first byte of "bytes 100-199/1000", "bytes=100-" or "100", or of the suffix "bytes=-100". */
static bool first_byte(span range, const request *r, uint64_t *first)
{
    const char *p = range.text, *end = span_end(range);
    if (span_starts(range, "bytes"))
        p += span_starts(range, "bytes%20") ? 8 : range.length > 5 ? 6 : 5;
    bool suffix = p < end && *p == '-' && p > range.text;
    const char *start = p += suffix;
    while (p < end && is_digit(*p))
        p++;
    if (!value_digits(span_between(start, p), first) || *first >= AMOUNT_LIMIT)
        return false;
    if (suffix)
        *first = r->size > *first ? r->size - *first : 0;
    return !suffix || r->flags & REQUEST_SIZE_KNOWN;
}

static bool find_first_byte(const line_fields *f, unsigned status, const request *r,
                            uint64_t *first)
{
    field_role role = fields_have(f, FIELD_CONTENT_RANGE) ? FIELD_CONTENT_RANGE : FIELD_RANGE;
    return (status == 206 || status == NO_STATUS) && fields_have(f, role) &&
           first_byte(f->at[role], r, first);
}

NOINLINE byte_range read_range(const line_fields *f, unsigned status, const request *r, batch *b)
{
    byte_range part = {0, r->bytes};
    b->has_ranges = true;
    if (!find_first_byte(f, status, r, &part.first)) {
        part.first = 0;
        if (status == 206 &&
            !(f->logged & (FIELD_BIT(FIELD_CONTENT_RANGE) | FIELD_BIT(FIELD_RANGE))))
            b->missing |= MISSING_RANGE;
    }
    return part;
}

NOINLINE uint64_t read_cost(const line_fields *f, field_role role, const request *r)
{
    double sum = 0, cost;
    if (!fields_have(f, role))
        return 0;
    /* nginx lists a value for each server that it tried. */
    for (span rest = f->at[role]; rest.length;) {
        const char *space = bytes_find(rest.text, span_end(rest), ' ', false);
        span item = span_between(rest.text, space);
        item.length -= item.length && space[-1] == ',';
        if (value_decimal(item, &cost))
            sum += cost;
        rest = span_between(space + (space < span_end(rest)), span_end(rest));
    }
    /* A cost is often under a millionth, so it is rounded at random, which keeps its mean. */
    double dither = random_fraction(random_mix(r->key + (uint64_t)r->time_us));
    return (uint64_t)fmin(floor(sum * 1e6 + dither), (double)AMOUNT_LIMIT);
}

NOINLINE void read_directives(interpreter *in, const layout *l, const line_fields *f, batch *b,
                              request *r)
{
    uint64_t control = caching_read_directives(in, f, b, r), ttl_s;
    if (read_optional(l, f, FIELD_TTL, &ttl_s))
        control = CONTROL_HAS_TTL | (ttl_s < CONTROL_TTL_MASK ? ttl_s : CONTROL_TTL_MASK);
    else if (RARELY(fields_have(f, FIELD_TTL)) && *f->at[FIELD_TTL].text != '-')
        check_optional(l, f, FIELD_BIT(FIELD_TTL), b);
    r->ttl_s = (uint32_t)control;
    r->flags |= control & CONTROL_HAS_TTL ? REQUEST_TTL_KNOWN : 0;
}

static bool is_method(span method, const char *name)
{
    return method.length == strlen(name) && strncasecmp(method.text, name, method.length) == 0;
}

NOINLINE skip_reason method_reason(span method, unsigned status)
{
    method = span_trim(method);
    if (is_method(method, "GET") || is_method(method, "HEAD"))
        return SKIP_NONE;
    if (is_method(method, "PURGE") || is_method(method, "BAN"))
        return SKIP_PURGE;
    /* The method of a request that the server could not parse is garbage. */
    return status == 400 || !method.length || span_is(method, "-") ? SKIP_NONE : SKIP_METHOD;
}

/* An answer of 200 has a method that is a word, and a count of bytes or a dash. */
NOINLINE void check_success(const line_fields *f, const request *r, batch *b)
{
    span method = r->skip == SKIP_METHOD ? span_trim(f->at[FIELD_METHOD]) : SPAN_EMPTY;
    for (size_t i = 0; i < method.length; i++)
        if (!is_letter(method.text[i]) && method.text[i] != '-' && method.text[i] != '_') {
            batch_add_unread_value(b, FIELD_METHOD, method);
            return;
        }
    if (!r->skip && f->logged & FIELD_BIT(FIELD_BYTES) && !f->at[FIELD_BYTES].length)
        batch_add_unread_value(b, FIELD_BYTES, SPAN_EMPTY);
}

/* The object */

/* Splits "GET /a HTTP/1.1", and returns the URL. */
HOT span split_request(line_fields *f, span line, bool wide)
{
    const char *end = span_end(line), *space = line.text + 3;
    if (RARELY(!span_starts(line, "GET "))) {
        space = bytes_find(line.text, end, ' ', wide);
        if (space == end || *line.text == '/')
            return line;
    }
    if (!(f->logged & FIELD_BIT(FIELD_METHOD)))
        fields_put(f, FIELD_METHOD, span_between(line.text, space));
    span url = span_between(space + 1, end);
    if (url.length >= 9 && memcmp(end - 9, " HTTP/", 6) == 0)
        url.length -= 9;
    else if (url.length >= 7 && memcmp(end - 7, " HTTP/", 6) == 0)
        url.length -= 7;
    return url;
}

/* Finds the path, and tells whether the URL is its own key: nothing in it needs escaping. */
HOT bool find_path(request_url *t, bool wide)
{
    const char *end = span_end(t->url), *path_end = end;
    uint32_t escaped = 0;
    for (const char *p = t->url.text; p < end; p += BLOCK_BYTES) {
        uint32_t inside = bytes_before(p, end), marks = bytes_equal(p, '?', wide) & inside;
        escaped |= bytes_escaped(p, wide) & inside;
        if (marks && path_end == end)
            path_end = p + __builtin_ctz(marks);
    }
    t->path = span_between(t->url.text, path_end);
    return !escaped;
}

HOT void find_url(const interpreter *in, const layout *l, line_fields *f, batch *b, request_url *t,
                  bool wide)
{
    span none = SPAN_EMPTY;
    *t = (request_url){none, none, none, none};
    if (f->logged & FIELD_BIT(FIELD_REQUEST))
        t->url = split_request(f, f->at[FIELD_REQUEST], wide);
    if (fields_have(f, FIELD_URL))
        t->url = f->at[FIELD_URL];
    else if (!t->url.length && fields_have(f, FIELD_PATH))
        t->url = f->at[FIELD_PATH];
    else if (!t->url.length && fields_have(f, FIELD_KEY))
        t->url = f->at[FIELD_KEY];
    /* Many JSON formats put the whole request line under a name such as `url`. */
    if (*t->url.text != '/' && f->logged & FIELD_BIT(FIELD_STATUS) &&
        f->logged & (FIELD_BIT(FIELD_URL) | FIELD_BIT(FIELD_PATH)) && t->url.length > 9 &&
        RARELY(memcmp(span_end(t->url) - 9, " HTTP/", 6) == 0))
        t->url = split_request(f, t->url, wide);
    if (f->logged & FIELDS_HOST) {
        span bare = f->at[FIELD_BARE_HOST];
        /* A name with no port. An IPv6 address has a colon among its first five bytes. */
        bool is_plain =
            (f->logged & (FIELDS_HOST | FIELD_BIT(FIELD_IDENT))) == FIELD_BIT(FIELD_BARE_HOST) &&
            bare.length && span_end(bare)[-1] >= 'a' && !(bytes_equal(bare.text, ':', wide) & 0x1f);
        t->host = USUALLY(is_plain) ? bare : key_bare_host(key_choose_host(in, l, f, b));
    }
    t->is_url = *t->url.text == '/' || t->host.length || span_starts(t->url, "\\/");
    if (*t->url.text != '/' && t->url.length > 6 &&
        bytes_equal(t->url.text, ':', wide) & 0x38) /* after a scheme of 3 to 5 letters */
        key_split_absolute(t);
}

/* LanCache's key is its name for the service and the path, and it stores slices. */
NOINLINE void apply_lancache(const line_fields *f, request_url *t, batch *b, request *r)
{
    t->host = f->at[FIELD_CACHE_IDENTIFIER];
    t->url = span_between(t->url.text, bytes_find(t->url.text, span_end(t->url), '?', false));
    r->flags |= RECORD_SLICED;
    b->missing |= ASSUMED_SLICES;
}

/* Whether the line has the server's own key beside the URL. */
HOT bool has_logged_key(const line_fields *f)
{
    return f->logged & FIELDS_OBJECT & ~FIELD_BIT(FIELD_KEY) && fields_have(f, FIELD_KEY);
}

HOT uint64_t read_key(interpreter *in, const layout *l, const line_fields *f, request_url *t,
                      bool wide)
{
    t->is_plain = find_path(t, wide);
    bool has_query = t->path.length < t->url.length;
    if (!has_query && fields_have(f, FIELD_QUERY))
        t->query = f->at[FIELD_QUERY];
    if (RARELY(has_logged_key(f)))
        return key_rewritten(in, &(request_url){.url = f->at[FIELD_KEY], .path = f->at[FIELD_KEY]},
                             l->escapes);
    const log_settings *settings = in->rules->settings;
    if (t->is_plain && !t->host.length && !t->query.length &&
        !(has_query && (in->rules->filters_query || settings->ignore_query)))
        return hash_text(in->key_text = t->url);
    return key_rewritten(in, t, l->escapes);
}

HOT void read_class(interpreter *in, const layout *l, const line_fields *f, const request_url *t,
                    batch *b, request *r, bool wide)
{
    const log_rules *rules = in->rules;
    if ((rules->class_rule_count || rules->class_by.source) && classify_by_rules(in, l, f, t, b, r))
        return;
    if (!rules->class_by.source && fields_have(f, FIELD_CLASS)) {
        span name = f->at[FIELD_CLASS];
        if (RARELY(bytes_find_either(name.text, span_end(name), '"', '\\', wide) <
                   span_end(name))) {
            char *plain = scratch_room(&in->name, name.length);
            name = (span){plain, value_unescape(name, l->escapes, plain)};
        }
        r->class_id = batch_class_id(b, name);
        return;
    }
    uint64_t kind = CONTENT_UNKNOWN;
    if (fields_have(f, FIELD_TYPE))
        kind = caching_value(in, FIELD_TYPE, f->at[FIELD_TYPE]);
    if (kind == CONTENT_UNKNOWN) {
        r->class_id = (uint16_t)url_content(in, t);
        r->flags |= RECORD_CLASS_GUESSED;
        return;
    }
    /* Origins call whatever they do not know application/octet-stream, video segments above all. */
    if (kind == CONTENT_DOWNLOAD && url_content(in, t) == CONTENT_VIDEO)
        kind = CONTENT_VIDEO;
    r->class_id = (uint16_t)kind;
    r->flags |= RECORD_CLASS_REMEMBER;
}

HOT unsigned find_missing(const layout *l, const line_fields *f, const request_url *t,
                          unsigned status, const request *r)
{
    unsigned missing = t->is_url && !t->host.length && l->syntax ? MISSING_HOST : 0;
    missing |= l->has_doubts ? MISSING_COLUMN_NAMES : 0;
    if (RARELY(status == 206) && !(r->flags & (REQUEST_SIZE_KNOWN | RECORD_SLICED)) &&
        !(f->logged & FIELD_BIT(FIELD_CONTENT_RANGE)))
        missing |= MISSING_SIZE;
    if (l->syntax == SYNTAX_SQUID && t->url.length == t->path.length + 1)
        missing |= MISSING_QUERY;
    if (RARELY(t->url.length == VARNISH_URL_BYTES) && t->host.length && l->syntax != SYNTAX_SQUID &&
        f->logged & FIELD_BIT(FIELD_REQUEST) && !(f->logged & FIELD_BIT(FIELD_BARE_HOST)))
        missing |= MISSING_URL_END;
    return missing;
}

/* A combined line seldom has more than its client before the time, or than two quoted headers after
 * the bytes. */
HOT void read_combined(interpreter *in, line_fields *f, bool wide)
{
    span front = f->at[FIELD_FRONT], rest = f->at[FIELD_REST];
    const char *space = bytes_find(front.text, span_end(front), ' ', wide), *end = span_end(rest);
    bool asked = in->rules->names.named_count;
    uint32_t places = evidence_status_places(in->evidence);
    if (RARELY(asked || places & 1u << PLACE_USER ||
               !span_is(span_between(space, span_end(front)), " - -") ||
               f->logged & FIELD_BIT(FIELD_MIDDLE)))
        combined_read_front(in, f);
    int quotes = 0;
    for (const char *p = rest.text; p < end; p += BLOCK_BYTES)
        quotes += __builtin_popcount(bytes_equal(p, '"', wide) & bytes_before(p, end));
    if (asked || places || !combined_is_usual(rest, quotes))
        combined_read_rest(in, f);
}

/* Whether the line names its server. In HAProxy's, `server` is the one behind it. */
NOINLINE bool read_server(const layout *l, const line_fields *f, batch *b)
{
    field_role role = fields_have(f, FIELD_CACHE_SERVER) || l->syntax == SYNTAX_HAPROXY
                          ? FIELD_CACHE_SERVER
                          : FIELD_SERVER;
    if (fields_have(f, role))
        b->servers[b->count] = batch_class_id(b, f->at[role]);
    return fields_have(f, role);
}

/* The first of these fields that the line has a value for. */
static span first_value(const line_fields *f, uint64_t roles)
{
    for (roles &= f->logged; roles; roles &= roles - 1)
        if (fields_have(f, (unsigned)__builtin_ctzll(roles)))
            return f->at[__builtin_ctzll(roles)];
    return SPAN_EMPTY;
}

NOINLINE void keep_text(const interpreter *in, const layout *l, const line_fields *f,
                        const request_url *t, unsigned status, const request *r, batch *b)
{
    span etag = first_value(f, in->rules->etag_fields);
    /* A server that compresses an answer makes its ETag weak. */
    etag = span_starts(etag, "W/") ? span_from(etag, 2) : etag;
    request_text text = {in->key_text,
                         t->host,
                         first_value(f, in->rules->agent_fields),
                         etag.length ? hash_text(etag) : 0,
                         .is_logged_key = has_logged_key(f),
                         .is_sliced = r->flags & RECORD_SLICED,
                         .format = l->format_names};
    if (!find_first_byte(f, status, r, &text.first_byte))
        text.first_byte = 0;
    batch_keep_text(b, &text);
}

HOT bool read_record(interpreter *in, const layout *l, line_fields *f, batch *b, bool wide)
{
    const log_rules *rules = in->rules;
    request r = {0};
    line_verdict verdict = l->refine ? l->refine(f) : LINE_IS_REQUEST;
    if (RARELY(verdict != LINE_IS_REQUEST))
        return verdict == LINE_IS_NO_REQUEST || fail_on(in, FIELD_NONE);
    if (fields_lacking(f->logged))
        return fail_on(in, fields_lacking(f->logged));
    if (!read_time(in, l, f, &r.time_us))
        return false;
    if (f->logged & FIELD_BIT(FIELD_REST) && f->logged & FIELD_BIT(FIELD_FRONT))
        read_combined(in, f, wide);
    if (RARELY(f->logged & FIELDS_OF_CAPTURES))
        combined_read_captures(in, f);

    uint64_t status = NO_STATUS;
    if (f->logged & FIELD_BIT(FIELD_STATUS)) {
        span text = f->at[FIELD_STATUS];
        if (RARELY(!value_digits(text, &status)) && !read_count(l, value_last(text), &status)) {
            /* HAProxy logs -1 if no answer was sent. */
            if (fields_have(f, FIELD_STATUS) && !span_is(text, "-1"))
                return fail_on(in, FIELD_STATUS);
            status = 0;
        }
        if (RARELY(status >= STATUS_LIMIT))
            return fail_on(in, FIELD_STATUS);
    }
    if (!read_amounts(in, l, f, (unsigned)status, &r))
        return false;

    if (f->logged & FIELDS_OF_LENGTH && !(r.flags & REQUEST_SIZE_KNOWN))
        check_optional(l, f, FIELDS_OF_LENGTH, b);
    if (f->logged & FIELDS_OF_UPSTREAM)
        read_upstream(l, f, &r);

    request_url url;
    find_url(in, l, f, b, &url, wide);
    if (RARELY(fields_have(f, FIELD_CACHE_IDENTIFIER)))
        apply_lancache(f, &url, b, &r);
    if (f->logged & FIELD_BIT(FIELD_METHOD) && RARELY(!span_is(f->at[FIELD_METHOD], "GET")))
        r.skip = (uint8_t)method_reason(f->at[FIELD_METHOD], (unsigned)status);
    r.is_partial = status == 206 || status == 304 || !r.bytes;
    if (!r.skip && status != NO_STATUS && !rules->stored[status])
        r.skip = SKIP_STATUS;
    if (RARELY(r.skip || !r.bytes) && status == 200)
        check_success(f, &r, b);
    if (RARELY(!url.url.length && !url.host.length) && !r.skip)
        return fail_on(in, FIELD_URL);
    r.key = read_key(in, l, f, &url, wide);
    read_class(in, l, f, &url, b, &r, wide);
    if (RARELY(rules->subclass_rule_count))
        classify_subclass(in, l, f, &url, b, &r);
    if (RARELY(f->logged & FIELDS_OF_TIER || rules->settings->tier) &&
        caching_is_other_tier(in, f, b)) {
        r.skip = SKIP_TIER;
        r.class_id = REQUEST_NO_CLASS;
    }
    caching_read_outcome(in, l, f, b, &r);
    if (f->logged & FIELDS_OF_CACHING)
        read_directives(in, l, f, b, &r);
    if (!r.skip)
        b->missing |= find_missing(l, f, &url, (unsigned)status, &r);

    request *place = batch_next(b);
    if (RARELY(rules->slice_bytes || r.flags & RECORD_SLICED))
        b->ranges[b->count] = read_range(f, (unsigned)status, &r, b);
    if (RARELY(rules->settings->origin))
        r.server_id = read_server(l, f, b);
    if (RARELY(rules->settings->tap))
        keep_text(in, l, f, &url, (unsigned)status, &r, b);
    const key_tap *keys = rules->settings->key_tap;
    if (keys && (url.path.length < url.url.length || url.query.length || keys->wants_all))
        batch_keep_key(b, b->count, in->key_text, has_logged_key(f));
    if (RARELY(rules->cost))
        r.bytes = read_cost(f, rules->cost, &r);
    *place = r;
    b->count++;
    b->tally.readable++;
    b->tally.logged |= f->logged;
    return true;
}

bool interpret(interpreter *in, const layout *l, line_fields *f, batch *b)
{
    return read_record(in, l, f, b, false);
}

WIDE bool interpret_wide(interpreter *in, const layout *l, line_fields *f, batch *b)
{
    return read_record(in, l, f, b, true);
}
