#include "core/model/fit/limits.h"

#include "core/base/mem.h"

enum { MASKS = 1 << LIMIT_KINDS, NO_CELL = DISTANCE_CELLS - 1, LEAST_EVIDENCE = 5 };
/* In cells of the grid: a factor of 2, and of about 1.2. */
enum { OCTAVE = 1 << DISTANCE_BITS, MOST_BALANCING_CELLS = OCTAVE / 4 };

#define FRESHNESS (LIMIT_BIT(LIMIT_LOGGED_TTL) | LIMIT_BIT(LIMIT_TTL) | LIMIT_BIT(LIMIT_CLASS_TTL))
/* These all make a cache forget what has not been used for a while, so each can pass for another.
 */
#define LOOK_ALIKE \
    (LIMIT_BIT(LIMIT_BYTES) | LIMIT_BIT(LIMIT_KEYS) | LIMIT_BIT(LIMIT_IDLE) | FRESHNESS)

/* A limit must explain this many misses for each hit that contradicts it. */
#define LEAST_RATIO 4
/* A time limit is blurred by this share by the grid of distances. Whole seconds, in the log or in
 * the server's clock, blur it by this many seconds more. */
#define GRID_BLUR 0.0005
#define CLOCK_BLUR_S 0.6
#define ROUND_S 5.0 /* operators set multiples of this, or just a few seconds */
/* If a limit is blurred by a share x, the hits past it are about this times x times the hits in the
 * last 30% before it. */
#define PAST_PER_NEAR 1.3
#define EARLY_SHARE 0.02 /* of some misses, those that are taken for noise where the rest begin */

static const struct {
    distance_kind distance;
    double unit, origin; /* a value is distance * unit - origin */
    double cost;         /* breaks ties in favour of the more usual explanation */
    double error_cost;   /* extra, for each hit that contradicts it */
    /* Sampling blurs bytes more than keys, and time not at all. So a limit is charged this share of
     * the errors that sampling would cause a size, or it could pass for one. */
    double sampling_cost;
} rules[LIMIT_KINDS] = {
    [LIMIT_BYTES] = {DISTANCE_BYTES, 1, 0, 2},
    [LIMIT_KEYS] = {DISTANCE_KEYS, 1, 0, 6, 2, 0.5},
    [LIMIT_IDLE] = {DISTANCE_IDLE, 1e-3, 0, 4, 6, 1},
    [LIMIT_OBJECT] = {DISTANCE_SIZE, 1, 0, 3},
    [LIMIT_RAM] = {DISTANCE_RAM, 1, 0, 6},
    [LIMIT_LOGGED_TTL] = {DISTANCE_OVERDUE, 1e-3, OVERDUE_ORIGIN_S, 1},
    [LIMIT_TTL] = {DISTANCE_AGE, 1e-3, 0, 5, 6, 1},
    [LIMIT_CLASS_TTL] = {DISTANCE_AGE, 1e-3, 0, 6, 6, 1},
};

typedef struct {
    const reuse_table *table;
    limit_set *set;
    /* For each reuse: its kind times MASKS, and a bit for each limit that it is past. */
    uint16_t *states;
    int8_t errors[REUSE_KINDS * MASKS];
    int32_t *histogram;
} search;

static int errors_of(reuse_kind kind, unsigned past)
{
    if (!(past & LIMIT_BIT(LIMIT_RAM)))
        past &= ~LIMIT_BIT(LIMIT_BYTES);
    past &= ~LIMIT_BIT(LIMIT_RAM);
    return kind == REUSE_HIT     ? past != 0
           : kind == REUSE_MISS  ? !past
           : kind == REUSE_GONE  ? !(past & ~FRESHNESS)
           : kind == REUSE_STALE ? !!(past & ~FRESHNESS) + !(past & FRESHNESS)
                                 : kind == REUSE_IMPOSSIBLE;
}

typedef struct {
    size_t first, end;
    const uint16_t *cells;
    unsigned bit;
} scope;

