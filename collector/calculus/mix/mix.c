#include "collector/calculus/mix/mix.h"

#include <math.h>
#include <string.h>

#include "collector/calculus/mix/removal.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { NAMES_SHOWN = 12 };

#define SAME_FACTOR 1e-3

/* What the windows have shown about one node. */
typedef struct {
    char *name; /* of a class, with its @place */
    bool subtracted, found;
    int64_t from_us, until_us; /* of its requests; both 0 if it had none */
    volume measured;           /* of a class or `*`, by mix_measure() */
    text_list removed;         /* the classes on the right of a subtraction */
    removal *removals;         /* beside those */
} node_state;

struct mix {
    expression e;
    node_state *states;
    text_list named, subtracted;
    text_list classes, places; /* that the sources have */
    bool has_others, plain;
};

static bool listed(const text_list *list, const char *text)
{
    return text_list_find(list, text) < list->count;
}

static void analyse_expression(mix *m)
{
    const expression_node *nodes = m->e.nodes;
    m->plain = true;
    for (size_t i = 0; i < m->e.count; i++) {
        if (nodes[i].kind == NODE_CLASS) {
            char *name = m->states[i].name =
                nodes[i].place ? mem_printf("%s@%s", nodes[i].name, nodes[i].place)
                               : mem_text(nodes[i].name);
            m->plain &= !listed(&m->named, name);
            text_list_intern(&m->named, name);
        } else if (nodes[i].kind == NODE_OTHERS) {
            m->plain &= !m->has_others;
            m->has_others = true;
        } else {
            m->plain &= nodes[i].kind == NODE_ADD;
        }
        for (size_t k = i ? nodes[i - 1].first : 0; nodes[i].kind == NODE_SUBTRACT && k < i; k++)
            m->states[k].subtracted = true;
    }
    AUTO(text_list) added = {0};
    for (int subtracted = 0; subtracted < 2; subtracted++)
        for (const node_state *s = m->states; s < m->states + m->e.count; s++)
            if (s->name && s->subtracted == subtracted && !listed(&added, s->name))
                text_list_intern(subtracted ? &m->subtracted : &added, s->name);
}

/* `*` leaves out the classes that are named, so what is taken from it may be out already. */
static bool left_side_has_others(const expression *e, size_t node)
{
    for (size_t i = e->nodes[node].first; i < e->nodes[node - 1].first; i++)
        if (e->nodes[i].kind == NODE_OTHERS)
            return true;
    return false;
}

/* A factor does not change a class's sample. So only the expression can show that the two sides of
 * a subtraction have different factors. */
static bool check_factors(const expression *e, error *err)
{
    AUTO_FREE double *factors =
        mem_array(e->count, sizeof *factors); /* NAN where a node has several */
    for (size_t i = 0; i < e->count; i++) {
        const expression_node *node = &e->nodes[i];
        if (node->kind == NODE_CLASS || node->kind == NODE_OTHERS) {
            factors[i] = 1;
        } else if (node->kind == NODE_BPS || node->kind == NODE_RPS) {
            factors[i] = NAN;
        } else if (node->kind == NODE_SCALE || node->kind == NODE_SHARE) {
            factors[i] = factors[i - 1] * (node->kind == NODE_SCALE ? node->number : 1);
        } else {
            double left = factors[e->nodes[i - 1].first - 1], right = factors[i - 1];
            double gap = fabs(left / right - 1);
            factors[i] = node->kind == NODE_SUBTRACT || gap <= SAME_FACTOR ? left : NAN;
            if (node->kind == NODE_SUBTRACT && right > 0 && gap > SAME_FACTOR &&
                !left_side_has_others(e, i)) {
                error_set(err,
                          "the right side is not in the traffic that it is subtracted from, as the "
                          "two have different factors. Subtract first, as in (a - b)*2");
                return expression_error_at(e, node->at, err);
            }
        }
    }
    return true;
}

mix *mix_new(const char *text, const text_list *known, error *err)
{
    mix *m = mem_array(1, sizeof *m);
    bool parsed = expression_parse(text, known, &m->e, err) && check_factors(&m->e, err);
    m->states = mem_array(m->e.count, sizeof *m->states);
    if (!parsed) {
        mix_free(m);
        return NULL;
    }
    analyse_expression(m);
    return m;
}

