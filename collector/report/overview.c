/* The page of `cacheprint report`. It holds its styles, scripts and data, and its content security
 * policy lets it load nothing else. */
#include "collector/report/answers.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "collector/report/advice/advise.h"
#include "collector/report/fit/fitted.h"
#include "collector/report/fleet.h"
#include "collector/web/assets.h"
#include "core/base/buffer.h"
#include "core/base/random.h"

/* Where a warning's first line ends, without the words that lead to the lines below it. */
static const char *end_of_summary(const char *warning)
{
    const char *end = strchrnul(warning, '\n');
    for (const char *mark = ".,"; *end && *mark; mark++)
        for (const char *at = end - 1; at > warning; at--)
            if (at[0] == *mark && at[1] == ' ')
                return at;
    return end;
}

/* The length of the source's URL or directory that `text` starts with, or 0. */
static size_t location_length(const char *text, const text_list *sources)
{
    size_t longest = 0;
    for (size_t i = 0; i < sources->count; i++) {
        const char *source = sources->items[i], *slash = strrchr(source, '/');
        size_t length = slash ? (size_t)(slash + 1 - source) : 0;
        if (strstr(source, "://"))
            length = strlen(source);
        if (length > longest && strncmp(text, source, length) == 0)
            longest = length;
    }
    return longest;
}

/* A value may hold quotes itself, so all is taken from the first to the last. */
static const char *closing_quote(const char *opening, const char *end)
{
    for (const char *at = end - 1; at > opening; at--)
        if (at[0] == '\'' && !isalpha((unsigned char)at[1]))
            return at;
    return end - 1;
}

void overview_redact(text_list *warnings, const text_list *sources)
{
    AUTO(text_list) whole = *warnings;
    *warnings = (text_list){0};
    for (size_t i = 0; i < whole.count; i++) {
        const char *text = whole.items[i], *end = end_of_summary(text);
        AUTO(buffer) kept = {0};
        for (const char *at = text; at < end;) {
            bool starts_word = at == text || at[-1] == ' ';
            size_t location = starts_word ? location_length(at, sources) : 0;
            if (location) {
                at += location;
            } else if (starts_word && *at == '\'') {
                buffer_printf(&kept, "'...'");
                at = closing_quote(at, end) + 1;
            } else {
                buffer_printf(&kept, "%c", *at++);
            }
        }
        if (kept.length)
            text_list_intern(warnings, kept.data);
    }
}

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

static json_t *advice_json(overview_answer *a)
{
    if (!a->has_advice)
        return json_null();
    report *out = report_new();
    *report_provenance(out) = a->advice_provenance;
    a->advice_provenance = (provenance){0};
    advise_report(&a->advice, &a->advice_question, false, out);
    json_t *json = report_json(out);
    report_free(out);
    return json;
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
    json_object_set_new(content, "advice", advice_json(a));
    json_object_set_new(content, "models", fitted_json(&a->models));
    write_page(content, page);
    json_decref(content);
    report_free(map);
    report_free(alerts);
}
