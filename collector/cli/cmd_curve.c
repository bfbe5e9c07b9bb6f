#include <math.h>
#include <stdlib.h>

#include "collector/cli/command.h"
#include "collector/cli/views.h"
#include "collector/report/curves.h"
#include "collector/source/deployed.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_SIZES = 2000 };

typedef struct {
    number_list sizes;
    bool fine, as_deployed, views;
} settings;

static const option_spec options[] = {
    {"sizes", OPTION_SIZES, offsetof(settings, sizes), "SIZE,...", NULL,
     "The cache sizes to report, at most 2,000. By default round ones up to the footprint.", 1,
     0x1p60},
    {"fine", OPTION_FLAG, offsetof(settings, fine),
     .help = "Report ten round sizes a decade, as for a chart."},
    {"as-deployed", OPTION_FLAG, offsetof(settings, as_deployed), NULL, NULL,
     "Keep the servers' caches separate, each at its own size. Each of --sizes is then a total, "
     "divided among them."},
    {"views", OPTION_FLAG, offsetof(settings, views), .local = true,
     .help = "Read the logs once for each value of --directives, and show the three side by side."},
    {NULL},
};

static curve_point point_as_deployed(const void *context, const snapshot *sum, size_t class_index,
                                     size_t size_index)
{
    return deployed_point(context, class_index == CURVE_ALL ? NULL : sum->classes[class_index].name,
                          size_index);
}

static bool answer_as_deployed(command_call *call, traffic *t, report *out, error *err)
{
    const settings *s = call->settings;
    if (call->mix.pooled || call->mix.mix || source_needs_servers(&call->mix))
        return error_usage(err, "--as-deployed reads each cache as it is, so it cannot be mixed or "
                                "pooled. `cacheprint mix` shows the two side by side");
    call->which.by_server = call->scan.by_cache = true;
    feed *f = command_feed(call, err);
    double given_bytes = call->scan.profile.cache_bytes;
    deployed *d = f ? deployed_read(f, &s->sizes, given_bytes, true, traffic_add, t, err) : NULL;
    bool ok = d && traffic_require_requests(t, err);
    if (ok) {
        double own_bytes = deployed_own_bytes(d);
        number_list sizes = s->sizes.count ? s->sizes : (number_list){&own_bytes, 1};
        traffic_report_totals(t, out);
        report_set(out, "merge", json_string("as_deployed"));
        report_set(out, "servers", report_number((double)deployed_server_count(d)));
        report_note(out, "As deployed: %zu separate cache%s. Each size is their total.",
                    deployed_server_count(d), deployed_server_count(d) == 1 ? "" : "s");
        curves_report_points(t, &sizes, deployed_server_count(d), point_as_deployed, d, out);
        curve_point today = deployed_point(d, NULL, 0);
        curves_report_today(t, s->sizes.count ? NULL : &today, own_bytes, out);
        traffic_report_tables(t, out);
    }
    deployed_free(d);
    return ok;
}

static bool answer_as_one(command_call *call, traffic *t, report *out, error *err)
{
    call->needs = 0;
    if (!command_each_window(call, traffic_add, t, out, err) || !traffic_require_requests(t, err))
        return false;
    const settings *s = call->settings;
    double given_bytes = call->scan.profile.cache_bytes;
    double cache_bytes = given_bytes > 0 ? given_bytes : curve_sum(traffic_curve(t))->cache_bytes;
    number_list fine =
        s->fine ? curves_fine_sizes(traffic_curve(t), cache_bytes) : (number_list){0};
    traffic_report_totals(t, out);
    curves_report(t, s->fine ? &fine : &s->sizes, cache_bytes, out);
    free(fine.items);
    traffic_report_tables(t, out);
    return true;
}

static bool answer(command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    if (s->sizes.count > MOST_SIZES)
        return error_usage(err, "--sizes: %zu sizes are too many. Give at most %d", s->sizes.count,
                           MOST_SIZES);
    if (s->fine && (s->sizes.count || s->as_deployed || s->views))
        return error_usage(err, "--fine chooses the sizes of one curve. Leave out --sizes, "
                                "--as-deployed and --views");
    if (s->views && s->as_deployed)
        return error_usage(err, "--views is for one cache's logs. Leave out --as-deployed");
    if (s->views)
        return views_answer(call, &s->sizes, out, err);
    if (call->scan.log.ttls.count && !options_given(call->options, "directives"))
        report_warn(out,
                    "nothing expires at its --ttl unless you add --directives ttl, or --views");
    traffic *t = traffic_new();
    bool ok = (s->as_deployed ? answer_as_deployed : answer_as_one)(call, t, out, err);
    traffic_free(t);
    return ok;
}

const command curve_command = {
    .name = "curve",
    .operands = "SOURCE...",
    .summary = "Show the hit rate, eviction age and occupancy at each cache size.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
