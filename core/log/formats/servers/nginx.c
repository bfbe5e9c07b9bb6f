/* The format of deploy/log-formats/nginx.conf, and Nginx Proxy Manager's two. */
#include "core/log/formats/servers/servers.h"

#define WITH_HEADERS                                                                  \
    NGINX_COMBINED " $msec $host $upstream_cache_status \"$sent_http_content_type\" " \
                   "\"$sent_http_content_range\" \"$sent_http_cache_control\""

#define FIRST_LENGTH " sent_length="

#define ADVISED                                                              \
    WITH_HEADERS FIRST_LENGTH "$sent_http_content_length "                   \
                              "origin_length=$upstream_http_content_length " \
                              "fetched=\"$upstream_response_length\" "       \
                              "cache_key=\"$scheme$proxy_host$request_uri\""

#define MANAGER_REQUEST                                                               \
    "$status - $request_method $scheme $host \"$request_uri\" [Client $remote_addr] " \
    "[Length $body_bytes_sent]"

const char nginx_advice[] =
    "log_format cache '" ADVISED "';\nIf you set proxy_cache_key, put its value in cache_key";

/* $request_time often stands where this format has $msec. */
static bool is_likely_advised(const line_fields *f)
{
    return f->at[FIELD_TIME].length == strlen("1767225600.000") && has_usual_headers(f) &&
           is_absent_or(f, FIELD_CACHE, is_letter(*f->at[FIELD_CACHE].text));
}

/* A key is of no use where no cache was asked, or where $proxy_host is not set, as with FastCGI. */
static line_verdict refine_advised(line_fields *f)
{
    span key = fields_have(f, FIELD_KEY) ? f->at[FIELD_KEY] : SPAN_EMPTY;
    if (!fields_have(f, FIELD_CACHE) || span_starts(key, "http-/") || span_starts(key, "https-/"))
        f->logged &= ~FIELD_BIT(FIELD_KEY);
    return LINE_IS_REQUEST;
}

/* The advised format starts as this shorter one does, and a reload changes one to the other. */
static line_verdict refine_shorter(line_fields *f)
{
    f->logged &= ~FIELD_BIT(FIELD_REST);
    return span_starts(f->at[FIELD_REST], FIRST_LENGTH) ? LINE_DOES_NOT_FIT : LINE_IS_REQUEST;
}

static bool is_likely_manager(const line_fields *f)
{
    return has_number(f, FIELD_BYTES);
}

/* The manager writes both its formats to one file, and the shorter would take the other's lines. */
static line_verdict refine_manager(line_fields *f)
{
    return is_absent_or(f, FIELD_STATUS, f->at[FIELD_STATUS].length == 3) ? LINE_IS_REQUEST
                                                                          : LINE_DOES_NOT_FIT;
}

const named_format nginx_formats[] = {
    {"nginx-cache", LAYOUT_TEMPLATE, SYNTAX_NGINX, ADVISED, is_likely_advised, refine_advised},
    {"nginx-cache", LAYOUT_TEMPLATE, SYNTAX_NGINX, WITH_HEADERS "$combined_rest", is_likely_advised,
     refine_shorter},
    {"nginx-proxy-manager", LAYOUT_TEMPLATE, SYNTAX_NGINX,
     "[$time_local] $upstream_cache_status $upstream_status " MANAGER_REQUEST, is_likely_manager,
     refine_manager},
    {"nginx-proxy-manager", LAYOUT_TEMPLATE, SYNTAX_NGINX, "[$time_local] " MANAGER_REQUEST,
     is_likely_manager, refine_manager},
    {NULL},
};
