/* A dynamic programme over an expanding core, after Pisinger's for one capacity.
 *
 * At the relaxation's prices each group has a best item, its base, and every other item has a loss:
 * a choice that holds it is worth at most the relaxed bound less that loss. So once a good choice
 * is known, only a small core of groups is in doubt. They are visited from the most doubtful on. A
 * state is a whole choice, with the groups still to come at their base, and it may be overweight.
 * A state goes if another is no heavier and worth no less, or if its bound cannot beat the best.
 * Its bound is the least over a ring of prices round the relaxation's, which nearly solves its own
 * relaxation. States past the width go too, and their bounds stay in the result's. */
#include "collector/plan/place/knapsack.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"

static const double ring_radii[] = {0.001, 0.005, 0.025, 0.1, 0.35, 1, 4};
static const double ring_directions[][2] = {{1, 0}, {-1, 0},  {0, 1},  {0, -1},
                                            {1, 1}, {-1, -1}, {1, -1}, {-1, 1}};
enum {
    RING = 1 + COUNT_OF(ring_radii) * COUNT_OF(ring_directions),
    MAX_STEPS = 1 << 23, /* bounds the memory of one search */
};

typedef struct {
    double loss;    /* its least */
    uint32_t doubt; /* its least loss for each unit of priced weight moved, as sortable() */
    uint32_t group;
} core_group;

/* How a state differs from the base: one group's item, and the earlier differences. */
typedef struct {
    uint32_t before; /* 1 + an index in `steps`, or 0 */
    uint32_t group, item;
} step;

typedef struct {
    knapsack_item sum;
    double bound, rank;
    uint32_t trail; /* as step.before */
    uint32_t item;  /* of the group being visited */
} state;

typedef struct {
    state *items;
    size_t count, room;
} state_list;

typedef struct {
    const knapsack *k;
    knapsack_effort effort;
    knapsack_result result;
    uint32_t *base;
    knapsack_item base_sum;
    core_group *core;
    size_t core_count;

    double ring[RING][2];
    /* What the groups still to come can do: gain at each of the ring's prices, add, and shed. */
    double gain[RING], can_add[2], can_shed[2];
    double listed_above; /* the sums above count the items whose bound is over this */
    step *steps;
    size_t step_count;
    step best_step;
    bool improved;
    double ceiling; /* the highest bound that was set aside */
} search;

static const knapsack_item *item_of(const search *s, size_t group, size_t item)
{
    return &s->k->items[knapsack_start(s->k, group) + item];
}

static uint32_t group_size(const search *s, size_t group)
{
    return (uint32_t)(s->k->ends[group] - knapsack_start(s->k, group));
}

static knapsack_item plus(knapsack_item a, const knapsack_item *b, double sign)
{
    return (knapsack_item){a.value + sign * b->value,
                           {a.weight[0] + sign * b->weight[0], a.weight[1] + sign * b->weight[1]}};
}

/* What changing a group from one item to another adds. */
static inline knapsack_item change(const search *s, size_t group, uint32_t from, uint32_t to)
{
    return plus(*item_of(s, group, to), item_of(s, group, from), -1);
}

static double priced_weight(const search *s, const double weight[2])
{
    return s->result.prices[0] * fabs(weight[0]) + s->result.prices[1] * fabs(weight[1]);
}

static double doubt_of(const search *s, const knapsack_item *move)
{
    return -knapsack_profit(move, s->result.prices) / (priced_weight(s, move->weight) + 1e-30);
}

/* The order need only be rough, so this sorts by the top 16 bits of a float, in two passes. */
static void sort_by_doubt(search *s)
{
    core_group *from = s->core;
    AUTO_FREE core_group *to = mem_resize(NULL, s->core_count + 1, sizeof *to);
    for (int shift = 16; shift < 32; shift += 8) {
        uint32_t starts[257] = {0};
        for (size_t i = 0; i < s->core_count; i++)
            starts[1 + (from[i].doubt >> shift & 255)]++;
        for (int digit = 1; digit < 256; digit++)
            starts[digit] += starts[digit - 1];
        for (size_t i = 0; i < s->core_count; i++)
            to[starts[from[i].doubt >> shift & 255]++] = from[i];
        core_group *emptied = from;
        from = to;
        to = emptied;
    }
}

