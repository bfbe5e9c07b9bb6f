/* HAProxy's `option httplog`, which `option httpslog` extends, and `option httplog clf`. */
#include "core/log/formats/directives.h"
#include "core/log/formats/servers/servers.h"

#define CLF "log-format '%ci - - [%trg] %{+Q}r %ST %B \"\" \"\" %cp %ms %{+Q}ft %{+Q}b %{+Q}s %TR'"

const char haproxy_advice[] = "option httplog\n"
                              "  capture request header Host len 128\n"
                              "  capture response header Content-Type len 64\n"
                              "  capture response header Content-Range len 64\n"
                              "  capture response header Cache-Control len 128";

static bool is_likely(const line_fields *f)
{
    return fields_have(f, FIELD_SERVER) && fields_have(f, FIELD_BYTES);
}

const named_format haproxy_formats[] = {
    {"haproxy", LAYOUT_TEMPLATE, SYNTAX_HAPROXY, "log-format '" HAPROXY_HTTP_LOG_FMT "'",
     is_likely},
    {"haproxy", LAYOUT_TEMPLATE, SYNTAX_HAPROXY, CLF, is_likely},
    {NULL},
};