mix *mix_copy_settled(const mix *m)
{
    mix *copy = MEM_NEW(mix, expression_copy(&m->e), mem_array(m->e.count, sizeof *m->states));
    analyse_expression(copy);
    return copy;
}

void mix_free(mix *m)
{
    if (!m)
        return;
    for (node_state *s = m->states; s < m->states + m->e.count; s++) {
        for (size_t i = 0; i < s->removed.count; i++)
            removal_clear(&s->removals[i]);
        free(s->removals);
        text_list_free(&s->removed);
        free(s->name);
    }
    free(m->states);
    expression_free(&m->e);
    text_list_free(&m->named);
    text_list_free(&m->subtracted);
    text_list_free(&m->classes);
    text_list_free(&m->places);
    free(m);
}

const text_list *mix_subtracted(const mix *m)
{
    return &m->subtracted;
}

bool mix_is_plain(const mix *m)
{
    return m->plain;
}

static bool is_from(const expression_node *node, const snapshot *s)
{
    return !node->place || strcmp(node->place, s->server) == 0 || strcmp(node->place, s->pop) == 0;
}

static void note_use(node_state *state, const snapshot *s, const descriptor *d)
{
    state->found = true;
    if (d->total.requests <= 0)
        return;
    state->from_us = state->until_us && state->from_us < s->from_us ? state->from_us : s->from_us;
    state->until_us = state->until_us > s->until_us ? state->until_us : s->until_us;
}

/* Whether a class of this snapshot is wanted under its own name. */
static bool is_wanted(const mix *m, const snapshot *s, const char *name)
{
    if (listed(&m->named, name))
        return true;
    for (size_t i = 0; i < m->e.count && m->has_others; i++)
        if (m->e.nodes[i].name && strcmp(m->e.nodes[i].name, name) == 0 &&
            is_from(&m->e.nodes[i], s))
            return false;
    return m->has_others;
}

bool mix_select(mix *m, snapshot *s)
{
    bool changed = false;
    text_list_intern(&m->places, s->server);
    text_list_intern(&m->places, s->pop);
    for (size_t i = 0; i < s->class_count; i++)
        text_list_intern(&m->classes, s->classes[i].name);
    for (size_t i = 0; i < m->e.count; i++) {
        const expression_node *node = &m->e.nodes[i];
        const descriptor *d = node->name ? snapshot_find_class(s, node->name) : NULL;
        if (!d || !is_from(node, s))
            continue;
        note_use(&m->states[i], s, d);
        if (snapshot_find_class(s, m->states[i].name))
            continue;
        descriptor copy = descriptor_copy(d, s->size_point_count);
        descriptor *renamed = snapshot_class(s, m->states[i].name);
        free(copy.name);
        copy.name = mem_text(renamed->name);
        descriptor_clear(renamed);
        *renamed = copy;
        changed = true;
    }
    size_t kept = 0;
    s->total = (volume){0};
    for (size_t i = 0; i < s->class_count; i++) {
        if (is_wanted(m, s, s->classes[i].name)) {
            volume_add(&s->total, s->classes[i].total, 1);
            s->classes[kept++] = s->classes[i];
        } else {
            descriptor_clear(&s->classes[i]);
            changed = true;
        }
    }
    s->class_count = kept;
    return changed;
}

static descriptor_list pick(const mix *m, const snapshot *merged, const char *name)
{
    descriptor_list list = {0};
    for (size_t i = 0; i < merged->class_count; i++) {
        const descriptor *d = &merged->classes[i];
        if (name ? strcmp(d->name, name) == 0 : !listed(&m->named, d->name))
            *MEM_PUSH(list.at, list.count) = calculus_scale(d, 1);
    }
    return list;
}

static void transform(descriptor_list *list, const expression_node *node)
{
    if (node->number == 0)
        descriptor_list_free(list);
    for (size_t i = 0; i < list->count; i++) {
        descriptor old = list->at[i];
        list->at[i] =
            (node->kind == NODE_SCALE ? calculus_scale : calculus_share)(&old, node->number);
        descriptor_clear(&old);
    }
}

