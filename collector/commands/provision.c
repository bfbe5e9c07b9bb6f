#include "collector/plan/provision/provision.h"
#include "collector/commands/command.h"

typedef struct {
    const char *sites_path, *today_path, *lp_path;
    provision_settings plan;
} settings;

static const option_spec options[] = {
    {"sites", OPTION_TEXT, offsetof(settings, sites_path), "FILE", NULL,
     "A CSV file of site,cache_bytes,capacity_bps and, for servers in clusters, parent.",
     .local = true},
    {"today", OPTION_TEXT, offsetof(settings, today_path), "FILE", NULL,
     "The assignment in force, as class,site,share. The plan starts from it and lists the moves.",
     .local = true},
    {"export-lp", OPTION_TEXT, offsetof(settings, lp_path), "FILE", NULL,
     "Also write the problem as a MILP in CPLEX LP format, for another solver.", .local = true},
    {NULL},
};

static void add_options(command_call *call)
{
    options_add(call->options, "Planning", provision_options, &((settings *)call->settings)->plan);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    if (!s->sites_path)
        return error_usage(err, "provision needs --sites FILE, a CSV file whose header is "
                                "site,cache_bytes,capacity_bps");
    if (!s->today_path && options_given(call->options, "max-move"))
        return error_usage(err, "--max-move needs a plan to move from. Add --today FILE");
    provision_sites *sites = provision_sites_read(s->sites_path, err);
    provision_traffic *traffic = provision_traffic_new();
    provision_plan *today = NULL, *plan = NULL;
    bool ok = sites && provision_check(&s->plan, sites, err);
    if (ok && s->today_path) {
        today = provision_plan_read(s->today_path, sites, err);
        ok = today != NULL;
    }
    provision_request asked = {&s->plan, sites, traffic, today};
    if (ok &&
        subject_each_window(&call->subject, (subject_needs){WEIGHT_BYTES}, provision_traffic_add,
                            traffic, report_provenance(out), err) &&
        (!s->lp_path || provision_export(&asked, s->lp_path, err)))
        plan = provision_solve(&asked, out, err);
    ok = plan != NULL;
    provision_plan_free(plan);
    provision_plan_free(today);
    provision_traffic_free(traffic);
    provision_sites_free(sites);
    return ok;
}

const command provision_command = {
    .name = "provision",
    .operands = "SOURCE... --sites sites.csv",
    .summary = "Share the traffic classes among sites so that the least traffic misses.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_CONFIG,
    .options = options,
    .settings_bytes = sizeof(settings),
    .add_options = add_options,
    .answer = answer,
};
