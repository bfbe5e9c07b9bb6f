#include "core/log/formats/directives.h"

#include <stdio.h>

#include "core/log/headers.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

typedef struct {
    const char *code;
    const char *name; /* one that ends in _ is followed by the directive's argument */
} translation;

/* Apache and varnishncsa. */
static const translation apache[] = {
    {"h", "remote_addr"},
    {"a", "remote_addr"},
    {"u", "remote_user"},
    {"t", "time_local"},
    {"r", "request"},
    {"s", "status"},
    {"b", "body_bytes_sent"},
    {"B", "body_bytes_sent"},
    {"O", "bytes_sent"},
    {"m", "request_method"},
    {"U", "uri"},
    {"q", "args"},
    {"v", "server_name"},
    {"V", "vhost"},
    {"D", "request_time_us"},
    {"T", "request_time"},
    {"p", "server_port"},
    {"i", "http_"},
    {"o", "sent_http_"},
    {"C", "cookie_"},
    {"x", "_"},
    {"e", "_"},
    {"n", "_"},
    {NULL},
};

static const translation squid[] = {
    {"ts", "msec"},
    {"tS", "msec"},
    {"tu", "msec_frac"},
    {"tl", "time_local"},
    {"tg", "time_local"},
    {"tr", "response_time_ms"},
    {">a", "remote_addr"},
    {"<a", "upstream_addr"},
    {"Ss", "upstream_cache_status"},
    {">Hs", "status"},
    {"Hs", "status"},
    {"<st", "bytes_sent"},
    {"<bs", "upstream_response_length"},
    {"rm", "request_method"},
    {">rm", "request_method"},
    {"ru", "request_uri"},
    {">ru", "request_uri"},
    {"rp", "uri"},
    {">rp", "uri"},
    {">rd", "http_host"},
    {"un", "remote_user"},
    {"mt", "sent_http_content_type"},
    {">h", "http_"},
    {">ha", "http_"},
    {"<h", "sent_http_"},
    {"note", "_"},
    {NULL},
};

static const translation traffic_server[] = {
    {"cqtq", "msec"},
    {"cqts", "msec"},
    {"cqtn", "time_local"},
    {"cqtd", "date"},
    {"cqtt", "time"},
    {"chi", "remote_addr"},
    {"caun", "remote_user"},
    {"crc", "upstream_cache_status"},
    {"pssc", "status"},
    {"pscl", "body_bytes_sent"},
    {"psql", "bytes_sent"},
    {"cqhm", "request_method"},
    {"cqtx", "request"},
    {"cquuc", "request_uri"},
    {"cluc", "request_uri"},
    {"cquc", "url"},
    {"cqu", "url"},
    {"pquc", "url"},
    {"pqu", "url"},
    {"cquuh", "http_host"},
    {"cquup", "uri"},
    {"cqup", "path"},
    {"sscl", "upstream_response_length"},
    {"psct", "sent_http_content_type"},
    {"nhi", "upstream_addr"},
    {"shi", "upstream_addr"},
    {"shn", "upstream"},
    {"cqh", "http_"},
    {"psh", "sent_http_"},
    {"ssh", "upstream_http_"},
    {NULL},
};

static const translation haproxy[] = {
    {"t", "time"},
    {"tr", "time"},
    {"T", "time_local"},
    {"Tl", "time_local"},
    {"trg", "time_local"},
    {"trl", "time_local"},
    {"Ts", "msec"},
    {"ms", "msec_frac"},
    {"ci", "remote_addr"},
    {"ft", "frontend_name"},
    {"b", "backend_name"},
    {"s", "srv_name"},
    {"si", "upstream_addr"},
    {"Ta", "active_time_ms"},
    {"Tr", "response_time_ms"},
    {"ST", "status"},
    {"B", "bytes_sent"},
    {"r", "request"},
    {"HM", "request_method"},
    {"HU", "request_uri"},
    {"HP", "uri"},
    {"HPO", "uri"},
    {"HQ", "args"},
    {"hr", "captured_request_headers"},
    {"hs", "captured_response_headers"},
    {NULL},
};

/* Its sample fetches, as in %[res.hdr(age)]. */
static const translation haproxy_samples[] = {
    {"capture.req.uri", "request_uri"},
    {"capture.req.method", "request_method"},
    {"capture.req.hdr", "captured_request_headers"},
    {"capture.res.hdr", "captured_response_headers"},
    {"url", "request_uri"},
    {"pathq", "request_uri"},
    {"path", "uri"},
    {"query", "args"},
    {"method", "request_method"},
    {"status", "status"},
    {"txn.status", "status"},
    {"bytes_out", "bytes_sent"},
    {"date", "msec"},
    {"src", "remote_addr"},
    {"srv_name", "srv_name"},
    {"res.cache_hit", "cache_hit"},
    {"hdr", "http_"},
    {"req.hdr", "http_"},
    {"req.fhdr", "http_"},
    {"res.hdr", "sent_http_"},
    {"res.fhdr", "sent_http_"},
    {"var", "_"},
    {NULL},
};

