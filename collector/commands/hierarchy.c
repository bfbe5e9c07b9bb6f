#include "collector/query/planning/hierarchy.h"
#include "collector/commands/command.h"
#include "collector/report/planning/plans.h"
#include "core/base/mem.h"

typedef struct {
    int64_t children;
    const char *costs_path, *storage, *parent_storage, *parent_fixed, *miss, *child_miss;
    money_terms terms;
    hierarchy_question question;
} hierarchy_settings;

#define AT(field) offsetof(hierarchy_settings, field)

static const option_spec hierarchy_options[] = {
    {"children", OPTION_INTEGER, AT(children), "N", NULL,
     "How many children share the traffic. By default, as many as the servers measured.", 1,
     TIERS_MOST_CHILDREN},
    {"costs", OPTION_TEXT, AT(costs_path), "FILE", NULL,
     "A YAML file whose keys are the options under Prices. A flag overrides it.", .local = true},
    {NULL},
};

static const option_spec price_options[] = {
    {"storage-cost", OPTION_TEXT, AT(storage), "USD_PER_GB_MONTH", NULL,
     "The price of space at a child: 0.02, 0.24/year or '300 once per 4TB'."},
    {"parent-storage-cost", OPTION_TEXT, AT(parent_storage), "USD_PER_GB_MONTH", NULL,
     "The price of space at the parent, if it is another."},
    {"parent-fixed-cost", OPTION_TEXT, AT(parent_fixed), "PRICE", NULL,
     "The price of having a parent at all: 400 (a month) or '9000 once + 50/month'."},
    {"child-miss-cost", OPTION_TEXT, AT(child_miss), "USD_PER_GB", NULL,
     "The price of bytes from the parent to a child: 0.002, or '400/month per 1Gbps'."},
    {"miss-cost", OPTION_TEXT, AT(miss), "USD_PER_GB", NULL,
     "The price of bytes from the origin to the parent."},
    {NULL},
};

static const option_spec zipf_options[] = {
    {"zipf", OPTION_NUMBER, AT(question.skew), "SKEW", NULL,
     "In place of a SOURCE, objects whose popularity falls as rank to this power, such as 0.8.", 0,
     10},
    {"objects", OPTION_NUMBER, AT(question.objects), "N", "1e7", "How many there are.", 1, 1e15},
    {"object-size", OPTION_SIZE, AT(question.object_bytes), "SIZE", "100kB", "The size of each.", 1,
     1e15},
    {"request-rate", OPTION_NUMBER, AT(question.requests_per_s), "N", "1000",
     "Requests a second, at all the children together.", 1e-9, 1e15},
    {NULL},
};

static const report_column columns[] = {
    {"method", "from", REPORT_TEXT},
    {"way", "sized", REPORT_TEXT},
    {"children", "children", REPORT_COUNT},
    {"child_size", "each child", REPORT_BYTES},
    {"parent_size", "parent", REPORT_BYTES},
    {"child_byte_hit_rate", "child hits", REPORT_RATE},
    {"parent_byte_hit_rate", "parent hits", REPORT_RATE},
    {"origin_bps", "origin", REPORT_BPS},
    {"total_usd_per_month", "a month", REPORT_USD},
    {"present_value_usd", NULL, REPORT_USD},
    {"child_requests_per_month", NULL, REPORT_NUMBER},
    {"parent_requests_per_month", NULL, REPORT_NUMBER},
    {NULL},
};

static void add_options(command_call *call)
{
    hierarchy_settings *s = call->settings;
    options_add(call->options, "Prices", price_options, s);
    options_add(call->options, "Prices", money_options, &s->terms);
    options_add(call->options, "Traffic without a log", zipf_options, s);
}

static bool read_prices(const hierarchy_settings *s, const config_node *file, hierarchy_prices *p,
                        error *err)
{
    const struct {
        const char *option, *text;
        bool (*parse)(const char *, money_terms, double *, error *);
        double *usd;
    } parts[] = {
        {"storage-cost", s->storage, money_parse_storage, &p->child_storage},
        {"parent-storage-cost", s->parent_storage ? s->parent_storage : s->storage,
         money_parse_storage, &p->parent_storage},
        {"child-miss-cost", s->child_miss, money_parse_transfer, &p->child_link},
        {"miss-cost", s->miss, money_parse_transfer, &p->origin_link},
    };
    if (!money_check_terms(s->terms, err))
        return false;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (!parts[i].text)
            return error_usage(err,
                               "--%s is missing. hierarchy needs --storage-cost, "
                               "--child-miss-cost and --miss-cost, or --costs FILE",
                               parts[i].option);
        if (!parts[i].parse(parts[i].text, s->terms, parts[i].usd, err) ||
            (*parts[i].usd < 1e-40 &&
             !error_set(err, "the model needs a price above 0. Give a small one instead")))
            return tariff_locate_error(file, parts[i].option, parts[i].text, err);
    }
    return !s->parent_fixed ||
           money_parse_monthly(s->parent_fixed, s->terms, &p->parent_fixed_usd, err) ||
           tariff_locate_error(file, "parent-fixed-cost", s->parent_fixed, err);
}

