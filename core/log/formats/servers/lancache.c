/* LanCache's cachelog. Its key and its slices follow from $cacheidentifier, in interpret.c. */
#include "core/log/formats/servers/servers.h"

#define CACHELOG                                                                            \
    "[$cacheidentifier] $remote_addr / $http_x_forwarded_for - $remote_user [$time_local] " \
    "\"$request\" $status $body_bytes_sent \"$http_referer\" \"$http_user_agent\" "         \
    "\"$upstream_cache_status\" \"$host\" \"$http_range\""

static bool is_likely(const line_fields *f)
{
    return has_number(f, FIELD_BYTES);
}

const named_format lancache_formats[] = {
    {"lancache", LAYOUT_TEMPLATE, SYNTAX_NGINX, CACHELOG, is_likely},
    {NULL},
};
