#include "core/log/formats/formats.h"

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/log/formats/servers/servers.h"
#include "core/log/headers.h"

/* servers/NAME.c defines NAME_formats, which a zeroed row ends. They are tried in this order, so
 * those that take many kinds of line come last. */
#define SERVERS(X) \
    X(nginx)       \
    X(varnish)     \
    X(lancache)    \
    X(haproxy)     \
    X(envoy)       \
    X(combined)    \
    X(squid)       \
    X(bunny)       \
    X(apt_cacher)  \
    X(cloudfront)  \
    X(akamai)

#define DECLARE(name) extern const named_format name##_formats[];
#define LIST(name) name##_formats,

SERVERS(DECLARE)

/* These name their own fields, or have no text. */
static const named_format other_formats[] = {
    {"json caddy cloudflare akamai ltsv logfmt", LAYOUT_JSON},
    {"csv tsv", LAYOUT_COLUMNS},
    {"w3c cloudfront", LAYOUT_COLUMNS},
    {"oraclegeneral", LAYOUT_BINARY},
    {NULL},
};

const named_format *formats_at(size_t index)
{
    static const named_format *const lists[] = {SERVERS(LIST) other_formats};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        for (const named_format *f = lists[i]; f->names; f++)
            if (!index--)
                return f;
    return NULL;
}

bool formats_has_name(const named_format *format, const char *name)
{
    char lower[32] = "";
    for (size_t i = 0; name[i] && i < sizeof lower - 1; i++)
        lower[i] = to_lower(name[i]);
    return word_position(format->names, lower);
}

const named_format *formats_find(const char *name, error *err)
{
    const named_format *f;
    for (size_t i = 0; (f = formats_at(i)); i++)
        if (formats_has_name(f, name))
            return f;
    buffer all = {0};
    for (size_t i = 0; (f = formats_at(i)); i++)
        if (!i || strcmp(f->names, formats_at(i - 1)->names) != 0)
            buffer_printf(&all, " %s", f->names);
    error_usage(err,
                "no format has this name. Give the server's own format string, in single quotes, "
                "or one of:%s",
                all.data);
    buffer_free(&all);
    return NULL;
}

bool formats_compile(const named_format *format, layout *l, const field_names *names, error *err)
{
    if (!layout_compile(l, format->text, names, err))
        return false;
    l->syntax = format->advice;
    l->refine = format->refine;
    l->format_names = format->names;
    return true;
}

bool formats_is_combined(const char *format)
{
    return !strcmp(format, ANY_COMBINED) || !strcmp(format, NGINX_COMBINED) ||
           !strcmp(format, VARNISH_COMBINED);
}

const char *formats_advised(format_syntax syntax)
{
    static const char *const lines[SYNTAX_COUNT] = {
        [SYNTAX_NGINX] = nginx_advice,     [SYNTAX_APACHE] = varnish_advice,
        [SYNTAX_SQUID] = squid_advice,     [SYNTAX_ATS] = traffic_server_advice,
        [SYNTAX_HAPROXY] = haproxy_advice,
    };
    return lines[syntax];
}