static const translation envoy[] = {
    {"START_TIME", "time_iso8601"},
    {"RESPONSE_CODE", "status"},
    {"BYTES_SENT", "body_bytes_sent"},
    {"DURATION", "duration_ms"},
    {"PATH", "request_uri"},
    {"UPSTREAM_HOST", "upstream_addr"},
    {"DOWNSTREAM_REMOTE_ADDRESS", "remote_addr"},
    {"REQ", "http_"},
    {"REQUEST_HEADER", "http_"},
    {"REQ_WITHOUT_QUERY", "http_"},
    {"RESP", "sent_http_"},
    {"RESPONSE_HEADER", "sent_http_"},
    {NULL},
};

/* HTTP/2's pseudo-headers, in its %REQ(...)%. */
static const translation envoy_pseudo_headers[] = {
    {":METHOD", "request_method"},
    {":PATH", "request_uri"},
    {":AUTHORITY", "http_host"},
    {NULL},
};

static const translation *find(const translation *table, span code)
{
    while (table->code && !span_is(code, table->code))
        table++;
    return table->code ? table : NULL;
}

static void translate(const translation *table, span code, span argument, directive *d)
{
    const translation *row = find(table, code);
    if (!row)
        return;
    bool takes_argument = row->name[strlen(row->name) - 1] == '_';
    snprintf(d->name, sizeof d->name, "%s%.*s", row->name,
             takes_argument ? (int)argument.length : 0, argument.text);
}

/* Takes "{argument}" if it is there. */
static const char *take_argument(const char *p, span *argument)
{
    if (*p != '{')
        return p;
    const char *close = strchr(p, '}');
    if (close)
        *argument = span_between(p + 1, close);
    return close ? close + 1 : NULL;
}

static const char *read_nginx(const char *p, directive *d)
{
    span name = {++p, 0};
    const char *end = take_argument(p, &name);
    if (end == p)
        end += name.length = strspn(p, LETTERS "0123456789_");
    /* These two describe the request's body, though other logs use the names for the answer's. */
    bool of_request = span_is(name, "content_length") || span_is(name, "content_type");
    snprintf(d->name, sizeof d->name, "%s%.*s", of_request ? "http_" : "", (int)name.length,
             name.text);
    return name.length ? end : NULL;
}

static void read_time_argument(span argument, directive *d)
{
    static const translation units[] = {
        {"sec", "msec"},
        {"%s", "msec"},
        {"msec", "time_ms"},
        {"usec", "time_us"},
        {"msec_frac", "msec_frac"},
        {"usec_frac", "msec_frac"},
        {NULL},
    };
    if (span_starts(argument, "begin:") || span_starts(argument, "end:"))
        argument = span_from(argument, *argument.text == 'b' ? 6 : 4);
    if (find(units, argument))
        translate(units, argument, argument, d);
    else
        snprintf(d->time_format, sizeof d->time_format, "%.*s", (int)argument.length,
                 argument.text);
}

static const char *read_apache(const char *p, directive *d)
{
    span argument = {p, 0};
    p += 1 + strspn(p + 1, "<>!,0123456789");
    if (!(p = take_argument(p, &argument)))
        return NULL;
    p += strspn(p, "<>");
    if (*p == '^' && strspn(p + 1, LETTERS) >= 2)
        return p + 3;
    if (!is_letter(*p))
        return NULL;
    if (span_starts(argument, "VCL_Log:"))
        argument = span_from(argument, strlen("VCL_Log:"));
    translate(apache, (span){p, 1}, argument, d);
    if (*p == 't' && argument.length) {
        read_time_argument(argument, d);
    } else if (*p == 't') {
        d->open = '[';
        d->close = ']';
    }
    return p + 1;
}

static const char *read_squid(const char *p, directive *d)
{
    span argument = {p, 0};
    p += 1 + strspn(p + 1, "\"[#'/-");
    d->padded = *p >= '1' && *p <= '9';
    p += strspn(p, "0123456789.");
    if (!(p = take_argument(p, &argument)))
        return NULL;
    if (span_starts(span_of(p), "http::"))
        p += strlen("http::");
    const char *end = p;
    while (is_letter(*end) || *end == '<' || *end == '>' || *end == '_' ||
           (end > p && span_starts(span_of(end), "::")))
        end += *end == ':' ? 2 : 1;
    span code = span_between(p, end);
    if (!code.length || !(end = take_argument(end, &argument)))
        return NULL;
    translate(squid, code, argument, d);
    if (strcmp(d->name, "time_local") == 0 && argument.length)
        read_time_argument(argument, d);
    else if (span_is(code, "tg"))
        read_time_argument(span_of("%d/%b/%Y:%H:%M:%S"), d);
    return end;
}

