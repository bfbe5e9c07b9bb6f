#include "collector/commands/command.h"
#include "collector/report/planning/plans.h"

typedef struct {
    route_question question;
    const char *output, *origin_rate;
    bool rollback;
} settings;

#define AT(field) offsetof(settings, field)

static const option_spec options[] = {
    {"sites", OPTION_TEXT, AT(question.sites_path), "FILE", NULL,
     "The plan's sites, as for `provision`, with each one's HOST:PORT in the column address.",
     .local = true},
    {"to", OPTION_CHOICE, AT(question.balancer), BALANCER_CHOICES, NULL, "The balancer."},
    {"output", OPTION_TEXT, AT(output), "FILE", "-", "The file to write, or - for standard output.",
     .letter = 'o', .local = true},
    {"buckets", OPTION_TEXT, AT(question.buckets_path), "FILE", NULL,
     "Keeps the table of buckets between runs, so that a new plan moves only the URLs that must "
     "move. It is read if it exists, and then rewritten.",
     .local = true},
    {"steps", OPTION_INTEGER, AT(question.steps), "N", NULL,
     "Makes the change in this many equal steps. Each run of the same command prints the next.", 1,
     ROUTE_MAX_STEPS},
    {"origin-rate", OPTION_TEXT, AT(origin_rate), "RATE", NULL,
     "The most that a step may add to the origin's traffic, such as 200Mbps. It sets --steps, or "
     "checks it."},
    {"rollback", OPTION_FLAG, AT(rollback), NULL, NULL,
     "In place of a plan, goes back to the table from before the last change."},
    {NULL},
};

static void add_options(command_call *call)
{
    options_add(call->options, "Classes, keys and logs, as for the scan", log_options,
                &((settings *)call->settings)->question.scan.log);
}

static const unused_options unused[] = {
    {"steps origin-rate rollback", "it needs the table that is in force. Add --buckets FILE", false,
     .without = "buckets"},
    {NULL},
};

static bool fill_question(const command_call *call, route_question *q, error *err)
{
    const settings *s = call->settings;
    *q = s->question;
    q->logs = call->subject.operands;
    if ((!s->rollback && !q->logs.count) || !q->sites_path || !options_given(call->options, "to"))
        return error_usage(err, "route needs a plan, its sites and a balancer: cacheprint route "
                                "plan.csv --sites sites.csv --to " BALANCER_CHOICES);
    if (!s->rollback) {
        q->plan_path = *q->logs.items++;
        q->logs.count--;
    }
    if (s->origin_rate &&
        (!units_parse_bps(s->origin_rate, &q->origin_bps, err) || q->origin_bps <= 0))
        return error_usage(err, "--origin-rate '%.80s': write a rate above 0, such as 200Mbps",
                           s->origin_rate);
    return true;
}

/* The table is replaced last, so that it never gets ahead of the configuration. */
static bool write_files(const command_call *call, const route_answer *a, error *err)
{
    const settings *s = call->settings;
    const char *table_path = s->question.buckets_path;
    file_draft table, config;
    if (table_path && !file_draft_open(&table, table_path, FILE_STATE, err))
        return false;
    bool ok = command_open_output(call, s->output, FILE_OUTPUT, &config, err);
    if (ok) {
        fwrite(a->config.data, 1, a->config.length, config.file);
        ok = file_draft_close(&config, true, err);
    }
    if (!table_path)
        return ok;
    rollout_print(&a->state, a->sites, table.file);
    return file_draft_close(&table, ok, err);
}

static bool answer(const command_call *call, report *out, error *err)
{
    route_question q;
    route_answer a = {0};
    bool ok = fill_question(call, &q, err) && route_query(&q, &a, report_notes(out), err) &&
              write_files(call, &a, err);
    if (ok) {
        report_route(&a, out);
        report_print_terminal(out, stderr);
    }
    route_answer_clear(&a);
    return ok;
}

const command route_command = {
    .name = "route",
    .operands = "PLAN.csv [LOG...] --sites sites.csv --to BALANCER",
    .summary = "Write the load balancer's configuration that carries out a provisioning plan.",
    .traits = COMMAND_OPERANDS | COMMAND_CONFIG,
    .options = options,
    .settings_bytes = sizeof(settings),
    .add_options = add_options,
    .unused = unused,
    .answer = answer,
};