static scope scope_of(const reuse_table *t, const limit *l)
{
    bool of_class = l->kind == LIMIT_CLASS_TTL;
    return (scope){of_class ? t->class_starts[l->class_id] : 0,
                   of_class ? t->class_starts[l->class_id + 1] : t->count,
                   t->cells[rules[l->kind].distance], LIMIT_BIT(l->kind)};
}

static double value_at(const limit *l, int cell)
{
    double distance = cell < 0 ? 0 : grid_top((unsigned)cell, DISTANCE_BITS);
    return distance * rules[l->kind].unit - rules[l->kind].origin;
}

static void set_limit(search *s, limit *l, bool is_found, int cell)
{
    scope in = scope_of(s->table, l);
    l->estimate.is_found = is_found;
    l->cell = is_found ? cell : l->kind == LIMIT_RAM ? -1 : NO_CELL;
    uint16_t *states = s->states, past = (uint16_t)(l->cell + 1), bit = (uint16_t)in.bit;
    for (size_t i = in.first; i < in.end; i++)
        states[i] = (uint16_t)((states[i] & ~bit) | (in.cells[i] >= past ? bit : 0));
}

/* How many more errors a reuse makes if it is past the limit than if it is within. */
static inline int stake(const search *s, unsigned state, unsigned bit)
{
    return s->errors[state | bit] - s->errors[state & ~bit];
}

/* The cells from -1 on at which the sum of the histogram so far is at least `least`. */
static void find_range(const int32_t *histogram, int first, int last, long least, int range[2])
{
    long sum = 0;
    range[0] = least <= 0 ? -1 : NO_CELL;
    range[1] = first - 1;
    for (int cell = first; cell <= last; cell++) {
        sum += histogram[cell];
        range[0] = sum >= least && range[0] == NO_CELL ? cell : range[0];
        range[1] = sum >= least ? cell : range[1];
    }
}

/* Only a TTL may keep everything out: a class's, or that of a cache that stores nothing. */
static bool may_exclude_all(const reuse_table *t, const limit *l)
{
    return l->kind == LIMIT_CLASS_TTL || (l->kind == LIMIT_TTL && !t->has_hits);
}

/* Puts a limit where it makes the fewest errors, or turns it off if that is past every reuse. */
static void place(search *s, limit *l)
{
    scope in = scope_of(s->table, l);
    int first = NO_CELL, last = 0, best_range[2], near_range[2];
    for (size_t i = in.first; i < in.end; i++) {
        int cell = in.cells[i], at_stake = stake(s, s->states[i], in.bit);
        s->histogram[cell] += at_stake;
        first = at_stake && cell < first ? cell : first;
        last = at_stake && cell > last ? cell : last;
    }
    long sum = 0, best = 0;
    for (int cell = first; cell <= last; cell++) {
        sum += s->histogram[cell];
        best = MAX(best, sum);
    }
    double tolerance = 2 + sqrt(l->estimate.contradicted);
    find_range(s->histogram, first, last, best, best_range);
    find_range(s->histogram, first, last, best - (long)tolerance, near_range);
    if (first <= last)
        memset(s->histogram + first, 0, (size_t)(last - first + 1) * sizeof *s->histogram);
    bool is_found = best > sum && (best >= LEAST_EVIDENCE || may_exclude_all(s->table, l));
    set_limit(s, l, is_found, best_range[0] < 0 ? -1 : (best_range[0] + best_range[1] + 1) / 2);
    l->estimate.value = value_at(l, l->cell);
    l->estimate.low = value_at(l, near_range[0] - 1);
    l->estimate.high = value_at(l, near_range[1] + 1);
}

/* Of the hits among some reuses that should all have missed, those that are too many to be strays.
 */
static double beyond_strays(const search *s, double hits, double misses)
{
    double strays = s->table->stray_share * (hits + misses);
    return fmax(0, hits - strays - 2 * sqrt(strays));
}

/* Whether the hits stop as abruptly as a server's time limit would make them. An eviction age
 * varies more, unless the load is very steady, and even then it is seldom a round number. */
