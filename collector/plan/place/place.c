#include "collector/plan/place/place.h"

#include <math.h>
#include <string.h>

#include "collector/plan/place/greedy.h"
#include "core/base/mem.h"
#include "core/base/units.h"

#define AT(field) offsetof(place_settings, field)
#define MAX_PRICE_USD 1e9

const option_spec place_options[] = {
    {"method", OPTION_CHOICE, AT(method), "exact|greedy", "exact",
     "The optimum, or the forward-caching paper's greedy."},
    {"backbone-cost", OPTION_NUMBER, AT(backbone_usd), "USD", "4",
     "A month, to carry 1 Mbps over 1,000 air miles.", 0, MAX_PRICE_USD},
    {"transit-cost", OPTION_NUMBER, AT(transit_usd), "USD", "4",
     "A month, for 1 Mbps from a provider. A customer pays the same, and a peer is free.", 0,
     MAX_PRICE_USD},
    {"server-cost", OPTION_NUMBER, AT(server_usd), "USD", "555", "A month, for one cache server.",
     0, MAX_PRICE_USD},
    {"server-mbps", OPTION_NUMBER, AT(server_mbps), "MBPS", "400",
     "The load that a server carries.", 1e-6, 1e8},
    {"server-disk", OPTION_SIZE, AT(server_bytes), "SIZE", "4TB", "The disk that a server has.", 1,
     1e18},
    {"budget", OPTION_NUMBER, AT(budget_usd), "USD_PER_MONTH", NULL,
     "The most to spend on servers.", 0, 1e15},
    {"max-servers", OPTION_INTEGER, AT(max_servers), "N", NULL, "The most servers to use.", 0,
     1e12},
    {"tolerance", OPTION_NUMBER, AT(tolerance), "SHARE", "0.0002",
     "On a large problem, stop once the plan is proven this close to the optimum.", 0, 1},
    {"time-limit", OPTION_DURATION, AT(time_limit_s), "DURATION", "5s",
     "Stop a search after this long, and state the gap."},
    {"peak", OPTION_FLAG, AT(peak),
     .help = "From snapshots, buy servers for each POP's busiest hour rather than its mean load."},
    {"sweep", OPTION_LIST, AT(sweeps), "PRICE[=USD,...]", NULL,
     "Plan again over a range of one price: transit, backbone, server, or all of them in turn."},
    {"all-pairs", OPTION_FLAG, AT(all_pairs),
     .help = "Add the table `pairs`: every POP and source, cached or not, with its air miles."},
    {"table", OPTION_CHOICE, AT(table), "placement|pops|sources|comparison|by_servers|sweep|pairs",
     "placement", "The table that comes first, which is the one that --csv prints."},
    {NULL},
};

/* The work that a search does before the tolerance may end it: enough for any small problem. */
#define FREE_WORK 1e8
#define CURVE_TOLERANCE 0.01
enum {
    SMALL_PAIRS = 5000,
    SURVEY_POINTS = 8,
    CURVE_EVERY_COUNT = 400,
    CURVE_POINTS = 24,
    MAX_SWEEP_POINTS = 200
};

static const struct {
    const char *name;
    size_t offset;
} swept_prices[] = {
    {"transit", AT(transit_usd)}, {"backbone", AT(backbone_usd)}, {"server", AT(server_usd)}};

static double *price_field(place_settings *settings, size_t price)
{
    return (double *)((char *)settings + swept_prices[price].offset);
}

typedef struct {
    size_t price; /* in `swept_prices` */
    double usd;
} sweep_step;

typedef struct {
    sweep_step *items;
    size_t count;
} sweep_steps;

static bool add_listed_steps(size_t price, const char *list, sweep_steps *steps, error *err)
{
    AUTO_FREE char *copy = mem_text(list);
    char *rest = copy;
    bool ok = true;
    while (ok && rest) {
        sweep_step *step = MEM_PUSH(steps->items, steps->count);
        step->price = price;
        ok = units_parse_number(strsep(&rest, ","), &step->usd, err) &&
             ((step->usd >= 0 && step->usd <= MAX_PRICE_USD) ||
              error_set(err, "%g is out of range. Give from 0 to %g", step->usd, MAX_PRICE_USD));
    }
    return ok;
}

