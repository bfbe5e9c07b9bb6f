#include "collector/plan/place/problem.h"

#include <math.h>
#include <strings.h>

#include "core/base/mem.h"

#define EARTH_RADIUS_MILES 3958.8
#define MAX_MBPS 1e9

enum { POP_NAME, LATITUDE, LONGITUDE };
static const sheet_column pop_columns[] = {
    {"pop", "name"}, {"latitude", "lat"}, {"longitude", "lon|long|lng"}, {NULL}};

enum { POP, INGRESS, SOURCE, TRANSIT, MBPS, MISS_MBPS, DISK };
static const sheet_column flow_columns[] = {{"pop"},  {"ingress"},   {"source"},     {"transit"},
                                            {"mbps"}, {"miss_mbps"}, {"disk_bytes"}, {NULL}};

static bool read_pop_rows(const sheet *s, place_pops *pops, error *err)
{
    if (sheet_rows(s) > PLACE_MAX_POPS)
        return sheet_error(err, s, PLACE_MAX_POPS, POP_NAME,
                           "more than %d POPs. Plan one region at a time", PLACE_MAX_POPS);
    pops->points = mem_array(sheet_rows(s), sizeof *pops->points);
    for (size_t row = 0; row < sheet_rows(s); row++) {
        const char *name;
        if (!sheet_name(s, row, POP_NAME, &name, err) ||
            !sheet_number(s, row, LATITUDE, -90, 90, &pops->points[row].latitude, err) ||
            !sheet_number(s, row, LONGITUDE, -180, 360, &pops->points[row].longitude, err))
            return false;
        text_list_add(&pops->names, name);
    }
    return sheet_check_unique(s, POP_NAME, err);
}

bool place_read_pops(sheet_input input, place_pops *pops, notes *messages, error *err)
{
    AUTO(sheet) *s = sheet_open(input, pop_columns, messages, err);
    return s && read_pop_rows(s, pops, err);
}

void place_pops_clear(place_pops *pops)
{
    text_list_free(&pops->names);
    free(pops->points);
    *pops = (place_pops){0};
}

double place_air_miles(place_point a, place_point b)
{
    const double radians = M_PI / 180;
    double north = sin((b.latitude - a.latitude) * radians / 2);
    double east = sin((b.longitude - a.longitude) * radians / 2);
    double haversine =
        north * north + cos(a.latitude * radians) * cos(b.latitude * radians) * east * east;
    return 2 * EARTH_RADIUS_MILES * asin(sqrt(fmin(haversine, 1)));
}

bool place_read_transit(const sheet *s, size_t row, size_t column, double *transit, error *err)
{
    static const char *const kinds[] = {"customer", "peer", "provider"};
    const char *cell = sheet_cell(s, row, column);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (strcasecmp(cell, kinds[i]) == 0) {
            *transit = (double)i - 1;
            return true;
        }
    return (sheet_number(s, row, column, -1, 1, transit, err) && *transit == round(*transit)) ||
           sheet_error(err, s, row, column,
                       "'%.80s' is no kind of neighbour. Write 1 or provider, 0 or peer, -1 or "
                       "customer",
                       cell);
}

size_t place_source_index(place_problem *p, const char *name)
{
    const json_t *known = json_object_get(p->source_indexes, name);
    if (known)
        return (size_t)json_integer_value(known);
    if (!p->source_indexes)
        p->source_indexes = json_object();
    json_object_set_new_nocheck(p->source_indexes, name,
                                json_integer((json_int_t)p->sources.count));
    text_list_add(&p->sources, name);
    return p->sources.count - 1;
}

void place_add_pair(place_problem *p, place_pair pair, const place_size *sizes, size_t count)
{
    pair.first_size = p->size_count;
    pair.size_count = count;
    *MEM_PUSH(p->pairs, p->pair_count) = pair;
    for (size_t i = 0; i < count; i++)
        *MEM_PUSH(p->sizes, p->size_count) = sizes[i];
}

void place_problem_clear(place_problem *p)
{
    text_list_free(&p->sources);
    json_decref(p->source_indexes);
    free(p->pairs);
    free(p->sizes);
    *p = (place_problem){p->pops};
}