/* Bits that sort as the number does. */
static uint32_t sortable(double doubt)
{
    float rough = doubt > 1e30 ? 1e30f : doubt > 0 ? (float)doubt : 0;
    uint32_t bits;
    memcpy(&bits, &rough, sizeof bits);
    return bits;
}

static void find_base(search *s)
{
    for (size_t group = 0; group < s->k->group_count; group++) {
        uint32_t size = group_size(s, group), base = 0;
        const knapsack_item *items = item_of(s, group, 0);
        for (uint32_t i = 1; i < size; i++)
            if (knapsack_fits(s->k, items[i].weight) &&
                knapsack_profit(&items[i], s->result.prices) >
                    knapsack_profit(&items[base], s->result.prices))
                base = i;
        s->base[group] = base;
        s->base_sum = plus(s->base_sum, &items[base], 1);
        double doubt = INFINITY, loss = INFINITY;
        for (uint32_t i = 0; i < size; i++)
            if (i != base && knapsack_fits(s->k, items[i].weight)) {
                knapsack_item move = change(s, group, base, i);
                doubt = fmin(doubt, doubt_of(s, &move));
                loss = MIN(loss, -knapsack_profit(&move, s->result.prices));
            }
        if (isfinite(loss))
            s->core[s->core_count++] = (core_group){loss, sortable(doubt), (uint32_t)group};
    }
    sort_by_doubt(s);
}

/* The item that most cheaply lightens what is overweight, or `from` if none does. */
static uint32_t lighter_item(const search *s, size_t group, uint32_t from, const knapsack_item *sum)
{
    int over = sum->weight[0] <= s->k->capacity[0];
    uint32_t best = from;
    double least = INFINITY;
    for (uint32_t i = 0; i < group_size(s, group); i++) {
        knapsack_item move = change(s, group, from, i);
        if (move.weight[over] < 0 && move.weight[!over] <= 0 && doubt_of(s, &move) < least) {
            least = doubt_of(s, &move);
            best = i;
        }
    }
    return best;
}

/* Sheds from the base until it fits, then fills the room that is left. */
static void round_base(search *s, uint32_t *choice)
{
    knapsack_item sum = s->base_sum;
    memcpy(choice, s->base, s->k->group_count * sizeof *choice);
    for (size_t i = 0; s->core_count && !knapsack_fits(s->k, sum.weight); i++) {
        size_t group = s->core[i % s->core_count].group;
        uint32_t item = lighter_item(s, group, choice[group], &sum);
        knapsack_item move = change(s, group, choice[group], item);
        sum = plus(sum, &move, 1);
        choice[group] = item;
    }
    for (size_t i = 0; i < s->core_count; i++) {
        size_t group = s->core[i].group;
        for (uint32_t item = 1; item < group_size(s, group); item++) {
            knapsack_item move = change(s, group, choice[group], item), trial = plus(sum, &move, 1);
            if (move.value > 0 && knapsack_fits(s->k, trial.weight)) {
                sum = trial;
                choice[group] = item;
            }
        }
    }
    s->result.value = sum.value;
}

static double to_beat(const search *s)
{
    return MAX(s->result.value, s->effort.known) + s->effort.slack;
}

/* Whether what has this bound is worth pursuing. */
static bool pursue(search *s, double bound)
{
    if (bound > to_beat(s))
        return true;
    s->ceiling = MAX(bound, s->ceiling);
    return false;
}

