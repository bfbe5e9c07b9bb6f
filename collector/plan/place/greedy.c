#include "collector/plan/place/greedy.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"

typedef struct {
    double ratio, saving_usd, load_bps, disk_bytes;
    uint32_t pair;
    uint16_t pop;
    uint8_t size;
} candidate;

typedef struct {
    double load_bps, disk_bytes, servers;
} pop_use;

struct place_greedy {
    const place_problem *p;
    place_prices prices;
    candidate *ranked;
    size_t count;
    pop_use *uses;
};

/* A number of servers, and the least and the most net benefit that the greedy could find with it.
 */
typedef struct {
    double servers, sure_usd, hope_usd;
} trial;

static candidate best_size(const place_greedy *g, size_t index)
{
    const place_pair *pair = &g->p->pairs[index];
    candidate best = {0};
    double best_score = -INFINITY;
    for (size_t size = 1; size <= pair->size_count; size++) {
        double disk_bytes = place_size_of(g->p, pair, size)->disk_bytes;
        double saving = place_saving_usd(g->p, pair, size, &g->prices);
        double weight =
            fmax(pair->load_bps / g->prices.server_bps, disk_bytes / g->prices.server_bytes);
        double ratio = saving / fmax(weight, 1e-30), net = saving - g->prices.server_usd * weight;
        /* A pair that pays at no size may still fill spare room, at its best ratio. */
        double score = net > 0 ? net : ratio - g->prices.server_usd;
        if (score > best_score) {
            best_score = score;
            best = (candidate){ratio,        saving,          pair->load_bps,
                               disk_bytes,   (uint32_t)index, (uint16_t)pair->pop,
                               (uint8_t)size};
        }
    }
    return best;
}

COMPARATOR(by_ratio, candidate, DESCENDING(ratio), ASCENDING(pair));

place_greedy *place_greedy_new(const place_problem *p, const place_prices *prices)
{
    place_greedy *g = MEM_NEW(place_greedy, p, *prices, mem_array(p->pair_count, sizeof *g->ranked),
                              0, mem_array(p->pops->names.count, sizeof *g->uses));
    for (size_t i = 0; i < p->pair_count; i++) {
        g->ranked[g->count] = best_size(g, i);
        g->count += g->ranked[g->count].saving_usd > 0;
    }
    mem_sort(g->ranked, g->count, sizeof *g->ranked, by_ratio);
    return g;
}

void place_greedy_free(place_greedy *g)
{
    if (!g)
        return;
    MEM_FREE(g->ranked, g->uses, g);
}

static inline bool overflows(const place_greedy *g, const candidate *c)
{
    const pop_use *use = &g->uses[c->pop];
    return use->load_bps + c->load_bps > use->servers * g->prices.server_bps ||
           use->disk_bytes + c->disk_bytes > use->servers * g->prices.server_bytes;
}

/* The candidate's POP as it would be with it. */
static inline pop_use with(const place_greedy *g, const candidate *c)
{
    pop_use use = g->uses[c->pop];
    use.load_bps += c->load_bps;
    use.disk_bytes += c->disk_bytes;
    if (overflows(g, c))
        use.servers = place_servers_for(use.load_bps, use.disk_bytes, &g->prices);
    return use;
}

/* Lines 2 to 5 of the paper's algorithm. Returns the saving. `sizes` may be NULL. */
static double fill(place_greedy *g, double most_servers, double *servers, uint8_t *sizes)
{
    double saving = 0;
    *servers = 0;
    memset(g->uses, 0, g->p->pops->names.count * sizeof *g->uses);
    for (const candidate *c = g->ranked; c < g->ranked + g->count; c++) {
        if (*servers >= most_servers && overflows(g, c))
            continue;
        pop_use use = with(g, c);
        double total = *servers + use.servers - g->uses[c->pop].servers;
        if (total > most_servers)
            continue;
        *servers = total;
        g->uses[c->pop] = use;
        saving += c->saving_usd;
        if (sizes)
            sizes[c->pair] = c->size;
    }
    return saving;
}

double place_greedy_saving_usd(place_greedy *g, double servers)
{
    double used;
    return fill(g, servers, &used, NULL);
}

/* With n servers the greedy takes a prefix of the ranking, and then what fits the room left, at no
 * better a ratio than that of the first pair that did not. So one pass bounds every n. */
static trial *list_trials(place_greedy *g, size_t *count)
{
    trial *trials = NULL;
    double servers = 0, saving = 0, taken = 0; /* in servers' worth of load, plus of disk */
    *count = 0;
    memset(g->uses, 0, g->p->pops->names.count * sizeof *g->uses);
    for (const candidate *c = g->ranked; c < g->ranked + g->count; c++) {
        pop_use use = with(g, c);
        size_t more = (size_t)(use.servers - g->uses[c->pop].servers);
        for (size_t extra = 0; extra < more; extra++) {
            double n = servers + (double)extra, cost = g->prices.server_usd;
            if (n > g->prices.max_servers)
                return trials;
            double hope = saving + c->ratio * (2 * servers - taken) - cost * servers +
                          fmax(0, 2 * c->ratio - cost) * (double)extra;
            *MEM_PUSH(trials, *count) = (trial){n, saving - cost * n, hope};
        }
        servers += (double)more;
        g->uses[c->pop] = use;
        saving += c->saving_usd;
        taken += c->load_bps / g->prices.server_bps + c->disk_bytes / g->prices.server_bytes;
    }
    double net = saving - g->prices.server_usd * servers;
    if (servers <= g->prices.max_servers)
        *MEM_PUSH(trials, *count) = (trial){servers, net, net};
    return trials;
}

COMPARATOR(by_hope, trial, DESCENDING(hope_usd), ASCENDING(servers));

bool place_greedy_solve(place_greedy *g, const place_deadline *deadline, place_plan *plan)
{
    size_t count;
    AUTO_FREE trial *trials = list_trials(g, &count);
    /* The surest goes first, so that a search that is cut short still has a good plan. */
    trial *surest = trials;
    for (size_t i = 0; i < count; i++)
        surest = trials[i].sure_usd > surest->sure_usd ? &trials[i] : surest;
    if (surest)
        surest->hope_usd = INFINITY;
    mem_sort(trials, count, sizeof *trials, by_hope);
    double best_usd = 0, best_servers = 0, used;
    bool finished = true;
    for (size_t i = 0; i < count && trials[i].hope_usd > best_usd; i++) {
        if (i && place_deadline_passed(deadline)) {
            finished = false;
            break;
        }
        double net = fill(g, trials[i].servers, &used, NULL);
        net -= used * g->prices.server_usd;
        if (net > best_usd) {
            best_usd = net;
            best_servers = trials[i].servers;
        }
    }
    memset(plan->sizes, 0, g->p->pair_count);
    fill(g, best_servers, &used, plan->sizes);
    place_plan_settle(g->p, &g->prices, plan);
    return finished;
}
