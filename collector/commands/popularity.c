#include "collector/commands/command.h"
#include "collector/report/answers.h"

typedef struct {
    popularity_question question;
    int show;
} settings;

static const option_spec options[] = {
    {"show", OPTION_CHOICE, offsetof(settings, show), "sizes|popularities|request-sizes|curve",
     NULL, "Only this table. CSV holds one table, by default the sizes."},
    {"bins", OPTION_CHOICE, offsetof(settings, question.bits), "1|2|4|8|16|32|64", "1",
     "The rows of a distribution for each doubling."},
    {"sizes", OPTION_SIZES, offsetof(settings, question.sizes), "SIZE,...", NULL,
     "The cache sizes of the curve. By default each doubling up to the footprint.", 1, 0x1p60},
    {NULL},
};

static bool shows_only_curve(const command_call *call)
{
    return ((const settings *)call->settings)->show == POPULARITY_CURVE;
}

static bool shows_no_curve(const command_call *call)
{
    return (options_given(call->options, "show") || call->csv) && !shows_only_curve(call);
}

static const unused_options unused[] = {
    {"bins", "--show curve has no distribution", true, shows_only_curve},
    {"sizes", "the curve is not shown. Give --show curve", true, shows_no_curve},
    {"idle-expiry", "a popularity-size descriptor has no expiry", true},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    popularity_answer a = {0};
    bool ok = popularity_query(&call->subject, &s->question, &a, report_provenance(out), err);
    if (ok)
        popularity_report(&a, options_given(call->options, "show") ? s->show : -1, out);
    popularity_answer_clear(&a);
    return ok;
}

const command popularity_command = {
    .name = "popularity",
    .operands = "SOURCE...",
    .summary = "Show the distributions of sizes, popularities and request sizes.",
    .traits = COMMAND_SOURCES | COMMAND_POPULARITY | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(settings),
    .unused = unused,
    .answer = answer,
};