static bool check_removals(const mix *m, size_t node, bool last, error *err)
{
    const node_state *s = &m->states[node];
    for (size_t i = 0; i < s->removed.count; i++)
        if (!removal_check(&s->removals[i], s->removed.items[i], last, err))
            return expression_error_at(&m->e, m->e.nodes[node].at, err);
    return true;
}

static void subtract(mix *m, size_t node, const snapshot *window, descriptor_list *left,
                     const descriptor_list *right)
{
    node_state *s = &m->states[node];
    for (size_t i = 0; i < right->count; i++) {
        size_t count = s->removed.count, k = text_list_intern(&s->removed, right->at[i].name);
        if (k == count)
            *MEM_PUSH(s->removals, count) = (removal){0};
        removal_apply(&s->removals[k], window, left, &right->at[i],
                      left_side_has_others(&m->e, node));
    }
}

snapshot *mix_apply(mix *m, const snapshot *merged, error *err)
{
    AUTO_FREE descriptor_list *stack = mem_array(m->e.count, sizeof *stack);
    size_t depth = 0;
    bool ok = true;
    for (size_t i = 0; i < m->e.count && ok; i++) {
        const expression_node *node = &m->e.nodes[i];
        if (node->kind == NODE_CLASS || node->kind == NODE_OTHERS) {
            stack[depth++] = pick(m, merged, m->states[i].name);
        } else if (node->kind == NODE_SCALE || node->kind == NODE_SHARE) {
            transform(&stack[depth - 1], node);
        } else {
            descriptor_list *right = &stack[--depth], *left = right - 1;
            if (node->kind == NODE_SUBTRACT)
                subtract(m, i, merged, left, right);
            while (node->kind == NODE_ADD && right->count)
                *MEM_PUSH(left->at, left->count) = right->at[--right->count];
            descriptor_list_free(right);
            ok = check_removals(m, i, false, err);
        }
    }
    snapshot *result = ok ? calculus_cache(merged, stack->at, stack->count) : NULL;
    while (depth)
        descriptor_list_free(&stack[--depth]);
    return result;
}

static void suggest(buffer *out, const char *kind, const char *typed, const text_list *known)
{
    char shown[128];
    text_clean(shown, sizeof shown, typed, strlen(typed));
    buffer_printf(out, "the sources have no %s \"%s\". ", kind, shown);
    for (size_t i = 0; i < known->count; i++) {
        if (*known->items[i] && text_resembles(typed, known->items[i])) {
            buffer_printf(out, "Did you mean \"%s\"?", known->items[i]);
            return;
        }
    }
    size_t count = 0;
    for (size_t i = 0; i < known->count && count < NAMES_SHOWN; i++)
        if (*known->items[i])
            buffer_printf(out, "%s\"%.80s\"", count++ ? ", " : "They have ", known->items[i]);
    buffer_printf(out, "%s", !count ? "They name none" : count == NAMES_SHOWN ? ", ..." : "");
}

static bool refuse_name(const mix *m, const expression_node *node, error *err)
{
    AUTO(buffer) text = {0};
    if (!listed(&m->classes, node->name))
        suggest(&text, "class", node->name, &m->classes);
    else if (!listed(&m->places, node->place))
        suggest(&text, "server or POP", node->place, &m->places);
    else
        buffer_printf(&text, "%s has no class \"%s\"", node->place, node->name);
    error_set(err, "%s", text.data);
    return expression_error_at(&m->e, node->at, err);
}

static bool check_names(const mix *m, error *err)
{
    for (size_t i = 0; i < m->e.count; i++)
        if (m->states[i].name && !m->states[i].found)
            return refuse_name(m, &m->e.nodes[i], err);
    return true;
}

const expression *mix_expression(const mix *m)
{
    return &m->e;
}

void mix_measure(mix *m, const snapshot *cache)
{
    for (const descriptor *d = cache->classes; d < cache->classes + cache->class_count; d++) {
        bool is_other = !listed(&m->named, d->name);
        for (size_t i = 0; i < m->e.count; i++) {
            node_state *s = &m->states[i];
            if (s->name ? strcmp(s->name, d->name) == 0
                        : is_other && m->e.nodes[i].kind == NODE_OTHERS)
                volume_add(&s->measured, d->total, 1);
        }
    }
}

