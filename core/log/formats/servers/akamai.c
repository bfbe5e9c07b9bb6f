/* Akamai's structured log from DataStream 2: any of these fields, with spaces or tabs between them.
 * This is their order unless the stream gives another. */
#include "core/log/formats/ordered.h"
#include "core/log/formats/servers/servers.h"

#define COUNT (SHAPES_WHOLE | SHAPE_EMPTY)
#define WORD (SHAPE_TEXT | SHAPE_EMPTY)
#define FLAG (SHAPE_BIT | SHAPE_EMPTY)

static const ordered_field fields[] = {
    {"version", SHAPE_BIT | SHAPE_INTEGER, ORDERED_SOMETIMES},
    {"streamId", SHAPES_WHOLE, ORDERED_SOMETIMES},
    {"cp", SHAPES_WHOLE},
    {"reqId", SHAPE_TEXT | SHAPES_WHOLE},
    {"reqTimeSec", SHAPE_EPOCH, ORDERED_REQUIRED},
    {"bytes", SHAPES_WHOLE, ORDERED_REQUIRED},
    {"cliIP", SHAPE_ADDRESS},
    {"statusCode", SHAPE_STATUS, ORDERED_REQUIRED},
    {"proto", SHAPE_SCHEME | SHAPE_PROTOCOL},
    {"reqHost", SHAPE_DOMAIN, ORDERED_REQUIRED},
    {"reqMethod", SHAPE_METHOD, ORDERED_REQUIRED},
    /* It has no first slash, so it can look like anything. */
    {"reqPath", SHAPE_PATH | SHAPE_TEXT | SHAPE_DOMAIN | SHAPE_TYPE, ORDERED_REQUIRED},
    {"reqPort", SHAPES_WHOLE},
    {"rspContentLen", COUNT},
    {"rspContentType", SHAPE_TYPE | SHAPE_EMPTY},
    {"UA", SHAPES_FREE_TEXT},
    {"tlsOverheadTimeMSec", COUNT},
    {"tlsVersion", SHAPE_TLS | SHAPE_EMPTY},
    {"objSize", COUNT},
    {"uncompressedSize", COUNT},
    {"overheadBytes", COUNT},
    {"totalBytes", COUNT},
    {"queryStr", SHAPES_FREE_TEXT},
    {"breadcrumbs", SHAPE_PATH | SHAPE_EMPTY, ORDERED_SOMETIMES},
    {"accLang", WORD},
    {"cookie", WORD},
    {"range", WORD},
    {"referer", SHAPES_FREE_TEXT},
    {"xForwardedFor", SHAPE_ADDRESS | WORD},
    {"maxAgeSec", COUNT},
    {"reqEndTimeMSec", COUNT},
    {"errorCode", WORD},
    {"turnAroundTimeMSec", COUNT},
    {"transferTimeMSec", COUNT},
    {"dnsLookupTimeMSec", COUNT},
    {"lastByte", FLAG},
    {"edgeIP", SHAPE_ADDRESS, ORDERED_SOMETIMES},
    {"country", WORD},
    {"state", WORD},
    {"city", WORD},
    {"serverCountry", WORD},
    {"billingRegion", COUNT},
    {"cacheStatus", SHAPE_BIT},
    {"cacheable", SHAPE_BIT, ORDERED_SOMETIMES},
    {"securityRules", WORD},
    {"ewUsageInfo", SHAPE_PATH | SHAPE_EMPTY},
    {"ewExecutionInfo", WORD},
    {"customField", SHAPES_FREE_TEXT},
    {NULL},
};

static bool detect(layout *l, span line, const field_names *names)
{
    return ordered_detect(l, line, memchr(line.text, '\t', line.length) ? '\t' : ' ', fields,
                          names);
}

const named_format akamai_formats[] = {
    {"akamai-structured", LAYOUT_COLUMNS, .detect = detect},
    {NULL},
};