/* Adds a group to the sums over those still to come, or with a sign of -1 takes it out. */
static void count_group(search *s, size_t group, double sign)
{
    double gain[RING] = {0}, add[2] = {0}, shed[2] = {0};
    for (uint32_t i = 0; i < group_size(s, group); i++) {
        knapsack_item move = change(s, group, s->base[group], i);
        if (i == s->base[group] || !knapsack_fits(s->k, item_of(s, group, i)->weight))
            continue;
        double bound = s->result.relaxed + knapsack_profit(&move, s->result.prices);
        if (bound <= s->listed_above) {
            s->ceiling = MAX(s->ceiling, bound);
            continue;
        }
        for (int j = 0; j < RING; j++)
            gain[j] = MAX(knapsack_profit(&move, s->ring[j]), gain[j]);
        for (int d = 0; d < 2; d++) {
            add[d] = MAX(add[d], move.weight[d]);
            shed[d] = MAX(shed[d], -move.weight[d]);
        }
    }
    for (int j = 0; j < RING; j++)
        s->gain[j] += sign * gain[j];
    for (int d = 0; d < 2; d++) {
        s->can_add[d] += sign * add[d];
        s->can_shed[d] += sign * shed[d];
    }
}

static void narrow_core(search *s)
{
    double whole = priced_weight(s, s->k->capacity);
    for (int d = 0; d < 2; d++) {
        s->ring[0][d] = s->result.prices[d];
        for (size_t j = 1; j < RING; j++) {
            double shift = ring_radii[(j - 1) / COUNT_OF(ring_directions)] *
                           ring_directions[(j - 1) % COUNT_OF(ring_directions)][d];
            s->ring[j][d] = MAX(0, s->result.prices[d] + shift * whole / MAX(s->k->capacity[d], 1));
        }
    }
    s->listed_above = to_beat(s);
    size_t kept = 0;
    for (size_t i = 0; i < s->core_count; i++)
        if (pursue(s, s->result.relaxed - s->core[i].loss)) {
            count_group(s, s->core[i].group, 1);
            s->core[kept++] = s->core[i];
        }
    s->core_count = kept;
}

/* Fills in the state's bound and rank, and says whether to keep it. */
static bool appraise(search *s, state *t)
{
    knapsack_item over = {t->sum.value};
    for (int d = 0; d < 2; d++) {
        double capacity = s->k->capacity[d];
        if (t->sum.weight[d] - s->can_shed[d] > capacity)
            return false;
        /* Room that nothing can use is as good as none, and lets more states be compared. */
        if (t->sum.weight[d] < capacity - s->can_add[d])
            t->sum.weight[d] = capacity - s->can_add[d];
        over.weight[d] = t->sum.weight[d] - capacity;
    }
    t->bound = knapsack_profit(&over, s->ring[0]) + s->gain[0];
    if (!pursue(s, t->bound))
        return false;
    for (int j = 1; j < RING; j++)
        t->bound = MIN(knapsack_profit(&over, s->ring[j]) + s->gain[j], t->bound);
    /* Among equal bounds, a state that is nearly full is the likelier to reach its own. */
    t->rank = t->bound - 1e-3 * priced_weight(s, over.weight);
    return pursue(s, t->bound);
}

COMPARATOR(by_weight, state, ASCENDING(sum.weight[0]), ASCENDING(sum.weight[1]),
           DESCENDING(sum.value));

COMPARATOR(by_rank, state, DESCENDING(rank), by_weight(a, b));

/* In order of the first weight, a state is beaten if the staircase of the earlier ones' second
 * weight and value is at or above it. */
static void drop_beaten(state_list *list)
{
    mem_sort(list->items, list->count, sizeof *list->items, by_weight);
    struct {
        double weight, value;
    } *stairs = mem_resize(NULL, list->count + 1, sizeof *stairs);
    size_t height = 0, kept = 0;
    for (const state *t = list->items; t < list->items + list->count; t++) {
        size_t low = BISECT(i, 0, height, stairs[i].weight > t->sum.weight[1]), high = low;
        if (low && stairs[low - 1].value >= t->sum.value)
            continue;
        low -= low && stairs[low - 1].weight == t->sum.weight[1];
        while (high < height && stairs[high].value <= t->sum.value)
            high++;
        memmove(stairs + low + 1, stairs + high, (height - high) * sizeof *stairs);
        height = low + 1 + height - high;
        stairs[low].weight = t->sum.weight[1];
        stairs[low].value = t->sum.value;
        list->items[kept++] = *t;
    }
    list->count = kept;
    free(stairs);
}

