#include "collector/commands/command.h"
#include "collector/report/answers.h"

enum { MOST_SIZES = 2000 };

typedef struct {
    curve_question question;
    bool views;
} settings;

static const option_spec options[] = {
    {"sizes", OPTION_SIZES, offsetof(settings, question.sizes), "SIZE,...", NULL,
     "The cache sizes to report, at most 2,000. By default round ones up to the footprint.", 1,
     0x1p60},
    {"fine", OPTION_FLAG, offsetof(settings, question.fine),
     .help = "Report ten round sizes a decade, as for a chart."},
    {"as-deployed", OPTION_FLAG, offsetof(settings, question.as_deployed), NULL, NULL,
     "Keep the servers' caches separate, each at its own size. Each of --sizes is then a total, "
     "divided among them. --mix is applied to each."},
    {"views", OPTION_FLAG, offsetof(settings, views), .local = true,
     .help = "Read the logs once for each value of --directives, and show the three side by side."},
    {NULL},
};

static bool check(const command_call *call, error *err)
{
    const settings *s = call->settings;
    const curve_question *q = &s->question;
    if (q->sizes.count > MOST_SIZES)
        return error_usage(err, "--sizes: %zu sizes are too many. Give at most %d", q->sizes.count,
                           MOST_SIZES);
    if (q->fine && (q->sizes.count || s->views))
        return error_usage(err,
                           "--fine chooses the sizes of one curve. Leave out --sizes and --views");
    if (s->views && q->as_deployed)
        return error_usage(err, "--views is for one cache's logs. Leave out --as-deployed");
    const char *model = call->subject.scan.profile.model.name;
    if (s->views && model && strcmp(model, "ideal") != 0)
        return error_usage(err, "--views is for an ideal LRU cache. Leave out --model");
    if (s->views && options_given(call->options, "directives"))
        return error_usage(err, "--views shows every value of --directives. Give one of the two");
    return true;
}

static bool answer_views(const subject *about, const number_list *sizes, report *out, error *err)
{
    curve_answer views[CURVE_VIEWS] = {0};
    bool ok = curve_views_query(about, sizes, views, err);
    if (ok)
        curves_report_views(views, out);
    for (size_t i = 0; i < CURVE_VIEWS; i++)
        curve_answer_clear(&views[i]);
    return ok;
}

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    if (!check(call, err))
        return false;
    if (s->views)
        return answer_views(&call->subject, &s->question.sizes, out, err);
    curve_answer a = {0};
    bool ok = curve_query(&call->subject, &s->question, &a, report_provenance(out), err);
    if (ok)
        curves_report(&a, out);
    curve_answer_clear(&a);
    return ok;
}

const command curve_command = {
    .name = "curve",
    .operands = "SOURCE...",
    .summary = "Show the hit rate, eviction age and occupancy at each cache size.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(settings),
    .also_obeys = "cache-size",
    .answer = answer,
};
