/* Takes a format string out of the statement that holds it in a server's config. */
#include <strings.h>

#include "core/base/mem.h"
#include "core/log/formats/directives.h"

#define HAPROXY_TLS_FIELDS                                                        \
    " %[fc_err]/%[ssl_fc_err]/%[ssl_c_err]/%[ssl_c_ca_err]/%[ssl_fc_is_resumed] " \
    "%[ssl_fc_sni]/%sslv/%sslc"
#define SPACES " \t\r\n"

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

/* HAProxy's one argument, in any mix of quotes and escapes. It merges spaces, and has variables for
 * its own formats. */
static void take_haproxy_argument(const char *p, const char *close, buffer *out)
{
    static const char *const usual[] = {"${HAPROXY_HTTP_LOG_FMT}", "$HAPROXY_HTTP_LOG_FMT",
                                        "${HAPROXY_HTTPS_LOG_FMT}", "$HAPROXY_HTTPS_LOG_FMT"};
    for (char quote = 0; *p && (quote || !strchr(close, *p)); p++) {
        size_t i = 0;
        while (i < COUNT_OF(usual) && !span_starts(span_of(p), usual[i]))
            i++;
        if (i < COUNT_OF(usual)) {
            buffer_printf(out, "%s%s", HAPROXY_HTTP_LOG_FMT, i < 2 ? "" : HAPROXY_TLS_FIELDS);
            p += strlen(usual[i]) - 1;
        } else if (quote ? *p == quote : *p == '"' || *p == '\'') {
            quote = quote ? 0 : *p;
        } else {
            char c = *p;
            if (c == '\\' && quote != '\'' && p[1])
                c = *++p == 't' ? '\t' : *p;
            if (c != ' ' || (out->length && out->data[out->length - 1] != ' '))
                buffer_append(out, &c, 1);
        }
    }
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
    if (span_is(keyword, "log-format")) {
        take_haproxy_argument(next_word(p), SPACES, format);
        return SYNTAX_HAPROXY;
    }
    /* HAProxy's argument, without the keyword. */
    if (strstr(p, "\\ %") || strstr(p, "HAPROXY_HTTP")) {
        take_haproxy_argument(p, "\r\n", format);
        return SYNTAX_HAPROXY;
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
    return directives_guess_syntax(format->data);
}
