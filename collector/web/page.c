#include "collector/web/page.h"

#include <inttypes.h>

#include "collector/web/assets.h"
#include "core/base/random.h"

/* With no '<' in it, no name can end the element that holds the JSON. */
static int write_without_markup(const char *json, size_t length, void *out)
{
    for (size_t i = 0; i < length; i++) {
        if (json[i] == '<')
            fputs("\\u003c", out);
        else
            putc(json[i], out);
    }
    return 0;
}

void page_write_report(const json_t *content, FILE *out)
{
    char nonce[33];
    snprintf(nonce, sizeof nonce, "%016" PRIx64 "%016" PRIx64, random_unique(), random_unique());
    fprintf(out,
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
            "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
            "script-src 'nonce-%s'; style-src 'nonce-%s'; img-src data:; base-uri 'none'\">\n"
            "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
            "<title>Cacheprint report</title>\n<link rel=\"icon\" href=\"data:,\">\n"
            "<style nonce=\"%s\">\n%s</style>\n"
            "<main id=\"view\"><noscript>This report draws itself with JavaScript. Allow that, or "
            "run <code>cacheprint curve</code>.</noscript></main>\n"
            "<script type=\"application/json\" id=\"content\">",
            nonce, nonce, nonce, web_style_css);
    json_dump_callback(content, write_without_markup, out, JSON_COMPACT | JSON_REAL_PRECISION(8));
    fprintf(out,
            "</script>\n<script nonce=\"%s\">\n%s</script>\n"
            "<script type=\"module\" nonce=\"%s\">\n%s</script>\n</html>\n",
            nonce, web_chart_js, nonce, web_report_js);
}
