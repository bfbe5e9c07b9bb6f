#include "collector/report/warnings.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"

units_text warnings_zone_text(double zone_s)
{
    units_text zone;
    int minutes = (int)(fabs(zone_s) / 60);
    snprintf(zone.text, sizeof zone.text, "%c%02d:%02d", zone_s < 0 ? '-' : '+', minutes / 60,
             minutes % 60);
    return zone;
}

/* Each gives the text for the caller to free, or NULL if all is well. */
typedef char *warning_fn(const fleet_cache *c, const fleet_clock *fleet);

static char *unreadable(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    const log_quality *q = &c->server.quality;
    return quality_reads_nothing(q) ? quality_skipping_warning(q) : NULL;
}

static char *skipping(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    const log_quality *q = &c->server.quality;
    return quality_reads_nothing(q) ? NULL : quality_skipping_warning(q);
}

static char *other_class(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    return quality_other_warning(&c->server.quality);
}

/* Lines that cannot be read say nothing of the clock. */
static char *wrong_clock(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    if (!c->clock.ahead_s || quality_reads_nothing(&c->server.quality))
        return NULL;
    const char *way = c->clock.ahead_s > 0 ? "ahead" : "behind";
    units_text by = units_duration(fabs(c->clock.ahead_s));
    units_text zone = warnings_zone_text(c->clock.zone_s);
    if (c->clock.zone_s)
        return mem_printf("Its log is %s %s, as local time in UTC%s would be. Give its agent "
                          "--time-zone %s, or set the server's clock.",
                          by.text, way, zone.text, zone.text);
    return mem_printf("Its log is %s %s. Set the server's clock%s.", by.text, way,
                      c->clock.ahead_s < 0 ? ", unless it is replaying an old log" : "");
}

static char *doubled_name(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    if (c->total.servers < 2 || !*c->server.name)
        return NULL;
    return mem_printf("%lld agents send different requests under this name, and their caches are "
                      "added up. Give each its own --server.",
                      (long long)c->total.servers);
}

static char *doubted(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    if (!c->server.doubted)
        return NULL;
    return mem_printf("%s of its snapshots had a wrong time, and count nowhere. /v1/set-aside "
                      "lists them for two days.",
                      units_count((double)c->server.doubted).text);
}

static char *second_scan(const fleet_cache *c, const fleet_clock *fleet)
{
    if (!c->server.rescanned_s || fleet->heard_s - c->server.rescanned_s > HOUR_S)
        return NULL;
    return mem_text("It sent the same lines a second time, and they count once. Keep its agent's "
                    "--state-dir from one start to the next.");
}

static char *no_size(const fleet_cache *c, const fleet_clock *fleet)
{
    (void)fleet;
    if (!(c->total.sums.is.requests > 0) || c->total.sums.is.cache_bytes > 0 ||
        c->total.sums.is.predicted_requests > 0)
        return NULL;
    return mem_text(
        "Its hit rate cannot be predicted. Log the cache status, or give its agent --cache-size.");
}

static const struct {
    const char *kind, *title;
    warning_fn *text;
} warnings[] = {
    {"unreadable", "Cannot read its log", unreadable},
    {"clock", "Wrong clock", wrong_clock},
    {"skipping", "Skipping lines", skipping},
    {"doubled_name", "Name used twice", doubled_name},
    {"doubted", "Snapshots set aside", doubted},
    {"second_scan", "Log read twice", second_scan},
    {"no_size", "No cache size", no_size},
    {"other_class", "Mostly unclassified", other_class},
};

json_t *warnings_json(const fleet_cache *server, const fleet_clock *fleet)
{
    json_t *list = json_array();
    for (size_t i = 0; i < COUNT_OF(warnings); i++) {
        char *text = warnings[i].text(server, fleet);
        if (text)
            json_array_append_new(list, json_pack("{ss ss ss}", "kind", warnings[i].kind, "title",
                                                  warnings[i].title, "text", text));
        free(text);
    }
    return list;
}
