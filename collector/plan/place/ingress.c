#include "collector/plan/place/ingress.h"

#include <math.h>
#include <string.h>

#include "core/base/json.h"
#include "core/base/mem.h"

#define NO_POP SIZE_MAX

enum { CLASS, INGRESS, TRANSIT, POP, SHARE };
static const sheet_column columns[] = {{"class", "source"},           {"ingress", .optional = true},
                                       {"transit", .optional = true}, {"pop", .optional = true},
                                       {"share", .optional = true},   {NULL}};

typedef struct place_route {
    char *class_name;
    size_t pop;     /* NO_POP for all */
    size_t ingress; /* NO_POP for the POP itself */
    double transit;
    double share; /* NAN if it was not given */
    size_t row;
} route;

static int order_of(const route *r, const char *class_name, size_t pop)
{
    int order = strcmp(r->class_name, class_name);
    return order ? order : COMPARE(r->pop, pop);
}

COMPARATOR(by_class_and_pop, route, order_of(a, b->class_name, b->pop), ASCENDING(row));

static bool read_route(const sheet *s, const place_pops *pops, route *r, error *err)
{
    const char *name;
    if (!sheet_name(s, r->row, CLASS, &name, err))
        return false;
    r->class_name = mem_text(name);
    const char *pop = sheet_cell(s, r->row, POP);
    return (!*sheet_cell(s, r->row, INGRESS) ||
            sheet_lookup(s, r->row, INGRESS, &pops->names, "POP", &r->ingress, err)) &&
           (!*pop || strcmp(pop, "*") == 0 ||
            sheet_lookup(s, r->row, POP, &pops->names, "POP", &r->pop, err)) &&
           (!*sheet_cell(s, r->row, TRANSIT) ||
            place_read_transit(s, r->row, TRANSIT, &r->transit, err)) &&
           (!*sheet_cell(s, r->row, SHARE) || sheet_number(s, r->row, SHARE, 0, 1, &r->share, err));
}

/* Rows without a share split evenly what the others leave. */
static bool normalize_shares(const sheet *s, route *first, route *end, error *err)
{
    double given = 0, blanks = 0;
    for (const route *r = first; r < end; r++) {
        blanks += isnan(r->share) ? 1 : 0;
        given += isnan(r->share) ? 0 : r->share;
    }
    if (given > 1.015 || (!blanks && given < 0.985))
        return sheet_error(err, s, end[-1].row, SHARE,
                           "the shares of '%.80s' add up to %g. Make them add up to 1",
                           first->class_name, given);
    double whole = blanks ? fmax(given, 1) : given;
    for (route *r = first; r < end; r++)
        r->share = (isnan(r->share) ? (whole - given) / blanks : r->share) / whole;
    return true;
}

bool place_read_ingress(sheet_input input, const place_pops *pops, place_ingress *t,
                        notes *messages, error *err)
{
    AUTO(sheet) *s = sheet_open(input, columns, messages, err);
    if (!s)
        return false;
    *t = (place_ingress){pops, mem_array(sheet_rows(s), sizeof *t->routes), sheet_rows(s)};
    bool ok = sheet_has(s, INGRESS) || sheet_has(s, TRANSIT) ||
              sheet_error(err, s, 0, INGRESS, "missing. Say where each class enters the network");
    for (size_t row = 0; ok && row < t->count; row++) {
        t->routes[row] = (route){NULL, NO_POP, NO_POP, 1, NAN, row};
        ok = read_route(s, pops, &t->routes[row], err);
    }
    if (ok)
        mem_sort(t->routes, t->count, sizeof *t->routes, by_class_and_pop);
    for (route *first = t->routes, *end = first; ok && first < t->routes + t->count; first = end) {
        while (end < t->routes + t->count && !order_of(end, first->class_name, first->pop))
            end++;
        ok = normalize_shares(s, first, end, err);
    }
    return ok;
}

void place_ingress_clear(place_ingress *table)
{
    for (size_t i = 0; i < table->count; i++)
        free(table->routes[i].class_name);
    free(table->routes);
}

/* Sums the rows of exactly that class and `row_pop`. */
static place_flow flow_by_rows(const place_ingress *t, const char *class_name, size_t row_pop,
                               size_t pop)
{
    size_t low = BISECT(i, 0, t->count, order_of(&t->routes[i], class_name, row_pop) >= 0);
    place_flow sum = {0};
    for (; low < t->count && !order_of(&t->routes[low], class_name, row_pop); low++) {
        const route *r = &t->routes[low];
        double miles = place_air_miles(t->pops->points[pop],
                                       t->pops->points[r->ingress == NO_POP ? pop : r->ingress]);
        place_flow_add(&sum, place_flow_of(1, miles, r->transit), r->share);
    }
    return sum;
}

bool place_ingress_flow(const place_ingress *table, const char *class_name, size_t pop,
                        place_flow *unit)
{
    for (int i = 0; i < 4; i++) {
        *unit = flow_by_rows(table, i < 2 ? class_name : "*", i % 2 ? NO_POP : pop, pop);
        if (unit->bps > 0)
            return true;
    }
    *unit = place_flow_of(1, 0, 1);
    return false;
}

json_t *place_ingress_json(const place_ingress *table)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < table->count; i++) {
        const route *r = &table->routes[i];
        char *const *names = table->pops->names.items;
        json_array_append_new(
            rows, json_pack("{ss ss? si ss? so}", "class", r->class_name, "ingress",
                            r->ingress == NO_POP ? NULL : names[r->ingress], "transit",
                            (int)r->transit, "pop", r->pop == NO_POP ? NULL : names[r->pop],
                            "share", json_of_number(r->share)));
    }
    return rows;
}
