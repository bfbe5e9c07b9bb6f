/* What the files of this folder share with each other and with formats.c. */
#pragma once

#include "core/log/cache_status.h"
#include "core/log/formats/formats.h"

#define ANY_COMBINED \
    "$combined_front [$time_local] \"$request\" $status $body_bytes_sent$combined_rest"

#define NGINX_COMBINED                                                                 \
    "$remote_addr - $remote_user [$time_local] \"$request\" $status $body_bytes_sent " \
    "\"$http_referer\" \"$http_user_agent\""

#define VARNISH_COMBINED "%h %l %u %t \"%r\" %s %b \"%{Referer}i\" \"%{User-agent}i\""

/* What formats_advised() gives. */
extern const char nginx_advice[], varnish_advice[], squid_advice[], traffic_server_advice[],
    haproxy_advice[];

static inline bool is_absent_or(const line_fields *f, field_role role, bool holds)
{
    return holds || !fields_have(f, role);
}

static inline bool has_usual_headers(const line_fields *f)
{
    return is_absent_or(f, FIELD_CONTENT_RANGE, span_starts(f->at[FIELD_CONTENT_RANGE], "bytes")) &&
           is_absent_or(f, FIELD_TYPE,
                        memchr(f->at[FIELD_TYPE].text, '/', f->at[FIELD_TYPE].length));
}

static inline bool has_number(const line_fields *f, field_role role)
{
    uint64_t value;
    return fields_have(f, role) && value_digits(f->at[role], &value);
}
