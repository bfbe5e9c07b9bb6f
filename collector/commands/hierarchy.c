#include <math.h>
#include <stdlib.h>

#include "collector/commands/sizing/children.h"
#include "core/base/mem.h"

typedef struct {
    int64_t children;
    const char *costs_path, *storage, *parent_storage, *parent_fixed, *miss, *child_miss;
    money_terms terms;
    double skew, objects, object_bytes, requests_per_s;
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
    {"zipf", OPTION_NUMBER, AT(skew), "SKEW", NULL,
     "In place of a SOURCE, objects whose popularity falls as rank to this power, such as 0.8.", 0,
     10},
    {"objects", OPTION_NUMBER, AT(objects), "N", "1e7", "How many there are.", 1, 1e15},
    {"object-size", OPTION_SIZE, AT(object_bytes), "SIZE", "100kB", "The size of each.", 1, 1e15},
    {"request-rate", OPTION_NUMBER, AT(requests_per_s), "N", "1000",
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

/* One method's answer. */
typedef struct {
    bool measured;
    hierarchy_prices prices;
    double bytes; /* asked of all the children in a month */
    hierarchy_plan plans[HIERARCHY_WAYS];
} verdict;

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
            return tariff_blame(file, parts[i].option, parts[i].text, err);
    }
    return !s->parent_fixed ||
           money_parse_monthly(s->parent_fixed, s->terms, &p->parent_fixed_usd, err) ||
           tariff_blame(file, "parent-fixed-cost", s->parent_fixed, err);
}

static void add_rows(const verdict *v, money_terms terms, report_table *table)
{
    static const char *const ways[] = {"centralised", "decentralised", "no parent"};
    for (hierarchy_way way = 0; way < HIERARCHY_WAYS; way++) {
        const hierarchy_plan *plan = &v->plans[way];
        double usd = hierarchy_cost(&v->prices, plan), missed = plan->child_missed_bytes;
        bool has_parent = plan->parent_bytes > 0;
        hierarchy_thresholds from = hierarchy_thresholds_of(
            &v->prices, has_parent || way == HIERARCHY_DECENTRAL ? way : HIERARCHY_NO_PARENT);
        REPORT_ROW(
            table, {.text = v->measured ? "measured" : "model"}, {.text = ways[way]},
            {v->prices.children}, {plan->child_bytes}, {plan->parent_bytes},
            {fmax(0, 1 - missed / v->bytes)}, {has_parent ? 1 - plan->origin_bytes / missed : NAN},
            {8 * plan->origin_bytes / MONTH_S}, {usd}, {money_present_value(terms, usd)},
            {v->measured ? NAN : from.child}, {v->measured || !has_parent ? NAN : from.parent});
    }
}

static void conclude(const verdict *v, money_terms terms, report *out)
{
    const hierarchy_prices *p = &v->prices;
    const hierarchy_plan *best = &v->plans[HIERARCHY_CENTRAL];
    double usd = hierarchy_cost(p, best), fewest = floor(hierarchy_fewest_children(p) + 1e-9) + 1;
    double saving = hierarchy_cost(p, &v->plans[HIERARCHY_NO_PARENT]) - usd;
    const char *basis = v->measured ? "the measured curves" : "the model";
    char children[80];
    snprintf(children, sizeof children, "%.0f %s of %s", p->children,
             p->children > 1 ? "children" : "child", units_bytes(best->child_bytes).text);
    if (best->parent_bytes > 0)
        report_advise(out,
                      "By %s a parent pays: one of %s behind %s costs %s a month, %s less than "
                      "children alone.",
                      basis, units_bytes(best->parent_bytes).text, children, survey_usd(usd).text,
                      survey_usd(saving).text);
    else
        report_advise(out, "By %s a parent does not pay: have just %s, for %s a month.", basis,
                      children, survey_usd(usd).text);
    report_note(out, "At these prices the model lets a parent pay from %s children.",
                units_count(fewest).text);
    report_set(out, "parent_pays", json_boolean(best->parent_bytes > 0));
    report_set(out, "saving_usd_per_month", report_number(saving));
    report_set(out, "fewest_children", report_number(fewest));
    report_set(out, "child_link_usd_per_byte_per_s",
               report_number(money_bandwidth_cost(terms, p->child_link)));
    report_set(out, "origin_link_usd_per_byte_per_s",
               report_number(money_bandwidth_cost(terms, p->origin_link)));
}

/* The groups count requests at all the children in `seconds`, and are changed. */
static void solve_model(rank_group *groups, size_t count, double seconds, verdict *v)
{
    for (size_t i = 0; i < count; i++)
        groups[i].requests *= MONTH_S / seconds / v->prices.children;
    hierarchy_solve(&v->prices, groups, count, v->plans);
}

