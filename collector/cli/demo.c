/* `cacheprint demo`: the whole pipeline on one machine, with the commands that a user would type.
 */
#include <math.h>
#include <time.h>

#include "collector/commands/command.h"
#include "collector/demo/fleet.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { PLAIN_DAYS = 2, SERVED_DAYS = 7, INCIDENT_HOURS = 14, STALE_S = 3 * 3600 };

/* Each made-up site's share of the cache: they are of two generations of hardware. */
static const double site_cache_shares[] = {0.05, 0.05, 0.45, 0.45};
enum { SITES = COUNT_OF(site_cache_shares) };

typedef struct {
    bool serve;
    const char *listen, *format, *class_by, *cache_size;
} settings;

#define AT(field) offsetof(settings, field)

static const option_spec options[] = {
    {"serve", OPTION_FLAG, AT(serve),
     .help =
         "Serve the dashboard until Ctrl-C. With no log it shows a week that has one incident."},
    {"listen", OPTION_TEXT, AT(listen), "HOST:PORT", NULL,
     "Where the collector listens: by default 127.0.0.1:9380 with --serve, else any free port."},
    {"format", OPTION_TEXT, AT(format), "FORMAT", NULL, "The log's format, as for scan."},
    {"class-by", OPTION_TEXT, AT(class_by), "RULE", NULL, "What makes a class, as for scan."},
    {"cache-size", OPTION_TEXT, AT(cache_size), "SIZE", NULL,
     "The size of the cache that wrote the log."},
    {NULL},
};

static void add_flag(text_list *flags, const char *name, const char *value)
{
    if (!value)
        return;
    text_list_add(flags, name);
    text_list_add(flags, value);
}

static bool ship_own_logs(fleet *f, const command_call *call, error *err)
{
    const settings *s = call->settings;
    AUTO(text_list) flags = {0};
    text_list_add(&flags, "--from-start");
    for (size_t i = 0; i < call->subject.operands.count; i++)
        add_flag(&flags, "--input", call->subject.operands.items[i]);
    add_flag(&flags, "--format", s->format);
    add_flag(&flags, "--class-by", s->class_by);
    add_flag(&flags, "--cache-size", s->cache_size);
    printf("An agent reads your log and ships it to the collector.\n");
    return fleet_run_agent(f, network_pops[0].name, &flags, err);
}

static bool ship_synthetic_logs(fleet *f, bool serve, error *err)
{
    int days = serve ? SERVED_DAYS : PLAIN_DAYS;
    /* Logs that had only just ended would pass for live ones whose agents have fallen silent. */
    int64_t midnight_s = (time(NULL) - STALE_S) / DAY_S * DAY_S;
    network_span span = {midnight_s - days * DAY_S, midnight_s,
                         serve ? midnight_s - INCIDENT_HOURS * 3600 : 0};
    /* The least memory makes the agents sample this light traffic, as they do a real server's, and
     * so the curves have error bands. */
    const char *memory = serve ? "512KiB" : "8MiB";
    for (const network_pop *pop = network_pops; pop->name; pop++) {
        printf("POP %s: %d agents read %d days of synthetic logs, from caches of %s.\n", pop->name,
               NETWORK_SERVERS, days, units_bytes(pop->cache_bytes).text);
        if (!fleet_run_pop(f, pop, span, memory, err))
            return false;
    }
    return true;
}

/* The tables that the planners read. */
typedef struct {
    const char *sites, *pops, *ingress;
    double cache_bytes, site_bps;
    text_list classes;
} tables;