static bool add_steps(place_settings settings, const char *sweep, sweep_steps *steps, error *err)
{
    static const double factors[] = {0, 0.25, 0.5, 1, 2, 4, 8};
    size_t length = strcspn(sweep, "="), before = steps->count;
    for (size_t price = 0; price < COUNT_OF(swept_prices); price++) {
        const char *name = swept_prices[price].name;
        bool named = strlen(name) == length && strncmp(sweep, name, length) == 0;
        if (named && sweep[length])
            return add_listed_steps(price, sweep + length + 1, steps, err);
        double now = *price_field(&settings, price);
        for (size_t i = 0; (named || strcmp(sweep, "all") == 0) && i < COUNT_OF(factors); i++)
            *MEM_PUSH(steps->items, steps->count) =
                (sweep_step){price, factors[i] * (now ? now : 1)};
    }
    return steps->count > before ||
           error_set(err,
                     "'%.80s' is not known. Give transit, backbone, server or all, or prices such "
                     "as server=300,555,900",
                     sweep);
}

static bool list_steps(const place_settings *settings, sweep_steps *steps, error *err)
{
    for (size_t i = 0; i < settings->sweeps.count; i++)
        if (!add_steps(*settings, settings->sweeps.items[i], steps, err))
            return error_usage(err, "sweep: %s", err->text);
    return steps->count <= MAX_SWEEP_POINTS ||
           error_usage(err, "sweep: more than %d prices. Give fewer", MAX_SWEEP_POINTS);
}

bool place_check_settings(const option_set *set, place_settings *settings, error *err)
{
    settings->has_budget = options_given(set, "budget");
    settings->has_max_servers = options_given(set, "max-servers");
    sweep_steps steps = {0};
    bool ok = list_steps(settings, &steps, err);
    free(steps.items);
    return ok;
}

static place_prices prices_of(const place_settings *settings)
{
    double most = settings->has_max_servers ? (double)settings->max_servers : INFINITY;
    if (settings->has_budget && settings->server_usd > 0)
        most = fmin(most, floor(settings->budget_usd / settings->server_usd * (1 + 1e-14)));
    return (place_prices){settings->backbone_usd, settings->transit_usd,
                          settings->server_usd,   round(settings->server_mbps * 1e6),
                          settings->server_bytes, most};
}

/* Plans at the result's prices, and audits the plan. `exact` is NULL for the greedy alone. */
static bool find_plan(place_result *r, place_greedy *greedy, place_exact *exact, place_clock clock,
                      error *err)
{
    double limit_s = r->settings->time_limit_s;
    place_deadline deadline = place_deadline_in(clock, limit_s);
    place_deadline greedy_deadline = place_deadline_in(clock, exact ? limit_s / 20 : limit_s);
    r->greedy = place_plan_new(r->problem);
    r->plan = place_plan_new(r->problem);
    bool finished = place_greedy_solve(greedy, &greedy_deadline, &r->greedy);
    r->proof = (place_proof){0, NAN, finished ? PLACE_OPTIMAL : PLACE_TIME_LIMIT};
    if (exact) {
        place_question question = {r->prices.server_usd, r->prices.max_servers,
                                   r->settings->tolerance, FREE_WORK, &deadline};
        r->proof = place_exact_solve(exact, &question, &r->plan);
    }
    if (!exact || r->greedy.net_usd > r->plan.net_usd) {
        memcpy(r->plan.sizes, r->greedy.sizes, r->problem->pair_count);
        place_plan_settle(r->problem, &r->prices, &r->plan);
    }
    r->proof.net_usd = r->plan.net_usd;
    return place_plan_check(r->problem, &r->prices, &r->greedy, err) &&
           place_plan_check(r->problem, &r->prices, &r->plan, err);
}

