#include "collector/service/plans/loads.h"

#include <math.h>
#include <stdlib.h>

#include "collector/report/report.h"
#include "core/base/mem.h"
#include "core/base/text.h"

#define NOISE_SHARE 0.01

/* Loads are JSON objects, from a class's name to its bits a second. */
typedef struct {
    int64_t start_s;
    json_t *loads; /* NULL if there is no such window yet */
} window_loads;

typedef struct {
    window_loads newest, before;
    json_t *planned;
} pop_loads;

struct plans_loads {
    text_list names;
    pop_loads *pops;
};

static pop_loads *pop_of(plans_loads *l, const char *name)
{
    size_t known = l->names.count, index = text_list_intern(&l->names, name);
    if (index == known)
        l->pops = mem_one_more(l->pops, known, sizeof *l->pops);
    return &l->pops[index];
}

plans_loads *plans_loads_open(store *db)
{
    plans_loads *l = mem_array(1, sizeof *l);
    json_t *planned = store_planned_loads(db), *loads;
    const char *pop;
    json_object_foreach (planned, pop, loads)
        pop_of(l, pop)->planned = json_incref(loads);
    json_decref(planned);
    return l;
}

void plans_loads_free(plans_loads *l)
{
    for (size_t i = 0; i < l->names.count; i++) {
        json_decref(l->pops[i].newest.loads);
        json_decref(l->pops[i].before.loads);
        json_decref(l->pops[i].planned);
    }
    free(l->pops);
    text_list_free(&l->names);
    free(l);
}

void plans_loads_add(plans_loads *l, const char *pop, const snapshot *merge, int64_t newest_s)
{
    if (merge->window_start_s > newest_s + merge->window_s)
        return;
    pop_loads *p = pop_of(l, pop);
    if (!p->newest.loads || merge->window_start_s > p->newest.start_s) {
        json_decref(p->before.loads);
        p->before = p->newest;
        p->newest = (window_loads){merge->window_start_s};
    }
    window_loads *w = merge->window_start_s == p->newest.start_s ? &p->newest : &p->before;
    if (w->loads && merge->window_start_s < w->start_s)
        return;
    json_decref(w->loads);
    *w = (window_loads){merge->window_start_s, json_object()};
    for (const descriptor *d = merge->classes; d < merge->classes + merge->class_count; d++) {
        double bps = 8 * (d->total.bytes + d->uncacheable.bytes) / (double)merge->window_s;
        json_object_set_new(w->loads, d->name, json_of_number(round(bps)));
    }
}

static double load_in(const json_t *loads, const char *name)
{
    return json_number_value(json_object_get(loads, name));
}

/* Until a second window has come, a class counts as no lower than it was planned for. */
static json_t *present_loads(const pop_loads *p)
{
    json_t *other = p->before.loads ? p->before.loads : p->planned, *bps;
    json_t *loads = p->newest.loads ? json_copy(p->newest.loads) : json_object();
    const char *name;
    json_object_foreach (other, name, bps)
        if (json_number_value(bps) > load_in(loads, name))
            json_object_set(loads, name, bps);
    return loads;
}

json_t *plans_loads_change(const plans_loads *l, const char *pop, double threshold)
{
    size_t index = text_list_find(&l->names, pop);
    if (index == l->names.count)
        return NULL;
    const pop_loads *p = &l->pops[index];
    json_t *present = present_loads(p), *either = json_copy(present), *bps, *change = NULL;
    json_object_update_missing(either, p->planned);
    const char *name;
    double largest = 0;
    json_object_foreach (either, name, bps)
        largest += NOISE_SHARE * json_number_value(bps);
    json_object_foreach (either, name, bps) {
        double planned = load_in(p->planned, name), now = load_in(present, name);
        if (fabs(now - planned) <= fmax(largest, threshold * planned))
            continue;
        largest = fabs(now - planned);
        json_decref(change);
        change = json_pack("{so ss so so}", "pop", json_of_text(pop), "class", name, "planned_bps",
                           json_of_number(planned), "load_bps", json_of_number(now));
    }
    json_decref(either);
    json_decref(present);
    return change;
}

void plans_loads_mark(plans_loads *l)
{
    for (size_t i = 0; i < l->names.count; i++) {
        json_t *present = present_loads(&l->pops[i]);
        json_decref(l->pops[i].planned);
        l->pops[i].planned = present;
    }
}

void plans_loads_save(const plans_loads *l, store *db)
{
    for (size_t i = 0; i < l->names.count; i++) {
        char *text = json_dumps(l->pops[i].planned, JSON_COMPACT);
        if (text)
            store_save_planned_loads(db, l->names.items[i], text);
        free(text);
    }
}