static double bytes_of(const rank_group *groups, size_t count)
{
    double bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += groups[i].requests * groups[i].bytes;
    return bytes;
}

static bool answer_for_zipf(const command_call *call, verdict *model, report *out, error *err)
{
    const hierarchy_settings *s = call->settings;
    if (call->subject.operands.count || !s->children)
        return error_usage(err, "--zipf takes the place of a SOURCE. Give it --children N, and "
                                "no SOURCE");
    size_t count;
    rank_group *groups =
        hierarchy_zipf(s->skew, s->objects, s->object_bytes, s->requests_per_s, &count);
    model->bytes = bytes_of(groups, count) * MONTH_S;
    solve_model(groups, count, 1, model);
    free(groups);
    add_rows(model, s->terms, report_add_table(out, "rows", "", columns));
    conclude(model, s->terms, out);
    return true;
}

/* Popularity below a few requests in the whole log is mostly chance. */
static void warn_if_rare(const verdict *model, double seconds, report *out)
{
    bool has_parent = model->plans[HIERARCHY_CENTRAL].parent_bytes > 0;
    hierarchy_thresholds from = hierarchy_thresholds_of(
        &model->prices, has_parent ? HIERARCHY_CENTRAL : HIERARCHY_NO_PARENT);
    double gap_s = MONTH_S / model->prices.children / fmin(from.child, from.parent);
    if (2 * gap_s > seconds)
        report_warn(out,
                    "the sources are too short for the model: it keeps objects that are requested "
                    "every %s, and %s cannot tell those from objects that never return",
                    units_duration(gap_s).text, units_duration(seconds).text);
}

static bool solve_both(survey *traffic, verdict *model, verdict *measured, report *out, error *err)
{
    tiers_traffic curves;
    double children = model->prices.children;
    if (!children_measure(traffic, &children, &curves, out, err))
        return false;
    *measured = (verdict){true, model->prices, curves.bytes};
    measured->prices.children = children;
    bool ok = tiers_solve(&measured->prices, &curves, measured->plans, err);
    gain_free(&curves.child_hits);
    if (!model->prices.children)
        model->prices.children = children;
    /* A sample's hottest objects say too little about the total. */
    model->bytes = traffic->exact ? bytes_of(traffic->groups, traffic->group_count) * MONTH_S /
                                        traffic->seconds
                                  : curves.bytes;
    solve_model(traffic->groups, traffic->group_count, traffic->seconds, model);
    return ok;
}

static bool answer_for_sources(const command_call *call, verdict *model, report *out, error *err)
{
    const hierarchy_settings *s = call->settings;
    survey traffic;
    verdict measured;
    if (subject_is_what_if(&call->subject))
        return error_usage(err, "hierarchy reads each child as it is, and finds what lies behind "
                                "them itself. Leave out the options that mix");
    survey_plan plan = {.for_tiers = true, .needs = {WEIGHT_BYTES, .by_server = true}};
    bool ok = survey_take(&call->subject, &plan, &traffic, out, err) &&
              solve_both(&traffic, model, &measured, out, err);
    if (ok) {
        report_table *table = report_add_table(out, "rows", "", columns);
        add_rows(model, s->terms, table);
        add_rows(&measured, s->terms, table);
        const hierarchy_plan *best = &measured.plans[HIERARCHY_CENTRAL];
        warn_if_rare(model, traffic.seconds, out);
        survey_warn_if_short(&traffic, fmax(best->child_bytes, best->parent_bytes), out);
        conclude(measured.prices.children == model->prices.children ? &measured : model, s->terms,
                 out);
    }
    survey_free(&traffic);
    return ok;
}

static bool answer(const command_call *call, report *out, error *err)
{
    const hierarchy_settings *s = call->settings;
    config_node *file;
    verdict model = {0};
    bool ok = survey_load_costs(call, s->costs_path, &file, err) &&
              read_prices(s, file, &model.prices, err);
    config_free(file);
    model.prices.children = (double)s->children;
    return ok &&
           (options_given(call->options, "zipf") ? answer_for_zipf(call, &model, out, err)
                                                 : answer_for_sources(call, &model, out, err));
}

const command hierarchy_command = {
    .name = "hierarchy",
    .operands = "SOURCE...",
    .summary = "The cheapest sizes for children and a parent, and whether a parent pays.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = hierarchy_options,
    .settings_bytes = sizeof(hierarchy_settings),
    .add_options = add_options,
    .answer = answer,
};
