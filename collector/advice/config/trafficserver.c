#include "collector/advice/config/dialect.h"

static void write_limits(config_writer *w)
{
    const cache_model *m = w->model;
    if (config_has(w, ACTION_MAX_OBJECT)) {
        CONFIG_LINE(w, "# In records.config:");
        CONFIG_LINE(w, "CONFIG proxy.config.cache.max_doc_size INT %.0f", m->max_object_bytes);
    }
    if (config_has(w, ACTION_KEYS) && m->cache_bytes > 0) {
        CONFIG_LINE(w, "# In records.config. This empties the cache:");
        CONFIG_LINE(w, "CONFIG proxy.config.cache.min_average_object_size INT %.0f",
                    fmax(512, m->cache_bytes / m->max_keys));
    }
    if (config_has(w, ACTION_SIZE)) {
        CONFIG_LINE(w, "# In storage.config, with your own path. This empties the cache:");
        CONFIG_LINE(w, "/var/cache/trafficserver %.0fM", ceil(config_cache_bytes(w) / 0x1p20));
    }
    if (config_has(w, ACTION_URL_HASHING)) {
        CONFIG_LINE(w, "# In parent.config on the balancer, with your caches' addresses:");
        CONFIG_LINE(
            w,
            "dest_domain=. parent=\"192.0.2.1:8080;192.0.2.2:8080\" round_robin=consistent_hash");
    }
    if (config_has(w, ACTION_SHIELD)) {
        CONFIG_LINE(w, "# In parent.config on each cache, with the shield's address:");
        CONFIG_LINE(w, "dest_domain=. parent=\"192.0.2.9:8080\"");
    }
}

/* The plugin takes one pattern for the host, so it merges the mirrors of one site. */
static void write_key(config_writer *w)
{
    AUTO_FREE char *dropped = config_dropped_pattern(w);
    CONFIG_LINE(w, "# In plugin.config:");
    buffer_printf(&w->out, "cachekey.so --uri-type=pristine");
    if (dropped)
        buffer_printf(&w->out, " --exclude-match-params=^(%s)$", dropped);
    if (w->keys->sorts_params)
        buffer_printf(&w->out, " --sort-params=true");
    for (size_t id = 1; id <= w->target->names->hosts.texts.count; id++) {
        AUTO_FREE char *mirrors = config_mirrors_pattern(w, id);
        AUTO_FREE char *site =
            mirrors ? config_pattern(name_table_text(&w->target->names->hosts, id)) : NULL;
        if (mirrors) {
            buffer_printf(&w->out, " --capture-prefix=/^(?:(?:%s|%s):[0-9]+|(.*))()$/site$1/", site,
                          mirrors);
            break;
        }
    }
    CONFIG_LINE(w, "%s", "");
}

static void write_ttl(config_writer *w, const action *a)
{
    AUTO_FREE char *pattern = config_scope_pattern(&a->scope, true);
    CONFIG_LINE(w, "# In cache.config:");
    CONFIG_LINE(w, "url_regex=%s %s=%s", pattern,
                a->kind == ACTION_CACHEABLE ? "ttl-in-cache" : "revalidate",
                config_duration(a->value).text);
}

const config_dialect trafficserver_dialect = {write_key, write_ttl, write_limits};
