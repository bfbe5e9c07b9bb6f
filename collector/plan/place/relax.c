/* A knapsack's items, and its linear relaxation by column generation (Dantzig and Wolfe).
 *
 * A column is a whole choice, summed. The master problem blends columns within the two capacities,
 * so it has three rows; its duals price the capacities, and the best choice at those prices is the
 * next column. That takes some tens of passes over the items, where a general solver would factor
 * a row for each group. Any prices give a valid bound, so round-off can only loosen it. */
#include <math.h>

#include "collector/plan/place/knapsack.h"
#include "core/base/mem.h"

enum { ROWS = 3, MAX_COLUMNS = 128, MAX_PIVOTS = 1024 };

void knapsack_add_group(knapsack *k)
{
    MEM_PUSH(k->ends, k->group_count)[0] = k->item_count;
    knapsack_add_item(k, (knapsack_item){0});
}

void knapsack_add_item(knapsack *k, knapsack_item item)
{
    *MEM_PUSH(k->items, k->item_count) = item;
    size_t size = ++k->ends[k->group_count - 1] - knapsack_start(k, k->group_count - 1);
    k->largest_group = size > k->largest_group ? size : k->largest_group;
}

void knapsack_clear(knapsack *k)
{
    free(k->items);
    free(k->ends);
    *k = (knapsack){0};
}

/* best_choice() where each group is one item or nothing, in a third of the time. */
static knapsack_item best_subset(const knapsack *k, const double prices[2])
{
    knapsack_item sum = {0};
    for (size_t group = 0; group < k->group_count; group++) {
        const knapsack_item *item = &k->items[2 * group + 1];
        const knapsack_item *taken =
            item - ((knapsack_profit(item, prices) <= 0) | (item->weight[0] > k->capacity[0]) |
                    (item->weight[1] > k->capacity[1]));
        sum.value += taken->value;
        sum.weight[0] += taken->weight[0];
        sum.weight[1] += taken->weight[1];
    }
    return sum;
}

/* The sum of each group's most profitable item. */
static knapsack_item best_choice(const knapsack *k, const double prices[2])
{
    if (k->largest_group == 2 && k->item_count == 2 * k->group_count)
        return best_subset(k, prices);
    knapsack_item sum = {0};
    for (size_t group = 0, start = 0; group < k->group_count; start = k->ends[group++]) {
        size_t best = start;
        double most = 0;
        for (size_t i = start + 1; i < k->ends[group]; i++) {
            if (!knapsack_fits(k, k->items[i].weight))
                continue;
            double profit = knapsack_profit(&k->items[i], prices);
            best += (i - best) * (profit > most); /* a branch here is a coin toss */
            most = profit > most ? profit : most;
        }
        sum.value += k->items[best].value;
        sum.weight[0] += k->items[best].weight[0];
        sum.weight[1] += k->items[best].weight[1];
    }
    return sum;
}

double knapsack_surplus(const knapsack *k, const double prices[2])
{
    knapsack unlimited = *k;
    unlimited.capacity[0] = unlimited.capacity[1] = INFINITY;
    knapsack_item sum = best_choice(&unlimited, prices);
    return knapsack_profit(&sum, prices);
}

typedef struct {
    double value, row[ROWS];
} column;

typedef struct {
    column columns[MAX_COLUMNS];
    size_t count;
    double inverse[ROWS][ROWS], level[ROWS], value[ROWS]; /* of the basis */
    double dual[ROWS];
} master;

static double dot(const double a[ROWS], const double b[ROWS])
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static const column *most_promising(const master *m, double least_gain)
{
    const column *best = NULL;
    for (const column *c = m->columns; c < m->columns + m->count; c++) {
        double gain = c->value - dot(m->dual, c->row);
        if (gain > least_gain) {
            least_gain = gain;
            best = c;
        }
    }
    return best;
}

static bool pivot(master *m, const column *entering)
{
    double step[ROWS];
    int out = -1;
    for (int i = 0; i < ROWS; i++) {
        step[i] = dot(m->inverse[i], entering->row);
        if (step[i] > 1e-11 && (out < 0 || m->level[i] * step[out] < m->level[out] * step[i]))
            out = i;
    }
    if (out < 0)
        return false;
    m->value[out] = entering->value;
    m->level[out] /= step[out];
    for (int j = 0; j < ROWS; j++)
        m->inverse[out][j] /= step[out];
    for (int i = 0; i < ROWS; i++) {
        double factor = i == out ? 0 : step[i];
        m->level[i] = fmax(0, m->level[i] - factor * m->level[out]);
        for (int j = 0; j < ROWS; j++)
            m->inverse[i][j] -= factor * m->inverse[out][j];
    }
    for (int j = 0; j < ROWS; j++)
        m->dual[j] =
            dot(m->value, (double[]){m->inverse[0][j], m->inverse[1][j], m->inverse[2][j]});
    return true;
}

double knapsack_relax(const knapsack *k, double slack, double prices[2], double *work)
{
    const double scale[2] = {fmax(k->capacity[0], 1), fmax(k->capacity[1], 1)};
    /* It starts from the two slacks and the empty choice. */
    master m = {.columns = {{0, {1, 0, 0}}, {0, {0, 1, 0}}, {0, {0, 0, 1}}},
                .count = ROWS,
                .inverse = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}},
                .level = {k->capacity[0] / scale[0], k->capacity[1] / scale[1], 1}};
    double least = INFINITY;
    for (int pivots = 0; pivots < MAX_PIVOTS; pivots++) {
        double precision = 1e-12 * dot(m.value, m.level);
        const column *entering = most_promising(&m, precision);
        if (!entering) {
            double trial[2] = {fmax(m.dual[0], 0) / scale[0], fmax(m.dual[1], 0) / scale[1]};
            knapsack_item sum = best_choice(k, trial);
            double bound = knapsack_profit(&sum, trial) + trial[0] * k->capacity[0] +
                           trial[1] * k->capacity[1];
            *work += (double)k->item_count;
            if (bound < least) {
                least = bound;
                prices[0] = trial[0];
                prices[1] = trial[1];
            }
            if (least - dot(m.value, m.level) <= slack + 10 * precision || m.count == MAX_COLUMNS)
                break;
            m.columns[m.count] =
                (column){sum.value, {sum.weight[0] / scale[0], sum.weight[1] / scale[1], 1}};
            entering = &m.columns[m.count++];
        }
        if (!pivot(&m, entering))
            break;
    }
    return least;
}
