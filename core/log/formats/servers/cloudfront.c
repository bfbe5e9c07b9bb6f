/* CloudFront's real-time log: any of these fields, in this order, with tabs between them. */
#include "core/log/formats/ordered.h"
#include "core/log/formats/servers/servers.h"

#define COUNT (SHAPES_WHOLE | SHAPE_EMPTY)
#define SECONDS (SHAPE_DECIMAL | SHAPE_EMPTY)
#define WORD (SHAPE_TEXT | SHAPE_EMPTY)
/* Other words, such as FunctionGeneratedResponse, do not settle the layout. */
#define RESULT SHAPE_CACHE

static const ordered_field fields[] = {
    {"timestamp", SHAPE_EPOCH, ORDERED_REQUIRED},
    {"c-ip", SHAPE_ADDRESS},
    {"s-ip", SHAPE_ADDRESS, ORDERED_SOMETIMES},
    {"time-to-first-byte", SECONDS},
    {"sc-status", SHAPE_STATUS, ORDERED_REQUIRED},
    {"sc-bytes", SHAPES_WHOLE, ORDERED_REQUIRED},
    {"cs-method", SHAPE_METHOD},
    {"cs-protocol", SHAPE_SCHEME},
    {"cs-host", SHAPE_DOMAIN},
    {"cs-uri-stem", SHAPE_PATH, ORDERED_REQUIRED},
    {"cs-bytes", SHAPES_WHOLE},
    {"x-edge-location", SHAPE_TEXT},
    {"x-edge-request-id", SHAPE_TEXT},
    {"x-host-header", SHAPE_DOMAIN},
    {"time-taken", SHAPE_DECIMAL},
    {"cs-protocol-version", SHAPE_PROTOCOL},
    {"c-ip-version", SHAPE_TEXT},
    {"cs-user-agent", SHAPES_FREE_TEXT},
    {"cs-referer", SHAPES_FREE_TEXT},
    {"cs-cookie", SHAPES_FREE_TEXT},
    /* cs-uri-query is not needed: in this log, cs-uri-stem has the query. */
    {"", SHAPES_FREE_TEXT | SHAPES_NUMBER},
    {"x-edge-response-result-type", RESULT},
    {"x-forwarded-for", SHAPE_ADDRESS | WORD},
    {"ssl-protocol", SHAPE_TLS | SHAPE_EMPTY},
    {"ssl-cipher", WORD},
    {"x-edge-result-type", RESULT},
    {"fle-encrypted-fields", COUNT},
    {"fle-status", WORD},
    {"sc-content-type", SHAPE_TYPE | WORD},
    {"sc-content-len", COUNT},
    {"sc-range-start", COUNT},
    {"sc-range-end", COUNT},
    {"c-port", SHAPES_WHOLE},
    {"x-edge-detailed-result-type", RESULT | SHAPE_TEXT},
    {"c-country", WORD},
    {"cs-accept-encoding", WORD},
    {"cs-accept", SHAPE_TYPE | WORD},
    {"cache-behavior-path-pattern", SHAPE_PATH | SHAPE_TEXT},
    {"cs-headers", WORD},
    {"cs-header-names", WORD},
    {"cs-headers-count", SHAPES_WHOLE},
    {"primary-distribution-id", WORD, ORDERED_SOMETIMES},
    {"primary-distribution-dns-name", SHAPE_DOMAIN | SHAPE_EMPTY, ORDERED_SOMETIMES},
    {"origin-fbl", SECONDS, ORDERED_SOMETIMES},
    {"origin-lbl", SECONDS, ORDERED_SOMETIMES},
    {"asn", COUNT, ORDERED_SOMETIMES},
    {NULL},
};

static bool detect(layout *l, span line, const field_names *names)
{
    return ordered_detect(l, line, '\t', fields, names);
}

const named_format cloudfront_formats[] = {
    {"cloudfront-realtime", LAYOUT_COLUMNS, .detect = detect},
    {NULL},
};
