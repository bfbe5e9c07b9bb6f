#include "core/log/formats/formats.h"

#include <stdio.h>

#include "core/log/headers.h"

#define ANY_COMBINED \
    "$combined_front [$time_local] \"$request\" $status $body_bytes_sent$combined_rest"

#define LOOSE_COMBINED                                                     \
    "$combined_front [$time_local] $combined_middle \"$request\" $status " \
    "$body_bytes_sent$combined_rest"

#define BUNNY "$cache_status|$status|$time_ms|$bytes_sent|$zone|$remote_addr|$referer|$url|"

#define NGINX_COMBINED                                                                 \
    "$remote_addr - $remote_user [$time_local] \"$request\" $status $body_bytes_sent " \
    "\"$http_referer\" \"$http_user_agent\""

#define NGINX_CACHE                                                                   \
    NGINX_COMBINED " $msec $host $upstream_cache_status \"$sent_http_content_type\" " \
                   "\"$sent_http_content_range\" \"$sent_http_cache_control\""

#define VARNISH_COMBINED "%h %l %u %t \"%r\" %s %b \"%{Referer}i\" \"%{User-agent}i\""

#define VARNISH_CACHE                                                                       \
    VARNISH_COMBINED " %{Varnish:handling}x %{Varnish:hitmiss}x %D \"%{Content-Length}o\" " \
                     "\"%{Content-Range}o\" \"%{Content-Type}o\" \"%{Cache-Control}o\""

#define SQUID_NATIVE "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt"

#define SQUID_CACHE \
    SQUID_NATIVE " \"%{Content-Length}<h\" \"%{Content-Range}<h\" \"%{Cache-Control}<h\""

static bool is_absent_or(const line_fields *f, field_role role, bool holds)
{
    return holds || !fields_have(f, role);
}

static bool has_usual_headers(const line_fields *f)
{
    return is_absent_or(f, FIELD_CONTENT_RANGE, span_starts(f->at[FIELD_CONTENT_RANGE], "bytes")) &&
           is_absent_or(f, FIELD_TYPE,
                        memchr(f->at[FIELD_TYPE].text, '/', f->at[FIELD_TYPE].length));
}

static bool is_likely_cache_log(const line_fields *f)
{
    return is_absent_or(f, FIELD_CACHE, cache_status_is_certain(f->at[FIELD_CACHE])) &&
           has_usual_headers(f);
}

/* $request_time often stands where this format has $msec. */
static bool is_likely_nginx_cache(const line_fields *f)
{
    return f->at[FIELD_TIME].length == strlen("1767225600.000") && is_likely_cache_log(f);
}

static bool is_likely_squid(const line_fields *f)
{
    span result = f->at[FIELD_CACHE];
    return result.length > 2 && is_letter(*result.text) && !memchr(result.text, ' ', result.length);
}

static bool is_likely_squid_cache(const line_fields *f)
{
    return is_likely_squid(f) && has_usual_headers(f);
}

static bool is_likely_combined(const line_fields *f)
{
    return f->at[FIELD_FRONT].length > 0;
}

/* Amazon S3's log has five words there, and its bytes in another place. */
static bool is_likely_loose(const line_fields *f)
{
    return is_likely_combined(f) &&
           !memchr(f->at[FIELD_MIDDLE].text, ' ', f->at[FIELD_MIDDLE].length);
}

static bool is_likely_bunny(const line_fields *f)
{
    return cache_status_is_certain(f->at[FIELD_CACHE]) && span_starts(f->at[FIELD_URL], "http");
}

const named_format named_formats[] = {
    {"nginx-cache", LAYOUT_TEMPLATE, NGINX_CACHE, is_likely_nginx_cache},
    {"varnish-cache", LAYOUT_TEMPLATE, VARNISH_CACHE, is_likely_cache_log},
    /* What may stand before and after the part that all of these share is read by combined.c. */
    {"combined common vhost_combined nginx apache varnish varnishncsa", LAYOUT_TEMPLATE,
     ANY_COMBINED, is_likely_combined},
    {"combined-host", LAYOUT_TEMPLATE, LOOSE_COMBINED, is_likely_loose},
    {"squid-cache", LAYOUT_TEMPLATE, SQUID_CACHE, is_likely_squid_cache},
    {"squid trafficserver", LAYOUT_TEMPLATE, SQUID_NATIVE, is_likely_squid},
    {"bunny", LAYOUT_TEMPLATE, BUNNY, is_likely_bunny},
    {"json caddy cloudflare akamai", LAYOUT_JSON},
    {"csv tsv", LAYOUT_COLUMNS},
    {"w3c cloudfront", LAYOUT_COLUMNS},
    {"oraclegeneral", LAYOUT_BINARY},
    {NULL},
};

const named_format *formats_find(const char *name, error *err)
{
    char all[512], lower[32] = "";
    for (size_t i = 0; name[i] && i < sizeof lower - 1; i++)
        lower[i] = to_lower(name[i]);
    int length = 0;
    for (const named_format *f = named_formats; f->names; f++) {
        if (word_position(f->names, lower))
            return f;
        length += snprintf(all + length, sizeof all - length, " %s", f->names);
    }
    error_usage(err,
                "no format has this name. Give the server's own format string, in single quotes, "
                "or one of:%s",
                all);
    return NULL;
}

bool formats_is_combined(const char *format)
{
    return !strcmp(format, ANY_COMBINED) || !strcmp(format, NGINX_COMBINED) ||
           !strcmp(format, VARNISH_COMBINED);
}

const char *formats_advised(format_syntax syntax)
{
    static const char *const lines[] = {
        [SYNTAX_NGINX] = "log_format cache '" NGINX_CACHE "';",
        [SYNTAX_APACHE] = "varnishncsa -F '" VARNISH_CACHE "'",
        [SYNTAX_SQUID] = "logformat cache " SQUID_CACHE,
        [SYNTAX_ATS] = "format: '%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<pscl> %<cqhm> %<cquuc> "
                       "%<caun> %<phr>/%<shn> %<psct> \"%<{Content-Length}psh>\" "
                       "\"%<{Content-Range}psh>\" \"%<{Cache-Control}psh>\"'",
    };
    return lines[syntax];
}