static double field(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

/* Makes up sites that the first POP's traffic would load to 45%, with its cache or a fifth of its
 * footprint divided among them. */
static bool size_sites(fleet *f, tables *t, error *err)
{
    AUTO_FREE char *path = mem_printf("/v1/curve?pop=%s", network_pops[0].name);
    json_auto_t *answer = fleet_get(f, path, err);
    if (!answer)
        return false;
    double seconds = fmax(1, field(answer, "until") - field(answer, "from"));
    double cache_bytes = field(answer, "cache_bytes");
    t->site_bps = ceil(fmax(1, 8 * field(answer, "bytes")) / seconds / 0.45 / SITES);
    t->cache_bytes = cache_bytes > 0 ? cache_bytes : field(answer, "footprint_bytes") / 5 + 1;
    const json_t *classes = json_object_get(answer, "classes");
    for (size_t i = 0; i < json_array_size(classes); i++)
        text_list_add(&t->classes,
                      json_string_value(json_object_get(json_array_get(classes, i), "class")));
    return true;
}

static void add_pop_row(buffer *table, const network_pop *pop)
{
    buffer_printf(table, "%s,%g,%g\n", pop->name, pop->latitude, pop->longitude);
}

static bool write_tables(fleet *f, bool one_pop, tables *t, error *err)
{
    AUTO(buffer) sites = {0}, pops = {0}, ingress = {0};
    buffer_printf(&sites, "site,cache_bytes,capacity_bps\n");
    for (int i = 0; i < SITES; i++)
        buffer_printf(&sites, "site%d,%.0f,%.0f\n", i + 1,
                      ceil(site_cache_shares[i] * t->cache_bytes), t->site_bps);
    buffer_printf(&pops, "pop,latitude,longitude\n");
    for (const network_pop *pop = network_pops; pop->name && (pop == network_pops || !one_pop);
         pop++)
        add_pop_row(&pops, pop);
    add_pop_row(&pops, &network_ingress);
    buffer_printf(&ingress, "class,ingress,transit\n*,%s,provider\n", network_ingress.name);
    t->sites = fleet_write(f, "sites.csv", sites.data, err);
    t->pops = fleet_write(f, "pops.csv", pops.data, err);
    t->ingress = fleet_write(f, "ingress.csv", ingress.data, err);
    return t->sites && t->pops && t->ingress;
}

#define SHOW(f, err, ...) fleet_show(f, (const char *const[]){__VA_ARGS__, NULL}, err)

static bool print_answers(fleet *f, bool one_pop, const tables *t, error *err)
{
    const char *url = fleet_url(f), *pop = network_pops[0].name;
    printf("\n== What would each cache size get?\n");
    if (!(one_pop ? SHOW(f, err, "curve", url) : SHOW(f, err, "curve", url, "--pop", pop)))
        return false;
    if (!one_pop) {
        printf("\n== Does the whole fleet get what is predicted?\n");
        if (!SHOW(f, err, "curve", url, "--as-deployed"))
            return false;
    }
    printf("\n== Which traffic belongs on which site? Suppose %d sites of %s, with caches of %s or "
           "%s.\n",
           SITES, units_bps(t->site_bps).text,
           units_bytes(site_cache_shares[0] * t->cache_bytes).text,
           units_bytes(site_cache_shares[SITES - 1] * t->cache_bytes).text);
    if (!SHOW(f, err, "provision", url, "--pop", pop, "--sites", t->sites, "--fit-peak",
              "--headroom"))
        return false;
    printf("\n== Where does a forward cache pay? Suppose that the traffic enters at %s",
           network_ingress.name);
    printf(one_pop ? " and is served at %s.\n" : ".\n", pop);
    return SHOW(f, err, "place", url, "--pops", t->pops, "--ingress", t->ingress);
}

/* Today every site takes an even share of every class, as behind a plain hash. */
static bool write_today(fleet *f, const tables *t, error *err)
{
    AUTO(buffer) today = {0};
    buffer_printf(&today, "class,site,share\n");
    for (size_t c = 0; c < t->classes.count; c++) {
        for (int site = 1; site <= SITES; site++) {
            buffer_printf(&today, "\"");
            for (const char *letter = t->classes.items[c]; *letter; letter++)
                buffer_printf(&today, *letter == '"' ? "\"%c" : "%c", *letter);
            buffer_printf(&today, "\",site%d,%g\n", site, 1.0 / SITES);
        }
    }
    return fleet_write(f, "today.csv", today.data, err);
}

static bool serve(fleet *f, bool own, const tables *t, error *err)
{
    printf("The collector looks for drift, and makes its plans.\n");
    /* The synthetic traffic is light, so it gets servers to scale. */
    const char *servers = own ? "" : ", server-mbps: 50, server-disk: 200GB, server-cost: 250";
    AUTO_FREE char *config =
        mem_printf("provision: {sites: sites.csv, today: today.csv, pop: %s, headroom: true}\n"
                   "place: {pops: pops.csv, ingress: ingress.csv%s}\n",
                   network_pops[0].name, servers);
    bool ok = fleet_settle(f, "drift", err) && write_today(f, t, err) &&
              fleet_configure(f, config, err) && fleet_await_run(f, "provision", err) &&
              fleet_await_run(f, "place", err);
    if (ok)
        printf("\nThe dashboard is at %s/ until Ctrl-C.\n", fleet_url(f));
    return ok && fleet_serve(f, err);
}

static bool answer(const command_call *call, report *out, error *err)
{
    (void)out;
    const settings *s = call->settings;
    bool own = call->subject.operands.count > 0;
    if (!own && (s->format || s->class_by || s->cache_size))
        return error_usage(err, "--format, --class-by and --cache-size describe your own log. Name "
                                "it: cacheprint demo access.log");
    fleet *f = fleet_start(s->listen  ? s->listen
                           : s->serve ? "127.0.0.1:9380"
                                      : "127.0.0.1:0",
                           err);
    if (!f)
        return false;
    printf("A collector listens on %s.\n", fleet_url(f));
    tables t = {0};
    bool ok = (own ? ship_own_logs(f, call, err) : ship_synthetic_logs(f, s->serve, err)) &&
              fleet_settle(f, "upkeep", err) && size_sites(f, &t, err) &&
              write_tables(f, own, &t, err) &&
              (s->serve ? serve(f, own, &t, err) : print_answers(f, own, &t, err));
    text_list_free(&t.classes);
    fleet_free(f);
    return ok;
}

const command demo_command = {
    .name = "demo",
    .operands = "[LOG]...",
    .summary = "Run agents and a collector on synthetic logs or your own, and show the answers.",
    .traits = COMMAND_OPERANDS,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