static bool is_sharp(const limit_estimate *e, double near)
{
    double off_s = fabs(remainder(e->value, ROUND_S));
    bool is_round = e->value < 2 * ROUND_S || off_s <= CLOCK_BLUR_S + 2 * GRID_BLUR * e->value;
    double blur = GRID_BLUR + (is_round ? CLOCK_BLUR_S / fmax(e->value, CLOCK_BLUR_S) : 0);
    return e->contradicted <= PAST_PER_NEAR * blur * near;
}

/* `near` is the hits in the last 30% before the limit. */
static double charge_for(const search *s, const limit *l, double near)
{
    if (rules[l->kind].unit < 1 && is_sharp(&l->estimate, near))
        return rules[l->kind].cost;
    double sampling = reuse_table_sampling_error(s->table);
    bool is_exact = l->kind == LIMIT_KEYS && sampling == 0;
    return rules[l->kind].cost +
           rules[l->kind].error_cost * (is_exact ? 0.1 : 1) * l->estimate.contradicted +
           rules[l->kind].sampling_cost * 2 * PAST_PER_NEAR * sampling * near;
}

/* Counts the evidence for a limit, and returns its charge. */
static double weigh(const search *s, limit *l, double *others_contradicted)
{
    scope in = scope_of(s->table, l);
    unsigned others = LOOK_ALIKE & ~in.bit, near_cells = OCTAVE / 2;
    unsigned explained = 0, contradicted = 0, near = 0, hits_elsewhere = 0, misses_elsewhere = 0;
    for (size_t i = in.first; i < in.end; i++) {
        unsigned state = s->states[i];
        int at_stake = stake(s, state, in.bit);
        bool past = state & in.bit;
        explained += past & (at_stake < 0);
        contradicted += past & (at_stake > 0);
        near += (at_stake > 0) & ((unsigned)(l->cell - in.cells[i]) < near_cells);
        hits_elsewhere += s->errors[state] > s->errors[state & ~others];
        misses_elsewhere += s->errors[state] < s->errors[state & ~others];
    }
    l->estimate.explained = explained;
    l->estimate.contradicted = beyond_strays(s, contradicted, explained);
    *others_contradicted =
        in.bit & LOOK_ALIKE ? beyond_strays(s, hits_elsewhere, misses_elsewhere) : 0;
    return charge_for(s, l, near);
}

static void descend(search *s)
{
    for (int round = 0, moved = 1; moved && round < 4; round++) {
        size_t found = 0;
        moved = 0;
        for (limit *l = s->set->limits; l < s->set->limits + s->set->count; l++) {
            int cell = l->cell;
            if (!l->estimate.is_found)
                continue;
            place(s, l);
            moved |= abs(l->cell - cell) > 2;
            found++;
        }
        moved &= found > 1;
    }
}

/* Sets the errors and the cost. Returns the limit that has the least evidence, if that is too
 * little. Evidence that another limit's blur could have made does not count. */
static limit *judge(search *s)
{
    limit_set *set = s->set;
    limit *weakest = NULL;
    double least = 1;
    long errors = 0;
    for (size_t i = 0; i < s->table->count; i++)
        errors += s->errors[s->states[i]];
    set->cost = set->errors = (double)errors;
    for (limit *l = set->limits; l < set->limits + set->count; l++) {
        if (!l->estimate.is_found)
            continue;
        double blur;
        set->cost += weigh(s, l, &blur);
        double ratio =
            l->kind == LIMIT_BYTES && LEAST_RATIO * blur < l->estimate.explained ? 1 : LEAST_RATIO;
        double strength =
            l->estimate.explained / (LEAST_EVIDENCE + ratio * l->estimate.contradicted + blur);
        if (l->kind != LIMIT_RAM && strength < least) {
            least = strength;
            weakest = l;
        }
    }
    return weakest;
}

static void settle(search *s)
{
    descend(s);
    for (limit *weak; (weak = judge(s)); descend(s))
        set_limit(s, weak, false, 0);
}