static void thin(search *s, state_list *list, size_t width)
{
    s->result.work += 64.0 * (double)list->count;
    drop_beaten(list);
    if (list->count <= width)
        return;
    mem_sort(list->items, list->count, sizeof *list->items, by_rank);
    for (; list->count > width; list->count--)
        s->ceiling = MAX(s->ceiling, list->items[list->count - 1].bound);
}

static void keep(search *s, state_list *list, const state *t)
{
    if (list->count >= 4 * s->effort.width)
        thin(s, list, s->effort.width);
    if (list->count == list->room)
        list->items = mem_resize(list->items, list->room = 2 * list->room + 16, sizeof *t);
    list->items[list->count++] = *t;
}

static void visit(search *s, size_t group, const state_list *now, state_list *next)
{
    next->count = 0;
    for (uint32_t item = 0; item < group_size(s, group); item++) {
        knapsack_item move = change(s, group, s->base[group], item);
        if (!knapsack_fits(s->k, item_of(s, group, item)->weight) ||
            !pursue(s, s->result.relaxed + knapsack_profit(&move, s->result.prices)))
            continue;
        s->result.work += 4.0 * (double)now->count;
        for (const state *from = now->items; from < now->items + now->count; from++) {
            state t = {plus(from->sum, &move, 1), .trail = from->trail, .item = item};
            if (t.sum.value > s->result.value && knapsack_fits(s->k, t.sum.weight)) {
                s->result.value = t.sum.value;
                s->best_step = (step){t.trail, (uint32_t)group, item};
                s->improved = true;
            }
            if (appraise(s, &t))
                keep(s, next, &t);
        }
    }
    thin(s, next, s->effort.width);
    for (state *t = next->items; t < next->items + next->count; t++)
        if (t->item != s->base[group]) {
            *MEM_PUSH(s->steps, s->step_count) = (step){t->trail, (uint32_t)group, t->item};
            t->trail = (uint32_t)s->step_count;
        }
}

static void expand_core(search *s, uint32_t *choice)
{
    state_list lists[2] = {0}, *now = &lists[0];
    narrow_core(s);
    keep(s, now, &(state){s->base_sum, s->result.relaxed});
    for (const core_group *c = s->core; c < s->core + s->core_count && now->count; c++) {
        if (s->step_count > MAX_STEPS || place_deadline_passed(s->effort.deadline)) {
            thin(s, now, 0);
            break;
        }
        count_group(s, c->group, -1);
        if (pursue(s, s->result.relaxed - c->loss)) {
            state_list *next = &lists[now == lists];
            visit(s, c->group, now, next);
            now = next;
        }
    }
    if (s->improved) {
        memcpy(choice, s->base, s->k->group_count * sizeof *choice);
        for (const step *at = &s->best_step; at; at = at->before ? &s->steps[at->before - 1] : NULL)
            choice[at->group] = at->item;
    }
    MEM_FREE(lists[0].items, lists[1].items, s->steps);
}

knapsack_result knapsack_solve(const knapsack *k, knapsack_effort effort, uint32_t *choice)
{
    search s = {k, effort};
    s.base = mem_array(k->group_count, sizeof *s.base);
    s.core = mem_array(k->group_count, sizeof *s.core);
    s.result.relaxed = knapsack_relax(k, effort.slack / 8, s.result.prices, &s.result.work);
    s.effort.slack = MAX(effort.slack, 1e-11 * s.result.relaxed);
    find_base(&s);
    round_base(&s, choice);
    s.result.work += 32.0 * (double)k->item_count;
    if (effort.width && pursue(&s, s.result.relaxed))
        expand_core(&s, choice);
    else
        s.ceiling = s.result.relaxed;
    s.result.bound = MAX(s.result.value, MIN(s.ceiling, s.result.relaxed));
    free(s.base);
    free(s.core);
    return s.result;
}
