/* The page of `cacheprint report`. It holds its styles, scripts and data, and its content security
 * policy lets it load nothing else. */
#include "collector/report/answers.h"

#include <inttypes.h>

#include "collector/report/fleet.h"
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

/* `content` is the `Report` of web/types.d.ts. */
static void write_page(const json_t *content, FILE *out)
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

void overview_write(overview_answer *a, const char *title, report *out, FILE *page)
{
    report *map = report_new(), *alerts = report_new();
    *report_provenance(alerts) = a->drift_provenance;
    a->drift_provenance = (provenance){0};
    curves_report(&a->curve, out);
    heatmap_report(&a->heatmap, 0, map);
    if (a->drift.alerts)
        drift_report(&a->drift, alerts);
    json_t *content =
        json_pack("{ss so so so so so}", "version", CACHEPRINT_VERSION, "title",
                  json_of_text(title), "curve", report_json(out), "heatmap", report_json(map),
                  "series", series_json(&a->timeline, SERIES_CLASSES), "drift",
                  a->drift.alerts ? report_json(alerts) : json_null());
    write_page(content, page);
    json_decref(content);
    report_free(map);
    report_free(alerts);
}
