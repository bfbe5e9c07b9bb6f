/* For a hosted CDN, or a server that is not known: the names of the settings, as comments. */
#include "collector/advice/config/dialect.h"
#include "core/base/units.h"

typedef struct {
    const char *format; /* a word of its log format's names */
    const char *key, *sort, *ttl, *shield;
} provider;

static const provider providers[] = {
    {"cloudfront", "CloudFront, cache policy, Cache key settings, Query strings",
     "CloudFront, a function on the viewer request", "CloudFront, cache policy, Minimum TTL",
     "CloudFront, Origin Shield"},
    {"cloudflare", "Cloudflare, Cache Rules, Cache key", "Cloudflare, Query String Sort",
     "Cloudflare, Cache Rules, Edge TTL", "Cloudflare, Tiered Cache"},
    {"akamai", "Akamai, Cache Key Query Parameters", "Akamai, Cache Key Query Parameters",
     "Akamai, Caching, Max-age", "Akamai, Tiered Distribution"},
    {"bunny", "Bunny, Caching, Vary Cache, URL Query String", "Bunny, Caching, Query String Sort",
     "Bunny, Caching, Cache Expiration Time", "Bunny, Origin Shield"},
    {"", "Cache key", "Cache key", "TTL", "Shield"},
};

static const provider *provider_of(const config_writer *w)
{
    const provider *p = providers;
    while (!strstr(w->target->format ? w->target->format : "", p->format))
        p++;
    return p;
}

static void write_limits(config_writer *w)
{
    const cache_model *m = w->model;
    if (config_has(w, ACTION_IDLE_EXPIRY))
        CONFIG_LINE(w, "# Keep an unused object for %s", config_duration(m->idle_expiry_s).text);
    if (config_has(w, ACTION_ADMISSION))
        CONFIG_LINE(w, "# Store an object on use %d", (int)m->min_uses);
    if (config_has(w, ACTION_MAX_OBJECT))
        CONFIG_LINE(w, "# Store objects of up to %s", units_bytes(m->max_object_bytes).text);
    if (config_has(w, ACTION_KEYS))
        CONFIG_LINE(w, "# Make room for %s keys", units_count(m->max_keys).text);
    if (config_has(w, ACTION_SLICE))
        CONFIG_LINE(w, "# Fetch and store objects in slices of %s",
                    units_bytes(m->slice_bytes).text);
    if (config_has(w, ACTION_POLICY))
        CONFIG_LINE(w, "# Eviction policy: %s", m->eviction.name);
    if (config_has(w, ACTION_SIZE))
        CONFIG_LINE(w, "# Cache size: %s", units_bytes(m->cache_bytes).text);
    if (config_has(w, ACTION_URL_HASHING))
        CONFIG_LINE(w, "# Load balancer: choose the cache by a consistent hash of the URL");
    if (config_has(w, ACTION_SHIELD))
        CONFIG_LINE(w, "# %s: on", provider_of(w)->shield);
}

static void write_key(config_writer *w)
{
    const char *setting = provider_of(w)->key;
    AUTO_FREE char *dropped = config_dropped_pattern(w);
    if (dropped)
        CONFIG_LINE(w, "# %s: all query parameters except %s", setting, dropped);
    if (w->keys->sorts_params)
        CONFIG_LINE(w, "# %s: sort the query parameters", provider_of(w)->sort);
    if (w->keys->folds_case && config_has(w, ACTION_NORMALISE_KEY))
        CONFIG_LINE(w, "# %s: the host in lower case", setting);
    for (size_t id = 1; id <= w->target->names->hosts.texts.count; id++) {
        AUTO_FREE char *mirrors = config_mirrors_pattern(w, id);
        if (mirrors)
            CONFIG_LINE(w, "# %s: %s in place of %s", setting,
                        name_table_text(&w->target->names->hosts, id), mirrors);
    }
}

static void write_ttl(config_writer *w, const action *a)
{
    AUTO_FREE char *pattern = config_scope_pattern(&a->scope, false);
    CONFIG_LINE(w, "# %s: %s for %s that match %s%s", provider_of(w)->ttl,
                config_duration(a->value).text, a->scope.kind == SCOPE_HOSTS ? "hosts" : "paths",
                pattern, a->kind == ACTION_CACHEABLE ? ", whatever the origin's headers say" : "");
}

const config_dialect hosted_dialect = {write_key, write_ttl, write_limits};
