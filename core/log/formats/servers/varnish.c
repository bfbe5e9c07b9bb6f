/* The format of deploy/log-formats/varnishncsa.format. */
#include "core/log/formats/servers/servers.h"

#define ADVISED                                                                             \
    VARNISH_COMBINED " %{Varnish:handling}x %{Varnish:hitmiss}x %D \"%{Content-Length}o\" " \
                     "\"%{Content-Range}o\" \"%{Content-Type}o\" \"%{Cache-Control}o\""

const char varnish_advice[] = "varnishncsa -F '" ADVISED "'";

static bool is_likely(const line_fields *f)
{
    return is_absent_or(f, FIELD_CACHE, cache_status_is_certain(f->at[FIELD_CACHE])) &&
           has_usual_headers(f);
}

const named_format varnish_formats[] = {
    {"varnish-cache", LAYOUT_TEMPLATE, SYNTAX_APACHE, ADVISED, is_likely},
    {NULL},
};
