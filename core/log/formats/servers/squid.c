/* Squid's native format, which is Traffic Server's too, and what deploy/log-formats adds to it. */
#include "core/log/formats/servers/servers.h"

#define NATIVE "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt"

#define ADVISED NATIVE " \"%{Content-Length}<h\" \"%{Content-Range}<h\" \"%{Cache-Control}<h\""

const char squid_advice[] = "logformat cache " ADVISED;

const char traffic_server_advice[] =
    "format: '%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<pscl> %<cqhm> %<cquuc> "
    "%<caun> %<phr>/%<shn> %<psct> \"%<{Content-Length}psh>\" "
    "\"%<{Content-Range}psh>\" \"%<{Cache-Control}psh>\"'";

static bool is_likely(const line_fields *f)
{
    span result = f->at[FIELD_CACHE];
    return result.length > 2 && is_letter(*result.text) && !memchr(result.text, ' ', result.length);
}

static bool is_likely_advised(const line_fields *f)
{
    return is_likely(f) && has_usual_headers(f);
}

const named_format squid_formats[] = {
    {"squid-cache", LAYOUT_TEMPLATE, SYNTAX_SQUID, ADVISED, is_likely_advised},
    {"squid trafficserver", LAYOUT_TEMPLATE, SYNTAX_SQUID, NATIVE, is_likely},
    {NULL},
};
