/* Serves the dashboard's files. They need the token as the JSON routes do, so that a browser asks
 * for it once, as it opens the page. */
#include <string.h>

#include "collector/service/module.h"
#include "collector/web/assets.h"

#define POLICY                                                                              \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src " \
    "'self'; "                                                                              \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

static const struct {
    const char *path, *type, *text;
} files[] = {
    {"/", "text/html; charset=utf-8", web_index_html},
    {"/web/style.css", "text/css; charset=utf-8", web_style_css},
    {"/web/icon.svg", "image/svg+xml", web_icon_svg},
    {"/web/chart.js", "text/javascript; charset=utf-8", web_chart_js},
    {"/web/dashboard.js", "text/javascript; charset=utf-8", web_dashboard_js},
    {NULL},
};

static void on_file(void *state, http_request *request)
{
    (void)state;
    size_t i = 0;
    while (files[i].path && strcmp(files[i].path, http_request_path(request)) != 0)
        i++;
    if (!files[i].path) {
        http_answer_error(request, 404, "the dashboard has no such file. It starts at /");
        return;
    }
    http_answer_header(request, "Content-Security-Policy", POLICY);
    http_answer_header(request, "Referrer-Policy", "no-referrer");
    http_answer_header(request, "Cache-Control", "no-cache"); /* an upgrade shows at once */
    http_answer(request, 200, files[i].type, files[i].text, strlen(files[i].text));
}

static const http_route routes[] = {
    {"GET", "/", on_file},
    {"GET", "/web/*", on_file},
    {NULL},
};

const service_module web_module = {"web", .routes = routes};