typedef struct {
    size_t row, pop, ingress, source;
    double transit, mbps, miss_mbps, disk_bytes;
} flow_row;

typedef struct {
    const sheet *s;
    place_problem *p;
    json_t *pop_indexes; /* a hash table of the names that were looked up */
} flow_reader;

static bool read_pop(flow_reader *r, size_t row, size_t column, size_t *pop, error *err)
{
    const char *name = sheet_cell(r->s, row, column);
    const json_t *known = json_object_get(r->pop_indexes, name);
    *pop = (size_t)json_integer_value(known);
    if (known)
        return true;
    if (!sheet_lookup(r->s, row, column, &r->p->pops->names, "POP", pop, err))
        return false;
    json_object_set_new(r->pop_indexes, name, json_integer((json_int_t)*pop));
    return true;
}

static bool read_row(flow_reader *r, size_t row, flow_row *f, error *err)
{
    const char *source;
    f->row = row;
    if (!read_pop(r, row, POP, &f->pop, err) || !read_pop(r, row, INGRESS, &f->ingress, err) ||
        !sheet_name(r->s, row, SOURCE, &source, err) ||
        !place_read_transit(r->s, row, TRANSIT, &f->transit, err) ||
        !sheet_number(r->s, row, MBPS, 0, MAX_MBPS, &f->mbps, err) ||
        !sheet_number(r->s, row, MISS_MBPS, 0, MAX_MBPS, &f->miss_mbps, err) ||
        !sheet_size(r->s, row, DISK, &f->disk_bytes, err))
        return false;
    if (f->miss_mbps > f->mbps)
        return sheet_error(err, r->s, row, MISS_MBPS,
                           "%g is more than the row's mbps, %g. Write the part of it that would "
                           "still miss",
                           f->miss_mbps, f->mbps);
    f->source = place_source_index(r->p, source);
    return true;
}

COMPARATOR(by_route, flow_row, ASCENDING(pop), ASCENDING(source), ASCENDING(ingress),
           ASCENDING(transit));
COMPARATOR(by_route_then_row, flow_row, by_route(a, b), ASCENDING(row));

static void sum_pairs(place_problem *p, const flow_row *rows, size_t count)
{
    for (const flow_row *f = rows; f < rows + count;) {
        place_pair pair = {f->pop, f->source};
        place_size size = {0, 1};
        for (; f < rows + count && f->pop == pair.pop && f->source == pair.source; f++) {
            double miles = place_air_miles(p->pops->points[f->pop], p->pops->points[f->ingress]);
            place_flow unit = place_flow_of(1e6, miles, f->transit);
            place_flow_add(&pair.traffic, unit, f->mbps);
            place_flow_add(&pair.hits, unit, f->mbps - f->miss_mbps);
            size.disk_bytes += f->disk_bytes;
        }
        pair.load_bps = round(pair.traffic.bps);
        place_add_pair(p, pair, &size, 1);
    }
}

static void warn_of_repeats(const sheet *s, const flow_row *rows, notes *messages)
{
    for (size_t i = 1; i < sheet_rows(s); i++)
        if (by_route(&rows[i - 1], &rows[i]) == 0) {
            notes_warn(
                messages,
                "%s:%zu: the same POP, ingress, source and transit as line %zu. Such rows are "
                "summed; remove one if it is a duplicate",
                sheet_path(s), sheet_line(s, rows[i].row), sheet_line(s, rows[i - 1].row));
            return;
        }
}

bool place_read_flows(sheet_input input, place_problem *p, notes *messages, error *err)
{
    AUTO(sheet) *s = sheet_open(input, flow_columns, messages, err);
    if (!s)
        return false;
    json_auto_t *pop_indexes = json_object();
    flow_reader r = {s, p, pop_indexes};
    AUTO_FREE flow_row *rows = mem_array(sheet_rows(s), sizeof *rows);
    for (size_t row = 0; row < sheet_rows(s); row++)
        if (!read_row(&r, row, &rows[row], err))
            return false;
    mem_sort(rows, sheet_rows(s), sizeof *rows, by_route_then_row);
    warn_of_repeats(s, rows, messages);
    sum_pairs(p, rows, sheet_rows(s));
    return true;
}
