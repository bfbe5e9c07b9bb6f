/* `cacheprint report`: what curve, heatmap and drift would say of a source, on one page. */
#include <stdlib.h>
#include <string.h>

#include "collector/cli/command.h"
#include "collector/cli/timeline.h"
#include "collector/report/curves.h"
#include "collector/report/heatmap.h"
#include "collector/source/sink.h"
#include "collector/web/page.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

typedef struct {
    const char *output, *title;
} settings;

static const option_spec options[] = {
    {"output", OPTION_TEXT, offsetof(settings, output), "FILE", "report.html",
     "The page to write, or - for standard output.", .letter = 'o', .local = true},
    {"title", OPTION_TEXT, offsetof(settings, title), "TEXT", NULL,
     "The page's heading. By default the first source's name."},
    {NULL},
};

typedef struct {
    traffic *traffic;
    heatmap *heatmap;
    timeline timeline;
} findings;

static bool add_window(void *context, const snapshot *window, error *err)
{
    findings *found = context;
    timeline_add(&found->timeline, window);
    return traffic_add(found->traffic, window, err) && heatmap_add(found->heatmap, window, err);
}

static json_t *take_json(report *part)
{
    json_t *json = report_json(part);
    report_free(part);
    return json;
}

/* Runs `cacheprint drift` on the same feed, with `size_bytes` as its --size unless that is 0. */
static json_t *ask_drift(const command_call *call, double size_bytes, error *err)
{
    command_call *drift = command_call_new(command_find("drift"));
    drift->mix = call->mix;
    drift->feed = call->feed;
    drift->feed->rewind(drift->feed);
    char *size = mem_printf("%.0f", size_bytes);
    report *part = report_new();
    bool ok = (size_bytes <= 0 || options_assign_remote(drift->options, "size", size, err)) &&
              drift->command->answer(drift, part, err);
    json_t *json = ok ? report_json(part) : NULL;
    report_free(part);
    drift->feed = NULL;
    command_call_free(drift);
    free(size);
    return json;
}

/* A page is passed on, so it has no directory of the sender's, and no URL, which may hold a secret.
 */
static json_t *title_of(const command_call *call)
{
    const char *title = ((const settings *)call->settings)->title, *first = call->operands.items[0];
    const char *slash = strrchr(first, '/'), *name = slash ? slash + 1 : first;
    bool nameless = strstr(first, "://") || strcmp(name, "-") == 0 || !*name;
    return report_text(title ? title : nameless ? "Cache report" : name);
}

static json_t *gather(command_call *call, findings *found, report *out, error *err)
{
    if (!command_each_window(call, add_window, found, out, err) ||
        !traffic_require_requests(found->traffic, err))
        return NULL;
    const curve *c = traffic_curve(found->traffic);
    double given_bytes = call->scan.profile.cache_bytes, own_bytes = curve_sum(c)->cache_bytes;
    double cache_bytes = given_bytes > 0 ? given_bytes : own_bytes;
    /* Drift is of the real caches, so the sizes in their snapshots come first there. */
    json_t *drift =
        cache_bytes > 0 ? ask_drift(call, own_bytes > 0 ? 0 : given_bytes, err) : json_null();
    if (!drift)
        return NULL;
    number_list sizes = curves_fine_sizes(c, cache_bytes);
    traffic_report_totals(found->traffic, out);
    curves_report(found->traffic, &sizes, cache_bytes, out);
    traffic_report_tables(found->traffic, out);
    free(sizes.items);
    report *map = report_new();
    heatmap_report(found->heatmap, HEATMAP_CLASSES, map);
    return json_pack("{ss so so so so so}", "version", CACHEPRINT_VERSION, "title", title_of(call),
                     "curve", report_json(out), "heatmap", take_json(map), "series",
                     timeline_json(&found->timeline), "drift", drift);
}

static bool answer(command_call *call, report *out, error *err)
{
    const char *path = ((const settings *)call->settings)->output;
    for (size_t i = 0; i < call->operands.count; i++)
        if (sink_would_replace(path, call->operands.items[i]))
            return error_usage(err, "%s is one of the sources. Give -o another name", path);
    file_draft page;
    if (!file_draft_open(&page, path, FILE_OUTPUT, err))
        return false;
    call->which.by_server = true; /* for drift, which watches each cache as it is deployed */
    findings *found = mem_array(1, sizeof *found);
    found->traffic = traffic_new();
    found->heatmap = heatmap_new();
    found->timeline.cache_bytes = call->scan.profile.cache_bytes;
    json_t *content = gather(call, found, out, err);
    if (content)
        page_write_report(content, page.file);
    bool ok = file_draft_close(&page, content != NULL, err);
    if (ok && strcmp(path, "-") != 0)
        notice_info("wrote %s. It opens in any browser, and needs no network", path);
    json_decref(content);
    traffic_free(found->traffic);
    heatmap_free(found->heatmap);
    free(found);
    return ok;
}

const command report_command = {
    .name = "report",
    .operands = "SOURCE... -o report.html",
    .summary = "Write one self-contained page: curves, classes, reuse, traffic and drift.",
    .traits = COMMAND_SOURCES,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
