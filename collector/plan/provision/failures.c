/* What happens when a site or a cluster fails, before anyone plans again. Its share of each class
 * goes to the class's other sites while they have room, and then to any site that may take it. */
#include <math.h>
#include <stdlib.h>

#include "collector/plan/provision/instance.h"
#include "collector/plan/provision/solve/layout.h"
#include "core/base/mem.h"
#include "core/base/units.h"

static const report_column columns[] = {
    {"site", "if this fails", REPORT_TEXT},         {"load_bps", "load", REPORT_BPS},
    {"classes", "classes", REPORT_COUNT},           {"sole_classes", "only here", REPORT_COUNT},
    {"unserved_bps", "unserved", REPORT_BPS},       {"spare_bps", "spare after", REPORT_BPS},
    {"midgress_bps", "midgress after", REPORT_BPS}, {"miss_rate", "miss rate", REPORT_RATE},
    {"refill_bytes", "refill", REPORT_BYTES},       {NULL},
};

typedef struct {
    double load_bps, classes, sole_classes, unserved_bps, spare_bps, midgress_bps, refill_bytes;
} outage;

/* Shares it out in proportion to the sites' room, and returns what did not fit. */
static double spill(prov_layout *l, size_t j, double share, const bool *down, bool holders_only)
{
    size_t sites = l->problem->site_count;
    double *rooms = mem_array(sites, sizeof *rooms), room = 0;
    for (size_t i = 0; i < sites; i++)
        if (!down[i] && (!holders_only || prov_layout_share(l, j, i) > 0))
            room += rooms[i] = prov_layout_room(l, j, i);
    double taken = fmin(share, room);
    for (size_t i = 0; taken > 0 && i < sites; i++)
        prov_layout_add(l, j, i, taken * rooms[i] / room);
    free(rooms);
    return share - taken;
}

static outage play_out(const prov_problem *p, const double *shares, const bool *down)
{
    prov_layout *l = prov_layout_new(p, PROV_SEARCH, shares);
    double *lost = mem_array(p->class_count, sizeof *lost);
    outage o = {0};
    for (size_t j = 0; j < p->class_count; j++) {
        for (size_t i = 0; i < p->site_count; i++)
            if (down[i]) {
                lost[j] += prov_layout_share(l, j, i);
                prov_layout_set(l, j, i, 0);
            }
        o.load_bps += lost[j] * p->classes[j].load_bps;
        o.classes += lost[j] > 0;
        o.sole_classes += lost[j] > 1 - PROV_SPECK;
    }
    for (int holders_only = 1; holders_only >= 0; holders_only--)
        for (size_t j = 0; j < p->class_count; j++) {
            double left = lost[j] > 0 ? spill(l, j, lost[j], down, holders_only) : 0;
            o.refill_bytes += (lost[j] - left) * p->classes[j].refill_bytes;
            o.unserved_bps += holders_only ? 0 : left * p->classes[j].load_bps;
            lost[j] = left;
        }
    for (size_t i = 0; i < p->site_count; i++) {
        double load = 0;
        for (size_t h = 0; h < p->hour_count; h++)
            load = fmax(load, l->load_bps[i * p->hour_count + h]);
        o.spare_bps += down[i] ? 0 : fmax(0, p->sites[i].usable_bps - load);
        prov_layout_run(l, i);
        o.midgress_bps += l->site_miss_bps[i];
    }
    free(lost);
    prov_layout_free(l);
    return o;
}

void prov_present_failures(const prov_problem *p, const prov_solution *solution, report *out)
{
    report_table *table = report_add_table(out, "failures", "Failures", columns);
    /* The search model gives the change, which is added to the plan's reported figure. */
    double offset = solution->score.midgress_bps -
                    prov_assess(p, PROV_SEARCH, solution->shares, NULL).midgress_bps;
    text_list places = {0};
    for (size_t i = 0; i < p->site_count; i++)
        if (p->sites[i].parent && prov_has_levels(p))
            text_list_intern(&places, p->sites[i].parent);
    for (size_t i = 0; i < p->site_count; i++)
        text_list_add(&places, p->sites[i].name);
    bool *down = mem_array(p->site_count, sizeof *down);
    const char *worst = NULL;
    double most_unserved = 1e-4 * prov_load_bps(p);
    for (size_t n = 0; n < places.count; n++) {
        for (size_t i = 0; i < p->site_count; i++)
            down[i] = prov_site_is_in(&p->sites[i], places.items[n]);
        outage o = play_out(p, solution->shares, down);
        double served = prov_load_bps(p) - o.unserved_bps;
        double midgress = fmax(0, o.midgress_bps + offset * served / prov_load_bps(p));
        REPORT_ROW(table, {.text = places.items[n]}, {o.load_bps}, {o.classes}, {o.sole_classes},
                   {o.unserved_bps}, {o.spare_bps}, {midgress},
                   {served > 1e-6 * o.load_bps ? midgress / served : NAN}, {o.refill_bytes});
        if (o.unserved_bps > most_unserved) {
            most_unserved = o.unserved_bps;
            worst = places.items[n];
        }
    }
    if (worst && p->site_count > 1)
        report_advise(out, "If %s fails, %s has nowhere to go.", worst,
                      units_bps(most_unserved).text);
    free(down);
    text_list_free(&places);
}