static void take_set(search *s, const limit_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        if (s->set->limits[i].cell != set->limits[i].cell)
            set_limit(s, &s->set->limits[i], set->limits[i].estimate.is_found, set->limits[i].cell);
    *s->set = *set;
}

static search begin(const reuse_table *t, limit_set *set)
{
    search s = {t, set, mem_array(t->count, sizeof *s.states),
                .histogram = mem_array(DISTANCE_CELLS, sizeof *s.histogram)};
    for (unsigned state = 0; state < REUSE_KINDS * MASKS; state++)
        s.errors[state] = (int8_t)errors_of(state / MASKS, state % MASKS);
    for (size_t i = 0; i < t->count; i++)
        s.states[i] = t->kinds[i] * MASKS | LIMIT_BIT(LIMIT_RAM);
    for (limit *l = set->limits; l < set->limits + set->count; l++)
        if (l->estimate.is_found)
            set_limit(&s, l, true, l->cell);
    return s;
}

static void end(search *s)
{
    free(s->states);
    free(s->histogram);
}

typedef struct {
    size_t id, misses;
} class_misses;

COMPARATOR(most_misses_first, class_misses, DESCENDING(misses), ASCENDING(id));

/* Every limit, turned off. The classes that have the most misses get a TTL of their own. */
static void list_limits(const reuse_table *t, limit_set *set)
{
    *set = (limit_set){0};
    for (limit_kind kind = 0; kind < LIMIT_CLASS_TTL; kind++)
        set->limits[set->count++] = (limit){kind, .cell = kind == LIMIT_RAM ? -1 : NO_CELL};
    size_t count = t->sample->class_count;
    class_misses *classes = mem_array(count, sizeof *classes);
    for (size_t id = 0; id < count; id++) {
        classes[id].id = id;
        for (size_t i = t->class_starts[id]; i < t->class_starts[id + 1]; i++)
            classes[id].misses += t->kinds[i] == REUSE_MISS || t->kinds[i] == REUSE_STALE;
    }
    mem_sort(classes, count, sizeof *classes, most_misses_first);
    for (size_t i = 0; count > 1 && i < count && i < LIMITS_MOST_CLASSES; i++)
        if (classes[i].misses >= LEAST_EVIDENCE)
            set->limits[set->count++] = (limit){LIMIT_CLASS_TTL, classes[i].id, NO_CELL};
    free(classes);
}

/* Tries each limit that is off beside those that are on, and keeps the best. False if none helps.
 */
static bool add_best_limit(search *s, unsigned allowed)
{
    const limit_set before = *s->set;
    limit_set best = before;
    for (limit *l = s->set->limits; l < s->set->limits + before.count; l++) {
        if (l->estimate.is_found || !(allowed & LIMIT_BIT(l->kind)) || l->kind == LIMIT_RAM)
            continue;
        double blur;
        place(s, l);
        if (l->estimate.is_found)
            weigh(s, l, &blur);
        if (l->estimate.is_found &&
            l->estimate.explained - l->estimate.contradicted >= LEAST_EVIDENCE)
            settle(s);
        if (s->set->cost < best.cost)
            best = *s->set;
        take_set(s, &before);
    }
    take_set(s, &best);
    return best.cost < before.cost;
}

void limits_choose(const reuse_table *t, unsigned allowed, limit_set *set)
{
    list_limits(t, set);
    search s = begin(t, set);
    if (allowed & LIMIT_BIT(LIMIT_RAM)) {
        /* The disk's size is first read from the objects that cannot be in RAM. */
        set_limit(&s, &set->limits[LIMIT_RAM], true, NO_CELL - 1);
        place(&s, &set->limits[LIMIT_BYTES]);
    }
    settle(&s);
    while (set->errors >= LEAST_EVIDENCE && add_best_limit(&s, allowed)) {
    }
    end(&s);
}

void limits_adjust(const reuse_table *t, limit_set *set)
{
    search s = begin(t, set);
    settle(&s);
    end(&s);
}

