#include "collector/query/planning/place.h"
#include "collector/commands/command.h"
#include "collector/report/planning/plans.h"

static const option_spec options[] = {
    {"pops", OPTION_TEXT, offsetof(place_setup, pops_input.path), "FILE", NULL,
     "A table of pop,latitude,longitude.", .local = true},
    {"flows", OPTION_TEXT, offsetof(place_setup, flows_input.path), "FILE", NULL,
     "In place of a SOURCE, a table of pop,ingress,source,transit,mbps,miss_mbps,disk_bytes.",
     .local = true},
    {"ingress", OPTION_TEXT, offsetof(place_setup, ingress_input.path), "FILE", NULL,
     "With a SOURCE, a table of class,ingress,transit[,pop][,share]: where each class enters the "
     "network. By default it comes from a provider at each POP.",
     .local = true},
    {NULL},
};

static void add_options(command_call *call)
{
    place_setup *s = call->settings;
    options_add(call->options, "Prices, limits and tables", place_options, &s->settings);
    options_default(call->options, "directives", "ttl");
}

static bool is_greedy(const command_call *call)
{
    return ((const place_setup *)call->settings)->settings.method == PLACE_GREEDY;
}

static const unused_options unused[] = {
    {"ingress peak pop server mix since until",
     "it applies to a SOURCE, not to --flows. Leave it out", false, .with = "flows"},
    {"tolerance", "the greedy method has no bound to come close to", true, is_greedy},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    place_setup setup = *(const place_setup *)call->settings;
    if (!setup.pops_input.path)
        return error_usage(err, "place needs --pops FILE, a table of pop,latitude,longitude");
    if (!setup.flows_input.path == !call->subject.operands.count)
        return error_usage(err, "place takes its traffic from --flows FILE or from a SOURCE. Give "
                                "one of the two");
    setup.ignore_ttls = call->subject.scan.log.directives != LOG_DIRECTIVES_TTL;
    place_answer a = {0};
    class_loads loads = {0};
    bool ok = place_setup_read(&setup, call->options, report_notes(out), err) &&
              place_query(&call->subject, &setup, &a, &loads, report_provenance(out), err);
    if (ok)
        report_place(&a.result, out);
    place_answer_clear(&a);
    loads_clear(&loads);
    place_setup_clear(&setup);
    return ok;
}

const command place_command = {
    .name = "place",
    .operands = "--pops FILE (--flows FILE | SOURCE...)",
    .summary = "Find where forward caches pay for themselves, and what to cache there.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT,
    .options = options,
    .settings_bytes = sizeof(place_setup),
    .add_options = add_options,
    .unused = unused,
    .also_obeys = "directives",
    .answer = answer,
};
