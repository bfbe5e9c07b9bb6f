/* Bunny's bar-separated log. */
#include "core/log/formats/servers/servers.h"

#define TEXT "$cache_status|$status|$time_ms|$bytes_sent|$zone|$remote_addr|$referer|$url|"

static bool is_likely(const line_fields *f)
{
    return is_absent_or(f, FIELD_CACHE, cache_status_is_certain(f->at[FIELD_CACHE])) &&
           span_starts(f->at[FIELD_URL], "http");
}

const named_format bunny_formats[] = {
    {"bunny", LAYOUT_TEMPLATE, SYNTAX_NONE, TEXT, is_likely},
    {NULL},
};