/* The reuses whose outcome rests on one limit alone, between two of its cells. */
typedef struct {
    double hits, misses;
} band;

static band band_of(const search *s, const limit *l, int after, int last)
{
    scope in = scope_of(s->table, l);
    band b = {0};
    for (size_t i = in.first; i < in.end; i++) {
        if (in.cells[i] <= after || in.cells[i] > last)
            continue;
        unsigned state = s->states[i];
        /* Where the log names stale copies, no TTL explains a plain miss. */
        if (state / MASKS == REUSE_MISS && s->table->names_expiry)
            state = REUSE_GONE * MASKS + state % MASKS;
        int at_stake = stake(s, state, in.bit);
        b.hits += at_stake > 0;
        b.misses += at_stake < 0;
    }
    return b;
}

void limits_balance_size(const reuse_table *t, limit_set *set)
{
    limit *l = &set->limits[LIMIT_BYTES];
    if (!l->estimate.is_found)
        return;
    search s = begin(t, set);
    int cell = l->cell;
    band shallow = band_of(&s, l, -1, cell - OCTAVE), within = band_of(&s, l, cell - OCTAVE, cell);
    band beyond = band_of(&s, l, cell, cell + OCTAVE);
    /* Misses that are as common at any depth have another cause, and so have stray hits. */
    double forced_share = shallow.misses / fmax(1, shallow.hits + shallow.misses);
    double early = fmax(0, within.misses - forced_share * (within.hits + within.misses));
    double excess = beyond.hits - t->stray_share * (beyond.hits + beyond.misses) - early;
    if (excess > 3 * sqrt(beyond.hits + within.misses + 1)) {
        band taken;
        l->cell = (int)BISECT(
            last, (size_t)cell, (size_t)cell + MOST_BALANCING_CELLS,
            (taken = band_of(&s, l, cell, (int)last), taken.hits + taken.misses >= excess));
        l->estimate.value = value_at(l, l->cell);
        l->estimate.high = fmax(l->estimate.high, l->estimate.value);
    }
    end(&s);
}

void limits_bound_the_rest(const reuse_table *t, limit_set *set)
{
    search s = begin(t, set);
    for (limit *l = set->limits; l < set->limits + LIMIT_CLASS_TTL; l++) {
        if (l->estimate.is_found)
            continue;
        scope in = scope_of(t, l);
        int most = -1;
        for (size_t i = 0; l->kind != LIMIT_RAM && i < t->count; i++) {
            bool is_within =
                t->kinds[i] == REUSE_HIT || (t->kinds[i] == REUSE_STALE && !(in.bit & FRESHNESS));
            if (is_within && !s.errors[s.states[i]])
                most = MAX(most, (int)in.cells[i]);
        }
        l->estimate = (limit_estimate){.low = fmax(0, value_at(l, most - 1)), .high = INFINITY};
    }
    end(&s);
}

double limits_first_unexplained(const reuse_table *t, limit_set *set, limit_kind kind)
{
    search s = begin(t, set);
    const limit *l = &set->limits[kind];
    scope in = scope_of(t, l);
    long count = 0;
    for (size_t i = 0; i < t->count; i++) {
        bool is_unexplained = t->kinds[i] == REUSE_MISS && s.errors[s.states[i]];
        s.histogram[in.cells[i]] += is_unexplained;
        count += is_unexplained;
    }
    int range[2];
    find_range(s.histogram, 0, NO_CELL, 1 + (long)(EARLY_SHARE * (double)count), range);
    end(&s);
    return count >= 2L * LEAST_EVIDENCE ? value_at(l, range[0]) : NAN;
}

double limits_hits_past_ttl(const reuse_table *t, double seconds)
{
    unsigned cell = grid_cell(1000 * (seconds + OVERDUE_ORIGIN_S), DISTANCE_BITS, DISTANCE_CELLS);
    size_t hits = 0;
    for (size_t i = 0; i < t->count; i++)
        hits += t->kinds[i] == REUSE_HIT && t->cells[DISTANCE_OVERDUE][i] > cell;
    return (double)hits;
}