/* Whether a subtraction takes from `*` only classes that it has left out by itself. */
static bool is_out_already(const mix *m, size_t node)
{
    size_t right = m->e.nodes[node - 1].first;
    for (const node_state *a = m->states + m->e.nodes[node].first; a < m->states + right; a++)
        for (const node_state *b = m->states + right; a->name && b < m->states + node; b++)
            if (b->name && strcmp(a->name, b->name) == 0)
                return false;
    return left_side_has_others(&m->e, node);
}

/* `rate` is that of the node's operand. */
static bool settle_rate(const mix *m, expression_node *node, volume rate, notes *out, error *err)
{
    double has = node->kind == NODE_BPS ? 8 * rate.bytes : rate.requests;
    double factor = has > 0 ? node->number / has : INFINITY;
    AUTO_FREE char *was = node->kind == NODE_BPS ? mem_text(units_bps(has).text)
                                                 : mem_printf("%.3g requests a second", has);
    if (factor > EXPRESSION_MOST_FACTOR || (factor > 0 && factor < 1 / EXPRESSION_MOST_FACTOR)) {
        error_set(err, "this traffic has %s, and can be scaled by at most a million times", was);
        return expression_error_at(&m->e, node->at, err);
    }
    notes_add(out, "The mix multiplies %s, which has %s, by %.4g.",
              node->first + 1 == (size_t)(node - m->e.nodes) ? node[-1].name ?: "*" : "a sum", was,
              factor);
    node->kind = NODE_SCALE;
    node->number = factor;
    return true;
}

bool mix_settle_rates(mix *m, double seconds, notes *out, error *err)
{
    if (!check_names(m, err))
        return false;
    AUTO_FREE volume *rates = mem_array(m->e.count, sizeof *rates);
    for (size_t i = 0; i < m->e.count; i++) {
        expression_node *node = &m->e.nodes[i];
        if ((node->kind == NODE_BPS || node->kind == NODE_RPS) &&
            !settle_rate(m, node, rates[i - 1], out, err))
            return false;
        if (node->kind == NODE_CLASS || node->kind == NODE_OTHERS) {
            rates[i] = volume_times(m->states[i].measured, 1 / fmax(1, seconds));
        } else if (node->kind == NODE_SCALE || node->kind == NODE_SHARE) {
            rates[i] = volume_times(rates[i - 1], node->number);
        } else {
            rates[i] = rates[node[-1].first - 1];
            if (node->kind == NODE_ADD || !is_out_already(m, i))
                volume_add(&rates[i], rates[i - 1], node->kind == NODE_ADD ? 1 : -1);
        }
    }
    return check_factors(&m->e, err);
}

static void warn_of_dates(const mix *m, notes *out)
{
    const node_state *earliest = NULL, *latest = NULL;
    for (const node_state *s = m->states; s < m->states + m->e.count; s++) {
        if (s->until_us && (!earliest || s->until_us < earliest->until_us))
            earliest = s;
        if (s->until_us && (!latest || s->from_us > latest->from_us))
            latest = s;
    }
    if (!earliest || !latest || latest->from_us + US_PER_S < earliest->until_us ||
        earliest == latest)
        return;
    notes_warn(out,
               "%s ends before %s begins, so they never compete for the cache. Add "
               "--align to mix them by time of day",
               earliest->name, latest->name);
}

bool mix_finish(const mix *m, notes *out, error *err)
{
    if (!check_names(m, err))
        return false;
    for (size_t i = 0; i < m->e.count; i++) {
        const node_state *s = &m->states[i];
        if (!check_removals(m, i, true, err))
            return false;
        for (size_t k = 0; k < s->removed.count; k++)
            if (removal_leaves_objects(&s->removals[k]))
                notes_warn(out,
                           "what is left without %s still uses many of its objects, so "
                           "this subtraction is only a rough guide. Try --users",
                           s->removed.items[k]);
    }
    warn_of_dates(m, out);
    return true;
}
