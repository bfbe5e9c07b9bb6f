#include "core/log/formats/directives.h"

#include <stdio.h>
#include <strings.h>

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define SPACES " \t\r\n"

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
    {"psct", "sent_http_content_type"},
    {"nhi", "upstream_addr"},
    {"shi", "upstream_addr"},
    {"shn", "upstream"},
    {"cqh", "http_"},
    {"psh", "sent_http_"},
    {"ssh", "upstream_http_"},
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

const char *directives_read(format_syntax syntax, const char *p, directive *d)
{
    *d = (directive){0};
    if (syntax == SYNTAX_NGINX)
        return *p == '$' ? read_nginx(p, d) : p;
    if (*p != '%' || p[1] == '%')
        return p;
    if (syntax == SYNTAX_ATS)
        return p[1] == '<' ? read_traffic_server(p, d) : p;
    return syntax == SYNTAX_SQUID ? read_squid(p, d) : read_apache(p, d);
}

/* The syntax in which the most directives mean something. */
static format_syntax guess_syntax(const char *format)
{
    format_syntax best = SYNTAX_NONE;
    size_t best_count = 0;
    for (format_syntax syntax = SYNTAX_NGINX; syntax <= SYNTAX_ATS; syntax++) {
        size_t count = 0;
        for (const char *p = format; *p; p++) {
            directive d;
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

static const char *skip_spaces_and_comments(const char *p)
{
    while (*(p += strspn(p, SPACES)) == '#')
        p += strcspn(p, "\n");
    return p;
}

static const char *next_word(const char *p)
{
    return skip_spaces_and_comments(p + strcspn(p, SPACES));
}

/* Appends text up to `close`, with a config file's escapes undone. */
static const char *take_text(const char *p, const char *close, buffer *out)
{
    for (; *p && !strchr(close, *p); p++) {
        char c = *p;
        if (c == '\\' && p[1] == '\n') {
            p++;
            continue;
        }
        if (c == '\\' && p[1] && strchr("\"'\\t", p[1]))
            c = *++p == 't' ? '\t' : *p;
        buffer_append(out, &c, 1);
    }
    return p;
}

static const char *take_string(const char *p, buffer *out)
{
    if (*p != '"' && *p != '\'')
        return take_text(p, SPACES ";", out);
    p = take_text(p + 1, (char[]){*p, '\0'}, out);
    return p + (*p != '\0');
}

/* A quoted string, else the rest of the line. */
static void take_rest(const char *p, buffer *out)
{
    bool quoted = *p == '"' || *p == '\'';
    take_text(p + quoted, quoted ? (char[]){*p, '\0'} : "\r\n", out);
}

format_syntax directives_extract(const char *statement, buffer *format)
{
    const char *p = skip_spaces_and_comments(statement);
    if (!*p)
        p = statement;
    span keyword = {p, strcspn(p, SPACES)};
    buffer_append(format, "", 0);
    if (span_is(keyword, "log_format")) {
        p = next_word(next_word(p));
        if (span_starts(span_of(p), "escape="))
            p = next_word(p);
        while (*p && *p != ';')
            p = skip_spaces_and_comments(take_string(p, format));
        return SYNTAX_NGINX;
    }
    if (keyword.length == 9 && strncasecmp(p, "logformat", 9) == 0) {
        p = next_word(p);
        bool is_apache = *p == '"' || *p == '\'';
        take_rest(is_apache ? p : next_word(p), format);
        return is_apache ? SYNTAX_APACHE : SYNTAX_SQUID;
    }
    const char *option = strstr(p, " -F ");
    if (span_is(keyword, "varnishncsa") && option) {
        take_string(next_word(option + 1), format);
        return SYNTAX_APACHE;
    }
    if (span_is(keyword, "format:") && strstr(p, "%<")) {
        take_rest(next_word(p), format);
        return SYNTAX_ATS;
    }
    /* nginx's quoted pieces, without the statement around them. */
    if (*p == '\'' && strchr(p, '$'))
        while (*p == '\'')
            p = skip_spaces_and_comments(take_string(p, format));
    else
        take_text(p, "\r\n", format);
    return guess_syntax(format->data);
}
