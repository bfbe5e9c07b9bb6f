#include "collector/demo/network.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"

const network_pop network_pops[] = {
    {"sea", 47.6, -122.3, 1.0, 4, 100e9},
    {"dal", 32.8, -96.8, 0.7, 2, 100e9},
    {"bos", 42.4, -71.1, 0.4, 1, 50e9},
    {NULL},
};

const network_pop network_ingress = {"nyc", 40.7, -74.0};

/* Popularity follows Zipf's law, and sizes are lognormal. */
typedef struct {
    const char *name;
    double requests_per_s, objects, skew, median_bytes, sigma;
    double incident_growth; /* of the catalogue */
} traffic_class;

static const traffic_class classes[] = {
    {"web", 0.4, 100000, 0.95, 400e3, 1.3, 1},
    {"image", 0.3, 100000, 0.8, 2e6, 1.0, 1},
    {"video", 0.5, 12000, 0.85, 40e6, 0.4, 4},
    {"download", 0.15, 4000, 1.1, 80e6, 0.6, 1},
};

#define CLASS_COUNT COUNT_OF(classes)
#define DAILY_AMPLITUDE 0.6

/* Objects are numbered. Those that a server holds form a ring through the server's own node, most
 * recently used first. */
typedef struct {
    uint32_t newer, older;
    uint32_t bytes; /* 0 unless it is held */
} node;

typedef struct {
    node *nodes; /* the servers' first, then the objects' */
    double held_bytes[NETWORK_SERVERS], cache_bytes;
} caches;

static void unlink_node(node *nodes, uint32_t at)
{
    nodes[nodes[at].newer].older = nodes[at].older;
    nodes[nodes[at].older].newer = nodes[at].newer;
}

static bool hits(caches *c, uint32_t server, uint32_t object, uint32_t bytes)
{
    node *nodes = c->nodes;
    uint32_t at = NETWORK_SERVERS + object;
    bool held = nodes[at].bytes > 0;
    if (held)
        unlink_node(nodes, at);
    else
        c->held_bytes[server] += bytes;
    nodes[at] = (node){server, nodes[server].older, bytes};
    nodes[nodes[server].older].newer = at;
    nodes[server].older = at;
    while (c->held_bytes[server] > c->cache_bytes) {
        uint32_t oldest = nodes[server].newer;
        unlink_node(nodes, oldest);
        c->held_bytes[server] -= nodes[oldest].bytes;
        nodes[oldest].bytes = 0;
    }
    return held;
}

static uint32_t size_of(const traffic_class *c, uint64_t object)
{
    double radius = sqrt(-2 * log(1 - random_unit(&object)));
    double normal = radius * cos(2 * M_PI * random_unit(&object));
    return (uint32_t)fmin(1e9, 1 + c->median_bytes * exp(c->sigma * normal));
}

static uint32_t pick_rank(uint64_t *random, double objects, double skew)
{
    double power = 1 - skew;
    return (uint32_t)pow(1 + random_unit(random) * (pow(objects, power) - 1), 1 / power) - 1;
}

static size_t pick_class(uint64_t *random, double requests_per_s)
{
    double left = random_unit(random) * requests_per_s;
    size_t c = 0;
    for (; c + 1 < CLASS_COUNT && left >= classes[c].requests_per_s; c++)
        left -= classes[c].requests_per_s;
    return c;
}

bool network_write_logs(const network_pop *pop, network_span span, FILE *const *logs)
{
    uint32_t first_object[CLASS_COUNT], object_count = 0;
    double requests_per_s = 0;
    for (size_t c = 0; c < CLASS_COUNT; c++) {
        first_object[c] = object_count;
        object_count += (uint32_t)(classes[c].objects * classes[c].incident_growth);
        requests_per_s += classes[c].requests_per_s;
    }
    caches real = {mem_array(NETWORK_SERVERS + object_count, sizeof(node)), {0}, pop->cache_bytes};
    bool ok = true;
    for (uint32_t server = 0; server < NETWORK_SERVERS; server++) {
        real.nodes[server] = (node){server, server};
        ok &= fputs("time,key,size,class,cache_status\n", logs[server]) >= 0;
    }
    uint64_t random = (uint64_t)(pop - network_pops) + 1;
    double peak_per_s = (1 + DAILY_AMPLITUDE) * pop->load * requests_per_s, elapsed_s = 0;
    while (ok) {
        elapsed_s -= log(1 - random_unit(&random)) / peak_per_s;
        double time_s = (double)span.from_s + elapsed_s;
        if (time_s + 0.001 >= (double)span.until_s)
            break;
        double hours = fmod(time_s, 86400) / 3600 - pop->peak_hour;
        if (random_unit(&random) * (1 + DAILY_AMPLITUDE) >
            1 + DAILY_AMPLITUDE * cos(M_PI * hours / 12))
            continue;
        size_t c = pick_class(&random, requests_per_s);
        bool grown = pop == network_pops && span.incident_s && time_s >= (double)span.incident_s;
        uint32_t rank =
            pick_rank(&random, classes[c].objects * (grown ? classes[c].incident_growth : 1),
                      classes[c].skew);
        uint32_t object = first_object[c] + rank, bytes = size_of(&classes[c], object);
        uint32_t server = (uint32_t)random_scale(random_mix(object), NETWORK_SERVERS);
        const char *status = hits(&real, server, object, bytes) ? "HIT" : "MISS";
        if (time_s >= (double)span.logged_from_s)
            ok = fprintf(logs[server], "%.3f,/%s/%" PRIu32 ",%" PRIu32 ",%s,%s\n", time_s,
                         classes[c].name, rank, bytes, classes[c].name, status) > 0;
    }
    free(real.nodes);
    return ok;
}