/* The paper's Figures 12 to 14: every server is paid for, even one that saves nothing. */
static void solve_by_server_count(place_result *r, place_greedy *greedy, place_exact *exact,
                                  place_clock clock)
{
    place_deadline deadline = place_deadline_in(clock, r->settings->time_limit_s);
    double most = r->everywhere.server_count, planned = r->plan.server_count, saving = 0;
    bool every_count = most <= CURVE_EVERY_COUNT;
    double stride = every_count ? 1 : ceil(most / CURVE_POINTS);
    double free_work = r->problem->pair_count <= SMALL_PAIRS ? FREE_WORK / 20 : 0;
    place_question question = {0, 0, fmax(r->settings->tolerance, CURVE_TOLERANCE), free_work,
                               &deadline};
    for (double n = 0;;) {
        double cost = n * r->prices.server_usd, by_greedy = place_greedy_saving_usd(greedy, n);
        question.max_servers = n;
        place_proof proof =
            exact ? place_exact_solve(exact, &question, NULL) : (place_proof){0, NAN};
        saving = fmax(fmax(exact ? saving : 0, proof.net_usd), by_greedy);
        saving = fmax(saving, n == planned ? r->plan.net_usd + cost : 0);
        *MEM_PUSH(r->curve, r->curve_count) =
            (place_curve_point){n, saving - cost, proof.bound_usd - cost, by_greedy - cost};
        if (n >= most)
            return;
        n = fmin(fmin(stride * (floor(n / stride) + 1), most), n < planned ? planned : most);
    }
}

void place_result_clear(place_result *r)
{
    place_plan_clear(&r->plan);
    place_plan_clear(&r->greedy);
    place_plan_clear(&r->everywhere);
    free(r->curve);
    free(r->sweep);
}

static bool solve_at_prices(place_result *r, bool with_curve, place_clock clock, error *err)
{
    r->prices = prices_of(r->settings);
    r->everywhere = place_plan_everywhere(r->problem, &r->prices);
    if (r->everywhere.server_count > PLACE_MAX_SERVERS)
        return error_set(
            err,
            "caching everything would take %s servers of %s and %s, past the limit of "
            "%s. Check the units of the traffic and of a server",
            units_count(r->everywhere.server_count).text, units_bps(r->prices.server_bps).text,
            units_bytes(r->prices.server_bytes).text, units_count(PLACE_MAX_SERVERS).text);
    place_greedy *greedy = place_greedy_new(r->problem, &r->prices);
    place_exact *exact =
        r->settings->method == PLACE_EXACT ? place_exact_new(r->problem, &r->prices) : NULL;
    if (exact && with_curve) {
        place_deadline deadline = place_deadline_in(clock, r->settings->time_limit_s / 2);
        place_exact_survey(exact, SURVEY_POINTS, &deadline);
    }
    bool ok = find_plan(r, greedy, exact, clock, err);
    if (ok && with_curve)
        solve_by_server_count(r, greedy, exact, clock);
    place_greedy_free(greedy);
    place_exact_free(exact);
    return ok;
}

static bool sweep_once(place_result *r, sweep_step step, place_clock clock, error *err)
{
    place_settings settings = *r->settings;
    *price_field(&settings, step.price) = step.usd;
    place_result other = {r->problem, &settings};
    bool ok = solve_at_prices(&other, false, clock, err);
    if (ok) {
        double cached_bps = place_totals_of(r->problem, &other.prices, &other.plan).cached_bps;
        *MEM_PUSH(r->sweep, r->sweep_count) = (place_sweep_point){
            swept_prices[step.price].name, step.usd,   other.plan.server_count, other.plan.net_usd,
            other.proof.bound_usd,         cached_bps, other.everywhere.net_usd};
    }
    place_result_clear(&other);
    return ok;
}

bool place_solve(place_result *r, place_clock clock, error *err)
{
    sweep_steps steps = {0};
    bool ok = list_steps(r->settings, &steps, err) && solve_at_prices(r, true, clock, err);
    for (size_t i = 0; ok && i < steps.count; i++)
        ok = sweep_once(r, steps.items[i], clock, err);
    free(steps.items);
    return ok;
}
