#include "collector/plan/provision/instance.h"

#include <math.h>
#include <string.h>

#include "collector/plan/provision/traffic.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/classes.h"

#define MILLION 1e6

void prov_instance_free(prov_instance *in)
{
    if (!in)
        return;
    prov_problem_free(in->problem);
    prov_model_free(in->fine);
    prov_model_free(in->blend);
    prov_model_free(in->partitions);
    MEM_FREE(in->hourly.bps, in->hourly.concentration, in->mean.bps, in->mean.concentration, in);
}

size_t prov_find_class(const prov_problem *p, const char *name)
{
    size_t j = 0;
    while (j < p->class_count && strcmp(p->classes[j].name, name) != 0)
        j++;
    return j;
}

bool prov_class_is_in(const prov_class *c, const char *name)
{
    return strcmp(c->name, name) == 0 || class_is_parent_of(name, c->name);
}

bool prov_site_is_in(const prov_site *site, const char *name)
{
    return strcmp(site->name, name) == 0 || (site->parent && strcmp(site->parent, name) == 0);
}

prov_problem *prov_problem_on_sites(const provision_sites *sites, size_t class_count)
{
    prov_problem *p = prov_problem_new(class_count, sites->count);
    AUTO(text_list) clusters = {0};
    for (size_t i = 0; i < sites->count; i++) {
        const provision_site *s = &sites->items[i];
        p->sites[i] = (prov_site){
            s->name,         s->parent,
            s->cache_bytes,  s->capacity_bps,
            s->capacity_bps, text_list_intern(&clusters, s->parent ? s->parent : s->name)};
    }
    for (size_t i = 0; clusters.count == 1 && i < sites->count; i++)
        p->sites[i].domain = i;
    p->domain_count = clusters.count == 1 ? sites->count : clusters.count;
    return p;
}

double *prov_shares_of_plan(const prov_instance *in, const provision_plan *plan)
{
    const prov_problem *p = in->problem;
    double *shares = prov_shares_new(p);
    for (size_t j = 0, count; j < p->class_count; j++) {
        const provision_share *first = provision_plan_class(plan, p->classes[j].name, &count);
        for (size_t n = 0; n < count; n++)
            provision_sites_add_share(in->request->sites, first[n].site, first[n].share,
                                      &shares[j * p->site_count]);
    }
    return shares;
}

double *prov_shares_completed(const prov_problem *p, const double *shares)
{
    double *whole = prov_shares_copy(p, shares);
    AUTO_FREE double *weights = prov_even_weights(p);
    for (double *row = whole; row < whole + p->class_count * p->site_count; row += p->site_count) {
        double left = 1;
        for (size_t i = 0; i < p->site_count; i++)
            left -= row[i];
        for (size_t i = 0; left > PROV_ZERO_SHARE && i < p->site_count; i++)
            row[i] += left * weights[i];
    }
    return whole;
}

void prov_shares_round(const prov_problem *p, double *shares)
{
    for (double *row = shares; row < shares + p->class_count * p->site_count;
         row += p->site_count) {
        double sum = 0, so_far = 0, given = 0;
        for (size_t i = 0; i < p->site_count; i++)
            sum += row[i];
        for (size_t i = 0; i < p->site_count; i++) {
            so_far += row[i];
            double millionths = round(so_far / sum * MILLION) - given;
            given += millionths;
            row[i] = millionths / MILLION;
        }
    }
}

POINTER_COMPARATOR(by_name, prov_class, strverscmp(a->name, b->name));

provision_plan prov_plan_of_shares(const prov_problem *p, const double *shares)
{
    provision_plan plan = {0};
    AUTO_FREE const prov_class **order = mem_array(p->class_count, sizeof *order);
    for (size_t j = 0; j < p->class_count; j++)
        order[j] = &p->classes[j];
    mem_sort(order, p->class_count, sizeof *order, by_name);
    for (size_t n = 0; n < p->class_count; n++) {
        const double *row = &shares[(size_t)(order[n] - p->classes) * p->site_count];
        for (size_t i = 0; i < p->site_count; i++)
            if (row[i] > PROV_ZERO_SHARE)
                provision_plan_add(&plan, order[n]->name, p->sites[i].name, row[i]);
    }
    return plan;
}

