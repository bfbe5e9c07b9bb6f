/* `cacheprint report`: what curve, heatmap and drift would say of a source, on one page. */
#include <stdlib.h>
#include <string.h>

#include "collector/commands/command.h"
#include "collector/query/timeline.h"
#include "collector/report/curves.h"
#include "collector/report/drift.h"
#include "collector/report/fleet.h"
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
    curve_answer curve;
    heatmap *heatmap;
    timeline timeline;
} findings;

static bool add_window(void *context, const snapshot *window, error *err)
{
    findings *found = context;
    timeline_add(&found->timeline, window);
    return traffic_add(&found->curve.traffic, window, err) &&
           heatmap_add(found->heatmap, window, err);
}

static json_t *take_json(report *part)
{
    json_t *json = report_json(part);
    report_free(part);
    return json;
}

/* With the default settings, and `size_bytes` as drift's --size. */
static json_t *ask_drift(const subject *s, feed *f, double size_bytes, error *err)
{
    static const option_spec defaults[] = {DRIFT_OPTIONS, {NULL}};
    drift_settings question = {.cache_bytes = size_bytes};
    option_set *set = options_new();
    options_add(set, "", defaults, &question);
    drift_answer a = {0};
    report *part = report_new();
    bool ok = drift_query_feed(s, f, &question, &a, report_provenance(part), err);
    if (ok)
        drift_report(&a, part);
    json_t *json = ok ? report_json(part) : NULL;
    report_free(part);
    json_decref(a.alerts);
    options_free(set);
    return json;
}

/* A page is passed on, so it has no directory of the sender's, and no URL, which may hold a secret.
 */
static json_t *title_of(const command_call *call)
{
    const char *title = ((const settings *)call->settings)->title,
               *first = call->subject.operands.items[0];
    const char *slash = strrchr(first, '/'), *name = slash ? slash + 1 : first;
    bool nameless = strstr(first, "://") || strcmp(name, "-") == 0 || !*name;
    return report_text(title ? title : nameless ? "Cache report" : name);
}

static json_t *gather(const command_call *call, feed *f, findings *found, report *out, error *err)
{
    const subject *s = &call->subject;
    if (!source_each_window(f, &s->mix, add_window, found, report_provenance(out), err) ||
        !curve_from_traffic(s, &(curve_question){.fine = true}, &found->curve, err))
        return NULL;
    /* Drift is of the real caches, so the sizes in their snapshots come first there. */
    bool sized = curve_sum(found->curve.traffic.curve)->cache_bytes > 0;
    double cache_bytes = found->curve.cache_bytes;
    json_t *alerts = cache_bytes > 0 ? ask_drift(s, f, sized ? 0 : cache_bytes, err) : json_null();
    if (!alerts)
        return NULL;
    curves_report(&found->curve, out);
    report *map = report_new();
    heatmap_report(found->heatmap, HEATMAP_CLASSES, map);
    return json_pack("{ss so so so so so}", "version", CACHEPRINT_VERSION, "title", title_of(call),
                     "curve", report_json(out), "heatmap", take_json(map), "series",
                     timeline_json(&found->timeline), "drift", alerts);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const char *path = ((const settings *)call->settings)->output;
    for (size_t i = 0; i < call->subject.operands.count; i++)
        if (sink_would_replace(path, call->subject.operands.items[i]))
            return error_usage(err, "%s is one of the sources. Give -o another name", path);
    file_draft page;
    if (!file_draft_open(&page, path, FILE_OUTPUT, err))
        return false;
    findings *found = mem_array(1, sizeof *found);
    found->heatmap = heatmap_new();
    found->timeline.cache_bytes = call->subject.scan.profile.cache_bytes;
    /* Drift watches each server as it is deployed. */
    feed *f = subject_open(&call->subject, (subject_needs){WEIGHT_BYTES, .by_server = true},
                           report_provenance(out), err);
    json_t *content = f ? gather(call, f, found, out, err) : NULL;
    feed_close(f);
    if (content)
        page_write_report(content, page.file);
    bool ok = file_draft_close(&page, content != NULL, err);
    if (ok && strcmp(path, "-") != 0)
        notice_info("wrote %s. It opens in any browser, and needs no network", path);
    json_decref(content);
    curve_answer_clear(&found->curve);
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
