#include "collector/commands/command.h"
#include "collector/report/planning/plans.h"

typedef struct {
    size_question question;
    number_list sizes;
    const char *costs_path;
    tariff_settings prices;
    money_terms terms;
} size_settings;

#define AT(field) offsetof(size_settings, field)

static const option_spec size_options[] = {
    {"byte-hit-rate", OPTION_NUMBER, AT(question.rates.bytes), "RATE", NULL,
     "Find the least size with this byte hit rate, from 0 to 1.", 0, 1},
    {"request-hit-rate", OPTION_NUMBER, AT(question.rates.requests), "RATE", NULL,
     "Find the least size with this request hit rate.", 0, 1},
    {"costs", OPTION_TEXT, AT(costs_path), "FILE", NULL,
     "A YAML file whose keys are the options under Prices. A flag overrides it.", .local = true},
    {"sizes", OPTION_SIZES, AT(sizes), "SIZE,...", NULL,
     "Where to show the cost curve. By default, around the cheapest size."},
    {"policy", OPTION_CHOICE, AT(question.policy), RANK_POLICIES, "lru",
     "lfu is Perfect LFU with optional placement, and needs access logs."},
    {NULL},
};

static void add_options(command_call *call)
{
    size_settings *s = call->settings;
    options_add(call->options, "Options", target_options, &s->question.targets);
    options_add(call->options, "Prices", tariff_options, &s->prices);
    options_add(call->options, "Prices", money_options, &s->terms);
}

static bool check_question(const size_question *q, const option_set *given, error *err)
{
    const tariff *t = q->tariff;
    const target_settings *targets = &q->targets;
    if (t->prices_storage != t->prices_misses || (t->by_hour && !t->prices_misses))
        return error_usage(err,
                           "the cheapest size weighs storage against misses. Add a price for %s",
                           t->prices_misses ? "storage, such as --storage-cost 0.02"
                                            : "misses, such as --miss-cost 0.01");
    if (!t->prices_storage && !targets->bytes.count && !targets->requests.count &&
        !options_given(given, "byte-hit-rate") && !options_given(given, "request-hit-rate"))
        return error_usage(err, "size needs a target or prices. Give --byte-hit-rate 0.8, "
                                "--request-hit-rate 0.9, --storage-cost with --miss-cost, or "
                                "--costs FILE");
    return true;
}

static unsigned weights_needed(const size_question *q, const option_set *given)
{
    const target_settings *targets = &q->targets;
    bool requests = targets->requests.count || options_given(given, "request-hit-rate") ||
                    options_given(given, "request-cost") ||
                    options_given(given, "class-request-cost");
    bool bytes =
        targets->bytes.count || options_given(given, "byte-hit-rate") || q->tariff->prices_misses;
    return (requests ? WEIGHT_REQUESTS : 0) | (bytes ? WEIGHT_BYTES : 0);
}

/* A --costs file is read later, and may hold any price. */
static const unused_options unused[] = {
    {"sizes interest-rate years", "without prices there is no cost to show", true,
     .without = "costs miss-cost request-cost cost-field class-miss-cost class-request-cost"},
    {"utc-offset", "it is the clock of --hour-factor", true, .without = "costs hour-factor"},
    {"cost-field-usd", "it is the unit of --cost-field", true, .without = "costs cost-field"},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const size_settings *s = call->settings;
    config_node *file;
    tariff prices = {0};
    size_answer a = {0};
    bool ok = tariff_load_file(call->options, s->costs_path, &file, err) &&
              tariff_read(&s->prices, s->terms, file, &prices, err);
    size_question q = s->question;
    q.tariff = &prices;
    q.weights = weights_needed(&q, call->options);
    ok = ok && check_question(&q, call->options, err) &&
         size_query(&call->subject, &q, &a, report_provenance(out), err);
    if (ok)
        report_size(&a, &s->sizes, s->terms, out);
    ok = ok && (!a.shortfall.kind || error_set(err, "%s", a.shortfall.text));
    size_answer_clear(&a);
    tariff_free(&prices);
    config_free(file);
    return ok;
}

const command size_command = {
    .name = "size",
    .operands = "SOURCE...",
    .summary = "The cache size that a hit rate needs, or the size of least total cost.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_ROUTE,
    .options = size_options,
    .settings_bytes = sizeof(size_settings),
    .add_options = add_options,
    .unused = unused,
    .also_obeys = "cache-size",
    .answer = answer,
};