static const char *read_traffic_server(const char *p, directive *d)
{
    span argument = {p, 0};
    const char *close = (p = take_argument(p + 2, &argument)) ? strchr(p, '>') : NULL;
    if (!close)
        return NULL;
    translate(traffic_server, (span){p, strspn(p, LETTERS)}, argument, d);
    return close + 1;
}

/* Takes "[fetch(argument),converters]". The variable txn.NAME is known by its NAME. */
static const char *read_haproxy_sample(const char *p, directive *d)
{
    const char *close = strchr(p, ']');
    if (!close)
        return NULL;
    span code = {p + 1, strcspn(p + 1, "(,]")};
    const char *start = span_end(code) + (*span_end(code) == '(');
    if (span_is(code, "var") && start[strcspn(start, ".]")] == '.')
        start += strcspn(start, ".") + 1;
    translate(haproxy_samples, code, (span){start, strcspn(start, "),]")}, d);
    return close + 1;
}

static const char *read_haproxy(const char *p, directive *d)
{
    /* These are never in quotes. */
    static const char numbers[] =
        "B ST Ta Tc Td Th Ti Tq TR Tr Ts Tt Tu Tw U ac bc bp bq cp fc fp lc ms pid rc rt sc sp sq";
    span flags = {++p, 0};
    if (*p == '(' && strchr(p, ')')) /* its name, for logs in JSON */
        p = strchr(p, ')') + 1;
    if (!(p = take_argument(p, &flags)))
        return NULL;
    bool quoted = memmem(flags.text, flags.length, "+Q", 2) ||
                  (d->quotes_all && !memmem(flags.text, flags.length, "-Q", 2));
    span code = {p, strspn(p, LETTERS)};
    char word[8] = "";
    if (*p != '[' && !span_to_string(code, word, sizeof word))
        return NULL;
    if ((d->writes_nothing = span_is(code, "o")))
        d->quotes_all = quoted;
    d->braced = span_is(code, "hr") || span_is(code, "hs");
    if (quoted && !d->braced && !word_position(numbers, word))
        d->open = d->close = '"';
    translate(haproxy, code, code, d);
    return *p == '[' ? read_haproxy_sample(p, d) : span_end(code);
}

/* Takes "%NAME%" or "%NAME(argument):length%". The argument A?B is header A, or else B. */
static const char *read_envoy(const char *p, directive *d)
{
    span code = {p + 1, strspn(p + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789")};
    span argument = {p = span_end(code), 0};
    if (*p == '(') {
        if (!strchr(p, ')'))
            return NULL;
        argument = span_between(p + 1, strchr(p, ')'));
        p = span_end(argument) + 1;
    }
    p += strspn(p, ":0123456789");
    if (!code.length || *p != '%')
        return NULL;
    const char *other = memchr(argument.text, '?', argument.length);
    span last = other ? span_between(other + 1, span_end(argument)) : argument;
    if (find(envoy_pseudo_headers, last))
        translate(envoy_pseudo_headers, last, last, d);
    else
        translate(envoy, code, last, d);
    /* Its fractions of a second are not strptime's, and the usual times need no format. */
    if (span_is(code, "START_TIME") && argument.length && *argument.text == '%' &&
        !span_starts(argument, "%s") && !span_starts(argument, "%Y-%m-%dT"))
        snprintf(d->time_format, sizeof d->time_format, "%.*s", (int)argument.length,
                 argument.text);
    return p + 1;
}

const char *directives_read(format_syntax syntax, const char *p, directive *d)
{
    *d = (directive){.quotes_all = d->quotes_all};
    if (syntax == SYNTAX_NGINX)
        return *p == '$' ? read_nginx(p, d) : p;
    if (*p != '%' || p[1] == '%')
        return p;
    if (syntax == SYNTAX_ATS)
        return p[1] == '<' ? read_traffic_server(p, d) : p;
    return syntax == SYNTAX_SQUID     ? read_squid(p, d)
           : syntax == SYNTAX_HAPROXY ? read_haproxy(p, d)
           : syntax == SYNTAX_ENVOY   ? read_envoy(p, d)
                                      : read_apache(p, d);
}

format_syntax directives_guess_syntax(const char *format)
{
    format_syntax best = SYNTAX_NONE;
    size_t best_count = 0;
    for (format_syntax syntax = SYNTAX_NGINX; syntax < SYNTAX_COUNT; syntax++) {
        size_t count = 0;
        for (const char *p = format; *p; p++) {
            directive d = {0};
            const char *end = directives_read(syntax, p, &d);
            /* Apache would read Squid's %ru as %r and a u. */
            count += end && end > p && *d.name && !is_letter(*end);
        }
        if (count > best_count) {
            best = syntax;
            best_count = count;
        }
    }
    return best;
}
