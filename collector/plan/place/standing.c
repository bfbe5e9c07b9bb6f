#include "collector/plan/place/standing.h"

#include <math.h>

#include "core/base/json.h"

static const json_t *pop_of(const json_t *standing, const char *name)
{
    return json_object_get(json_object_get(standing, "pops"), name);
}

static double servers_of(const json_t *pop)
{
    return json_number_value(json_object_get(pop, "servers"));
}

static json_t *disks_of(const json_t *pop)
{
    return json_object_get(pop, "disk_bytes");
}

json_t *place_standing_of(const place_problem *p, const place_plan *plan)
{
    char *const *names = p->pops->names.items;
    json_t *pops = json_object();
    for (size_t pop = 0; pop < p->pops->names.count; pop++)
        if (plan->servers[pop] > 0)
            json_object_set_new(
                pops, names[pop],
                json_pack("{so s{}}", "servers", json_of_number(plan->servers[pop]), "disk_bytes"));
    for (size_t i = 0; i < p->pair_count; i++) {
        const place_pair *pair = &p->pairs[i];
        if (plan->sizes[i])
            json_object_set_new(
                disks_of(json_object_get(pops, names[pair->pop])), p->sources.items[pair->source],
                json_of_number(round(place_size_of(p, pair, plan->sizes[i])->disk_bytes)));
    }
    return json_pack("{si so}", "version", 1, "pops", pops);
}

/* Reads the pair's curve between its points. */
static double share_at(const place_problem *p, const place_pair *pair, double disk_bytes)
{
    place_size below = {0};
    for (size_t size = 1; size <= pair->size_count; size++) {
        place_size above = *place_size_of(p, pair, size);
        if (above.disk_bytes > disk_bytes)
            return below.share + (above.share - below.share) * (disk_bytes - below.disk_bytes) /
                                     (above.disk_bytes - below.disk_bytes);
        below = above;
    }
    return 1;
}

static double saving_at(const json_t *pop, const place_problem *p, const place_pair *first,
                        const place_pair *end, const place_prices *prices)
{
    double disk_bytes = 0, load_bps = 0, saving = 0;
    const char *source;
    json_t *disk;
    json_object_foreach (disks_of(pop), source, disk)
        disk_bytes += json_number_value(disk);
    double room = fmin(1, servers_of(pop) * prices->server_bytes / fmax(disk_bytes, 1));
    for (const place_pair *pair = first; pair < end; pair++) {
        disk = json_object_get(disks_of(pop), p->sources.items[pair->source]);
        if (!disk)
            continue;
        load_bps += pair->load_bps;
        saving +=
            share_at(p, pair, room * json_number_value(disk)) * place_flow_usd(pair->hits, prices);
    }
    return saving * fmin(1, servers_of(pop) * prices->server_bps / fmax(load_bps, 1));
}

place_score place_standing_score(const json_t *standing, const place_problem *p,
                                 const place_prices *prices)
{
    place_score score = {0};
    const text_list *names = &p->pops->names;
    const char *name;
    json_t *pop;
    json_object_foreach (json_object_get(standing, "pops"), name, pop) {
        score.servers += servers_of(pop);
        if (text_list_find(names, name) == names->count)
            score.lost_pop = name;
    }
    score.net_usd = -score.servers * prices->server_usd;
    for (size_t first = 0, end = 0; first < p->pair_count; first = end) {
        while (end < p->pair_count && p->pairs[end].pop == p->pairs[first].pop)
            end++;
        score.net_usd += saving_at(pop_of(standing, names->items[p->pairs[first].pop]), p,
                                   p->pairs + first, p->pairs + end, prices);
    }
    return score;
}

static json_t *sources_only_in(const json_t *pop, const json_t *other)
{
    json_t *names = json_array(), *disk;
    const char *source;
    json_object_foreach (disks_of(pop), source, disk)
        if (!json_object_get(disks_of(other), source))
            json_array_append_new(names, json_string(source));
    return names;
}

/* The sources whose disk has changed by more than a tenth. */
static json_t *resized_sources(const json_t *before, const json_t *after)
{
    json_t *names = json_array(), *disk;
    const char *source;
    json_object_foreach (disks_of(after), source, disk) {
        double was = json_number_value(json_object_get(disks_of(before), source));
        if (was > 0 && fabs(json_number_value(disk) - was) > 0.1 * was)
            json_array_append_new(names, json_string(source));
    }
    return names;
}

static void add_change(json_t *changes, const char *name, const json_t *before, const json_t *after)
{
    json_auto_t *started = sources_only_in(after, before),
                *stopped = sources_only_in(before, after);
    json_auto_t *resized = resized_sources(before, after);
    if (json_array_size(started) + json_array_size(stopped) + json_array_size(resized) ||
        servers_of(before) != servers_of(after))
        json_array_append_new(changes,
                              json_pack("{ss si si sO sO sO}", "pop", name, "servers_before",
                                        (int)servers_of(before), "servers", (int)servers_of(after),
                                        "start_caching", started, "stop_caching", stopped, "resize",
                                        resized));
}

json_t *place_standing_changes(const json_t *from, const json_t *to)
{
    json_t *changes = json_array(), *pop;
    const char *name;
    json_object_foreach (json_object_get(to, "pops"), name, pop)
        add_change(changes, name, pop_of(from, name), pop);
    json_object_foreach (json_object_get(from, "pops"), name, pop)
        if (!pop_of(to, name))
            add_change(changes, name, pop, NULL);
    return changes;
}