static void add_rows(const hierarchy_sizes *v, bool measured, money_terms terms,
                     report_table *table)
{
    static const char *const ways[] = {"centralised", "decentralised", "no parent"};
    for (hierarchy_way way = 0; way < HIERARCHY_WAYS; way++) {
        const hierarchy_plan *plan = &v->plans[way];
        double usd = hierarchy_cost(&v->prices, plan), missed = plan->child_missed_bytes;
        bool has_parent = plan->parent_bytes > 0;
        hierarchy_thresholds from = hierarchy_thresholds_of(
            &v->prices, has_parent || way == HIERARCHY_DECENTRAL ? way : HIERARCHY_NO_PARENT);
        REPORT_ROW(table, {.text = measured ? "measured" : "model"}, {.text = ways[way]},
                   {v->prices.children}, {plan->child_bytes}, {plan->parent_bytes},
                   {fmax(0, 1 - missed / v->bytes)},
                   {has_parent ? 1 - plan->origin_bytes / missed : NAN},
                   {8 * plan->origin_bytes / MONTH_S}, {usd}, {money_present_value(terms, usd)},
                   {measured ? NAN : from.child}, {measured || !has_parent ? NAN : from.parent});
    }
}

static void advise(const hierarchy_sizes *v, bool measured, money_terms terms, report *out)
{
    const hierarchy_prices *p = &v->prices;
    const hierarchy_plan *best = &v->plans[HIERARCHY_CENTRAL];
    double usd = hierarchy_cost(p, best), fewest = floor(hierarchy_fewest_children(p) + 1e-9) + 1;
    double saving = hierarchy_cost(p, &v->plans[HIERARCHY_NO_PARENT]) - usd;
    const char *basis = measured ? "the measured curves" : "the model";
    char children[80];
    snprintf(children, sizeof children, "%.0f %s of %s", p->children,
             p->children > 1 ? "children" : "child", units_bytes(best->child_bytes).text);
    if (best->parent_bytes > 0)
        report_advise(out,
                      "By %s a parent pays: one of %s behind %s costs %s a month, %s less than "
                      "children alone.",
                      basis, units_bytes(best->parent_bytes).text, children, units_usd(usd).text,
                      units_usd(saving).text);
    else
        report_advise(out, "By %s a parent does not pay: have just %s, for %s a month.", basis,
                      children, units_usd(usd).text);
    report_note(out, "At these prices the model lets a parent pay from %s children.",
                units_count(fewest).text);
    report_set(out, "parent_pays", json_boolean(best->parent_bytes > 0));
    report_set(out, "saving_usd_per_month", json_of_number(saving));
    report_set(out, "fewest_children", json_of_number(fewest));
    report_set(out, "child_link_usd_per_byte_per_s",
               json_of_number(money_bandwidth_cost(terms, p->child_link)));
    report_set(out, "origin_link_usd_per_byte_per_s",
               json_of_number(money_bandwidth_cost(terms, p->origin_link)));
}

static void add_methods(const hierarchy_answer *a, bool with_model, money_terms terms,
                        report_table *table)
{
    if (!a->too_short_for_model)
        add_rows(&a->model, false, terms, table);
    if (a->measured.prices.children)
        add_rows(&a->measured, true, terms, table);
    if (a->too_short_for_model && with_model)
        add_rows(&a->model, false, terms, table);
}

static void show(const hierarchy_answer *a, bool zipf, money_terms terms, report *out)
{
    bool measured = a->measured.prices.children == a->model.prices.children;
    add_methods(a, true, terms, report_add_table(out, "rows", NULL, columns));
    add_methods(a, !measured, terms, report_add_table(out, NULL, "", columns));
    if (!zipf) {
        report_workload(&a->traffic, out);
        report_set(out, "too_short", json_boolean(a->too_short));
        report_set(out, "too_short_for_model", json_boolean(a->too_short_for_model));
    }
    advise(measured ? &a->measured : &a->model, measured, terms, out);
    if (a->too_short_for_model)
        report_note(out,
                    "The model's hit rates are too high for so short a log, as it counts first "
                    "uses as hits.%s",
                    measured ? " --csv has its rows." : "");
}

static const unused_options unused[] = {
    {"objects object-size request-rate", "it describes the traffic of --zipf", true,
     .without = "zipf costs"},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const hierarchy_settings *s = call->settings;
    config_node *file;
    bool ok = tariff_load_file(call->options, s->costs_path, &file, err);
    hierarchy_question q = s->question;
    q.prices.children = (double)s->children;
    q.zipf = options_given(call->options, "zipf");
    hierarchy_answer a = {0};
    ok = ok && read_prices(s, file, &q.prices, err) &&
         hierarchy_query(&call->subject, &q, &a, report_provenance(out), err);
    if (ok)
        show(&a, q.zipf, s->terms, out);
    workload_clear(&a.traffic);
    config_free(file);
    return ok;
}

const command hierarchy_command = {
    .name = "hierarchy",
    .operands = "SOURCE...",
    .summary = "The cheapest sizes for children and a parent, and whether a parent pays.",
    .traits = COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_REPORT | COMMAND_ROUTE,
    .options = hierarchy_options,
    .settings_bytes = sizeof(hierarchy_settings),
    .add_options = add_options,
    .unused = unused,
    .answer = answer,
};
