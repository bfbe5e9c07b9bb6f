#include "collector/query/planning/provision.h"
#include "collector/commands/command.h"
#include "collector/report/planning/plans.h"

typedef struct {
    provision_setup setup;
    const char *lp_path;
} settings;

static const option_spec options[] = {
    {"sites", OPTION_TEXT, offsetof(settings, setup.sites_input.path), "FILE", NULL,
     "A CSV file of site,cache_bytes,capacity_bps and, for servers in clusters, parent.",
     .local = true},
    {"today", OPTION_TEXT, offsetof(settings, setup.today_input.path), "FILE", NULL,
     "The assignment in force, as class,site,share. The plan starts from it and lists the moves.",
     .local = true},
    {"export-lp", OPTION_TEXT, offsetof(settings, lp_path), "FILE", NULL,
     "Also write the problem as a MILP in CPLEX LP format, for another solver.", .local = true},
    {NULL},
};

static void add_options(command_call *call)
{
    options_add(call->options, "Planning", provision_options,
                &((settings *)call->settings)->setup.settings);
}

static bool runs_no_search(const command_call *call)
{
    const settings *s = call->settings;
    return s->setup.settings.method == PROVISION_BASELINE && !s->lp_path;
}

static bool runs_no_milp(const command_call *call)
{
    int method = ((const settings *)call->settings)->setup.settings.method;
    return method == PROVISION_BASELINE || method == PROVISION_LOCAL;
}

static const unused_options unused[] = {
    {"max-move", "it needs a plan to move from. Add --today FILE", false, .without = "today"},
    {"payback", "it needs a plan to move from. Add --today FILE", true, .without = "today"},
    {"fit-peak", "--peak fits the busiest hours already", true, .with = "peak"},
    {"restarts step", "baseline fit runs no local search", true, runs_no_search},
    {"time-limit", "this method runs no MILP", true, runs_no_milp},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    provision_setup setup = s->setup;
    if (!setup.sites_input.path)
        return error_usage(err, "provision needs --sites FILE, a CSV file whose header is "
                                "site,cache_bytes,capacity_bps");
    class_loads loads = {0};
    bool ok = provision_setup_read(&setup, report_notes(out), err);
    provision_request asked = {&setup.settings, setup.sites,
                               .today = setup.today.count ? &setup.today : NULL,
                               .lp_path = s->lp_path};
    provision_result *result =
        ok ? provision_query(&call->subject, asked, &loads, report_provenance(out), err) : NULL;
    ok = result != NULL;
    if (ok)
        report_provision(result, out);
    provision_result_free(result);
    loads_clear(&loads);
    provision_setup_clear(&setup);
    return ok;
}

const command provision_command = {
    .name = "provision",
    .operands = "SOURCE... --sites sites.csv",
    .summary = "Share the traffic classes among sites so that the least traffic misses.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_CONFIG,
    .options = options,
    .settings_bytes = sizeof(settings),
    .add_options = add_options,
    .unused = unused,
    .answer = answer,
};