static prov_demand demand_new(size_t hour_count, size_t class_count)
{
    return (prov_demand){mem_array(hour_count * class_count, sizeof(double)),
                         mem_array(hour_count * class_count, sizeof(double)), hour_count};
}

static void set_loads(prov_instance *in, notes *messages)
{
    prov_problem *p = in->problem;
    const provision_request *request = in->request;
    size_t hour_count;
    AUTO_FREE prov_hour *hours = prov_traffic_hours(request->traffic, &hour_count);
    /* A share of the users has its part of every hot object, but the users are not known. */
    bool by_hash = request->settings->split == PROVISION_BY_HASH;
    in->peak_start_s = (double)hours->start_s;
    if (request->settings->peak && hours->length_s > 3600)
        notes_warn(messages,
                   "the windows are %s long, so the peak is the busiest window, not hour. Scan "
                   "with --window 1h",
                   units_duration(hours->length_s).text);
    in->hourly = demand_new(hour_count, p->class_count);
    for (size_t h = 0; h < hour_count; h++) {
        /* A few minutes at the edge of a log are too short a sample to give an hour's load. */
        double seconds = fmax(hours[h].seconds, fmin(hours->seconds, hours[h].length_s / 4));
        for (size_t j = 0, at = h * p->class_count; j < hours[h].class_count; j++, at++) {
            in->hourly.bps[at] = 8 * hours[h].classes[j].bytes / seconds;
            in->hourly.concentration[at] = by_hash ? hours[h].classes[j].concentration : NAN;
        }
    }
    in->mean = demand_new(1, p->class_count);
    for (size_t j = 0; j < p->class_count; j++) {
        prov_use all = prov_use_at(in->blend->periods, j, 0);
        p->classes[j].name = prov_traffic_classes(request->traffic)->items[j];
        p->classes[j].fetch_ratio = prov_traffic_fetch_ratio(request->traffic, j);
        p->classes[j].load_bps = in->mean.bps[j] = all.miss_bps / p->classes[j].fetch_ratio;
        p->classes[j].load_rps = all.miss_rps;
        in->mean.concentration[j] = request->settings->peak || !by_hash
                                        ? in->hourly.concentration[j]
                                        : prov_traffic_concentration(request->traffic, j);
    }
}

void prov_instance_fit(prov_instance *in, const prov_demand *demand)
{
    prov_problem *p = in->problem;
    in->fitted = demand;
    p->demand_bps = demand->bps;
    p->hour_count = demand->hour_count;
    double capacity = 0, load = prov_demand_bps(p);
    for (size_t i = 0; i < p->site_count; i++)
        capacity += p->sites[i].capacity_bps;
    double slack = capacity > load ? 1 - load / capacity : 0;
    for (prov_site *s = p->sites; s < p->sites + p->site_count; s++)
        s->usable_bps = s->capacity_bps -
                        fmin(1e-4 * s->capacity_bps + load / MILLION, s->capacity_bps * slack / 2);
}

/* A cache that has had a class for t seconds misses m(t), and m(age) once it is warm. The refill is
 * the area between the two, at the age that all the caches together would have. */
static void estimate_refills(prov_problem *p)
{
    const prov_curves *c = p->blend->periods;
    AUTO_FREE prov_part *all = mem_array(p->class_count, sizeof *all);
    for (size_t j = 0; j < p->class_count; j++)
        all[j] = (prov_part){j, 1};
    double place = prov_place_when_full(c, all, p->class_count, prov_cache_bytes(p));
    for (size_t j = 0; j < p->class_count; j++) {
        prov_use warm = prov_use_at(c, j, place);
        const prov_point *at = &c->points[j * c->knot_count];
        double bits = 0;
        for (size_t k = 1; k <= (size_t)place; k++)
            bits += ((at[k - 1].miss_bps + at[k].miss_bps) / 2 - warm.miss_bps) *
                    (c->age_s[k] - c->age_s[k - 1]);
        p->classes[j].refill_bytes = fmin(fmax(bits / 8, 0), warm.bytes);
    }
}

