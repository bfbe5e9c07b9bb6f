#include "collector/query/planning/today.h"

#include <math.h>
#include <string.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"

/* Shares of the bytes. */
#define MOST_ELSEWHERE 0.5
#define NOTABLE_ELSEWHERE 0.01
#define LEAST_TOLERANCE 0.01

enum { DEVIATIONS = 3 };

typedef struct {
    today_answer *answer;
    index_table site_of; /* by server id; the sites' count for a server that is at none */
    class_sums *by_site; /* and after those, the other servers */
} reading;

static size_t find_site(const provision_sites *sites, const store_server *server)
{
    AUTO_FREE char *both = mem_printf("%s/%s", server->pop, server->name);
    const char *names[] = {both, server->name, server->pop};
    size_t site = sites->count;
    for (size_t n = 0; site == sites->count && n < COUNT_OF(names); n++)
        site = provision_sites_find(sites, names[n]);
    return site;
}

/* The hour ends where the slowest of the sites' servers has got to, so that one whose last window
 * is on its way does not seem to have lost traffic. One that is over an hour behind has stopped. */
static double find_end_s(store *s, const store_servers *servers, const provision_sites *sites)
{
    int64_t newest_s = store_clock(s).newest_s, end_s = 0;
    for (const store_server *v = servers->items; v < servers->items + servers->count; v++)
        if (find_site(sites, v) < sites->count && v->clock.newest_s >= newest_s - HOUR_S)
            end_s = MIN(end_s ?: newest_s, v->clock.newest_s);
    return (double)end_s;
}

static bool add_row(void *context, const summary_row *row)
{
    reading *r = context;
    today_answer *a = r->answer;
    const index_slot *site = HASH_FIND(&r->site_of, (uint64_t)row->cache);
    double inside_s = fmin(row->until_s, a->until_s) - fmax(row->from_s, a->since_s);
    if (!site || inside_s <= 0)
        return true;
    class_sums classes = {0};
    class_sums_add_packed(&classes, &row->classes);
    for (const class_sum *c = classes.items; c < classes.items + classes.count; c++) {
        class_sum part = {c->name, volume_times(c->total, inside_s / (row->until_s - row->from_s))};
        class_sums_add(&r->by_site[site->index], &part);
        class_sums_add(&a->totals, &part);
    }
    class_sums_clear(&classes);
    return true;
}

static double bytes_of(const class_sums *sums)
{
    double bytes = 0;
    for (size_t j = 0; j < sums->count; j++)
        bytes += sums->items[j].total.bytes;
    return bytes;
}

static void add_shares(const reading *r, const provision_sites *sites, notes *messages)
{
    today_answer *a = r->answer;
    double elsewhere = bytes_of(&r->by_site[sites->count]) / bytes_of(&a->totals);
    if (elsewhere > NOTABLE_ELSEWHERE)
        notes_warn(
            messages,
            "%.0f%% of the last hour's bytes came from servers that are not among the sites, "
            "so today's assignment is %s. Name each site as its agent's --server or --pop",
            100 * elsewhere, elsewhere > MOST_ELSEWHERE ? "not known" : "known only in part");
    for (size_t j = 0; elsewhere <= MOST_ELSEWHERE && j < a->totals.count; j++)
        for (size_t i = 0; i < sites->count; i++) {
            const class_sum *all = &a->totals.items[j];
            const class_sum *own = class_sums_find(&r->by_site[i], all->name);
            if (own && own->total.bytes > 0)
                provision_plan_add(&a->plan, all->name, sites->items[i].name,
                                   fmin(1, own->total.bytes / all->total.bytes));
        }
}

bool today_query(store *s, const char *pop, const provision_sites *sites, today_answer *a,
                 notes *messages, error *err)
{
    store_servers servers = store_list_servers(s, &(selection){.pop = pop});
    a->until_s = find_end_s(s, &servers, sites);
    a->since_s = fmax(0, a->until_s - HOUR_S);
    reading r = {a, .by_site = mem_array(sites->count + 1, sizeof *r.by_site)};
    for (const store_server *v = servers.items; v < servers.items + servers.count; v++)
        HASH_AT(&r.site_of, (uint64_t)v->id)->index = (uint32_t)find_site(sites, v);
    if (a->until_s > 0) {
        selection hour = {pop, .since_s = a->since_s, .until_s = a->until_s, .by_server = true};
        store_each_summary(s, &hour, add_row, &r);
        add_shares(&r, sites, messages);
    }
    for (size_t i = 0; i <= sites->count; i++)
        class_sums_clear(&r.by_site[i]);
    free(r.by_site);
    HASH_FREE(&r.site_of);
    store_servers_free(&servers);
    return store_ok(s, err);
}

void today_answer_clear(today_answer *a)
{
    provision_plan_clear(&a->plan);
    class_sums_clear(&a->totals);
}

/* The caller frees it. */
static double *shares_by_site(const provision_plan *plan, const char *class_name,
                              const provision_sites *sites)
{
    double *by_site = mem_array(sites->count, sizeof *by_site);
    size_t count;
    const provision_share *shares = provision_plan_class(plan, class_name, &count);
    for (size_t n = 0; n < count; n++)
        provision_sites_add_share(sites, shares[n].site, shares[n].share, by_site);
    return by_site;
}

/* How far the hash and an hour's chance may put a site's bytes from its planned share. */
static double tolerance_at(const provision_plan *plan, const class_sum *c, const char *site)
{
    size_t count;
    const provision_share *shares = provision_plan_class(plan, c->name, &count);
    for (const provision_share *s = shares; count && s < shares + count; s++)
        if (strcmp(s->site, site) == 0)
            return LEAST_TOLERANCE + fmax(0, s->share * s->margin_bps / fmax(1, s->load_bps)) +
                   DEVIATIONS * sqrt(s->share * (1 - s->share) / fmax(1, c->total.requests));
    return LEAST_TOLERANCE;
}

static bool follows_plan(const today_answer *a, const class_sum *c, const provision_plan *plan,
                         const provision_plan *start, const provision_sites *sites)
{
    AUTO_FREE double *now = shares_by_site(&a->plan, c->name, sites),
                     *planned = shares_by_site(plan, c->name, sites),
                     *before = shares_by_site(start, c->name, sites);
    double to_plan = 0, to_start = 0, change = 0;
    for (size_t i = 0; i < sites->count; i++) {
        if (fabs(now[i] - planned[i]) > tolerance_at(plan, c, sites->items[i].name))
            return false;
        to_plan += fabs(now[i] - planned[i]);
        to_start += fabs(now[i] - before[i]);
        change += fabs(planned[i] - before[i]);
    }
    return to_plan <= to_start || change < LEAST_TOLERANCE;
}

static void add_class(provision_plan *into, const provision_plan *from, const char *class_name)
{
    size_t count;
    const provision_share *shares = provision_plan_class(from, class_name, &count);
    for (size_t n = 0; n < count; n++)
        provision_plan_add(into, class_name, shares[n].site, shares[n].share);
}

void today_match_plan(today_answer *a, const provision_plan *plan, const provision_plan *start,
                      const provision_sites *sites)
{
    provision_plan matched = {0};
    for (const class_sum *c = a->totals.items; c < a->totals.items + a->totals.count; c++) {
        bool has_plan = c->total.bytes <= 0 || follows_plan(a, c, plan, start, sites);
        add_class(&matched, has_plan ? plan : &a->plan, c->name);
    }
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++)
        if (!class_sums_find(&a->totals, s->class_name))
            provision_plan_add(&matched, s->class_name, s->site, s->share);
    provision_plan_clear(&a->plan);
    a->plan = matched;
}
