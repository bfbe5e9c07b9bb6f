/* The common and combined formats. What may stand before and after the part that all their variants
 * share is read by stream/interpret/combined.c. */
#include "core/log/formats/servers/servers.h"

#define LOOSE_COMBINED                                                     \
    "$combined_front [$time_local] $combined_middle \"$request\" $status " \
    "$body_bytes_sent$combined_rest"

/* Envoy has its flags, mostly a dash, where these have the bytes, and numbers after them. */
static bool is_likely(const line_fields *f)
{
    span front = f->at[FIELD_FRONT], rest = f->at[FIELD_REST];
    return front.length && (has_number(f, FIELD_BYTES) || memchr(front.text, ' ', front.length) ||
                            !rest.length || span_starts(rest, " \""));
}

/* Amazon S3's log has five words there, and its bytes in another place. */
static bool is_likely_loose(const line_fields *f)
{
    return is_likely(f) && !memchr(f->at[FIELD_MIDDLE].text, ' ', f->at[FIELD_MIDDLE].length);
}

const named_format combined_formats[] = {
    {"combined common vhost_combined nginx apache varnish varnishncsa", LAYOUT_TEMPLATE,
     SYNTAX_NGINX, ANY_COMBINED, is_likely},
    {"combined-host", LAYOUT_TEMPLATE, SYNTAX_NGINX, LOOSE_COMBINED, is_likely_loose},
    {NULL},
};