static bool has_traffic(const prov_problem *p, const char *name)
{
    for (size_t j = 0; j < p->class_count; j++)
        if (prov_class_is_in(&p->classes[j], name))
            return true;
    return false;
}

static void set_today(prov_instance *in, notes *messages)
{
    prov_problem *p = in->problem;
    const provision_settings *settings = in->request->settings;
    const provision_plan *today = in->request->today;
    free(p->today);
    p->today = prov_shares_of_plan(in, today);
    p->has_today = true;
    p->refill_bps_per_byte = settings->payback_s > 0 ? 8 / settings->payback_s : 0;
    if (settings->max_move < 1)
        p->move_limit_bps = settings->max_move * prov_load_bps(p);
    for (size_t n = 0; n < today->count; n++) {
        const char *name = today->items[n].class_name;
        if (!has_traffic(p, name) && !has_traffic(p, name + (*name == '\'')))
            notes_warn(
                messages,
                "today's plan has class '%s', which has no traffic. It is left out of the new plan",
                name);
    }
}

static void partition_caches(prov_instance *in)
{
    prov_problem *p = in->problem;
    AUTO_FREE double *limits = mem_array(p->class_count, sizeof *limits);
    /* A little inside the limit, because the curve is not quite straight between knots. */
    for (size_t j = 0; j < p->class_count; j++)
        limits[j] = p->classes[j].miss_limit_bps - 2e-4 * p->classes[j].load_bps;
    prov_model_isolate(in->blend, in->fine);
    p->search = in->partitions = prov_model_partition(in->blend, limits);
    p->partitioned = true;
}

prov_instance *prov_instance_new(const provision_request *request, notes *messages, error *err)
{
    const provision_settings *settings = request->settings;
    const provision_sites *sites = request->sites;
    size_t class_count = prov_traffic_classes(request->traffic)->count, hour_count;
    free(prov_traffic_hours(request->traffic, &hour_count));
    if (!hour_count) {
        error_set(err, "the traffic has no bytes to provision. Check the source and its selection");
        return NULL;
    }
    if (class_count * sites->count > PROVISION_MAX_PAIRS) {
        error_set(err,
                  "%zu classes on %zu sites are more than %d pairs. Plan one metro at a time, or "
                  "choose a coarser --class-by",
                  class_count, sites->count, PROVISION_MAX_PAIRS);
        return NULL;
    }
    prov_instance *in = mem_array(1, sizeof *in);
    prov_problem *p = prov_problem_on_sites(sites, class_count);
    *in = (prov_instance){request, p};
    double least_bytes = INFINITY;
    for (size_t i = 0; i < sites->count; i++)
        least_bytes = fmin(least_bytes, sites->items[i].cache_bytes);
    p->fine = in->fine =
        prov_traffic_model(request->traffic, settings->peak, settings->split == PROVISION_BY_USERS);
    p->search = p->blend = in->blend = prov_model_blend(in->fine, least_bytes);
    p->stop = request->stop;
    p->stop_context = request->stop_context;
    set_loads(in, messages);
    for (size_t i = 0; i < p->site_count; i++)
        p->sites[i].capacity_bps *= settings->max_utilization;
    prov_instance_fit(in, settings->peak || settings->fit_peak ? &in->hourly : &in->mean);
    estimate_refills(p);
    if (request->today)
        set_today(in, messages);
    if (!prov_apply_rules(p, settings, request->classes_may_be_absent, messages, err)) {
        prov_instance_free(in);
        return NULL;
    }
    if (settings->partitioned)
        partition_caches(in);
    return in;
}
