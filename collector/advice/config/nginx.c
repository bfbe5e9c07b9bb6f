#include "collector/advice/config/dialect.h"

enum { MOST_SORTED_PARAMS = 24 };

#define KEYS_PER_MIB 8000.0
#define USUAL_ZONE_MIB 10

static void write_cache_path(config_writer *w)
{
    const cache_model *m = w->model;
    bool idle = config_has(w, ACTION_IDLE_EXPIRY), keys = config_has(w, ACTION_KEYS);
    bool size = config_has(w, ACTION_SIZE);
    if (!idle && !keys && !size)
        return;
    CONFIG_LINE(w, "# In http, on your own proxy_cache_path line, change only:%s%s%s",
                keys ? " keys_zone's size" : "", size ? " max_size" : "", idle ? " inactive" : "");
    double zone_mib = m->max_keys > 0 ? m->max_keys / KEYS_PER_MIB : USUAL_ZONE_MIB;
    buffer_printf(&w->out, "proxy_cache_path /var/cache/nginx keys_zone=cache:%s",
                  config_size(fmax(0x1p15, ceil(zone_mib * 32) * 0x1p15)).text);
    if (m->cache_bytes > 0)
        buffer_printf(&w->out, " max_size=%s", config_size(config_cache_bytes(w)).text);
    if (m->idle_expiry_s > 0)
        buffer_printf(&w->out, " inactive=%s", config_duration(m->idle_expiry_s).text);
    CONFIG_LINE(w, ";");
}

static void write_limits(config_writer *w)
{
    const cache_model *m = w->model;
    write_cache_path(w);
    if (config_has(w, ACTION_ADMISSION)) {
        CONFIG_LINE(w, "# Beside proxy_cache, in place of any such line:");
        CONFIG_LINE(w, "proxy_cache_min_uses %d;", (int)m->min_uses);
    }
    if (config_has(w, ACTION_MAX_OBJECT)) {
        CONFIG_LINE(w, "# In http:");
        CONFIG_LINE(w, "map $upstream_http_content_length $is_too_large { \"~^[0-9]{%.0f}\" 1; }",
                    log10(m->max_object_bytes) + 1);
        CONFIG_LINE(w, "# Beside proxy_cache, in place of any other limit on the size:");
        CONFIG_LINE(w, "proxy_no_cache $is_too_large;");
    }
    if (config_has(w, ACTION_SLICE)) {
        CONFIG_LINE(w, "# Beside proxy_cache:");
        CONFIG_LINE(w, "slice %s;", config_size(m->slice_bytes).text);
        CONFIG_LINE(w, "proxy_set_header Range $slice_range;");
        if (!config_has(w, ACTION_DROP_PARAM) && !config_has(w, ACTION_NORMALISE_KEY))
            CONFIG_LINE(w, "proxy_cache_key $scheme%s$request_uri$slice_range;",
                        w->target->key_lacks_host ? "$proxy_host" : "$host");
    }
    if (config_has(w, ACTION_URL_HASHING)) {
        CONFIG_LINE(w, "# In http on the balancer, with your caches' addresses:");
        CONFIG_LINE(w, "upstream caches { hash $host$request_uri consistent; server 192.0.2.1; "
                       "server 192.0.2.2; }");
    }
    if (config_has(w, ACTION_SHIELD)) {
        CONFIG_LINE(w, "# In http on each cache, with the shield's address. Then proxy_pass to "
                       "http://shield:");
        CONFIG_LINE(w, "upstream shield { server 192.0.2.9; }");
    }
}

/* nginx has no loop, so each parameter has a line that takes it out, or that moves it to the end.
 */
static void write_params(config_writer *w)
{
    const name_table *names = &w->target->names->params;
    bool drops = false;
    for (size_t id = 1; id <= names->texts.count; id++) {
        AUTO_FREE char *name = config_pattern(name_table_text(names, id));
        if (w->keys->dropped[id])
            CONFIG_LINE(
                w,
                "if ($cache_uri ~ \"^([^?]*[?](?:.*&)?)%s=[^&]*&?(.*)\") { set $cache_uri $1$2; }",
                name);
        drops |= w->keys->dropped[id];
    }
    if (drops)
        CONFIG_LINE(w, "if ($cache_uri ~ \"^(.*)[?&]$\") { set $cache_uri $1; }");
    for (size_t id = 1, sorted = 0; w->keys->sorts_params && id <= names->texts.count; id++) {
        AUTO_FREE char *name = config_pattern(name_table_text(names, id));
        if (!w->keys->dropped[id] && sorted++ < MOST_SORTED_PARAMS)
            CONFIG_LINE(w,
                        "if ($cache_uri ~ \"^([^?]*[?](?:.*&)?)(%s=[^&]*)&(.+)\") { set $cache_uri "
                        "$1$3&$2; }",
                        name);
    }
}

static void write_key(config_writer *w)
{
    const char *host = w->target->key_lacks_host ? "$proxy_host" : "$host";
    CONFIG_LINE(w, "# In server. If you have a proxy_cache_key, keep whatever else is in it:");
    CONFIG_LINE(w, "set $cache_uri $request_uri;");
    write_params(w);
    for (size_t id = 1; id <= w->target->names->hosts.texts.count; id++) {
        AUTO_FREE char *mirrors = config_mirrors_pattern(w, id);
        if (!mirrors)
            continue;
        if (strcmp(host, "$cache_host") != 0)
            CONFIG_LINE(w, "set $cache_host $host;");
        host = "$cache_host";
        CONFIG_LINE(w, "if ($host ~ \"^(%s)$\") { set $cache_host %s; }", mirrors,
                    name_table_text(&w->target->names->hosts, id));
    }
    CONFIG_LINE(w, "proxy_cache_key $scheme%s$cache_uri%s;", host,
                w->model->slice_bytes > 0 ? "$slice_range" : "");
}

static void write_place(config_writer *w, const url_scope *scope)
{
    AUTO_FREE char *pattern = config_scope_pattern(scope, false);
    if (scope->kind == SCOPE_EVERYTHING)
        CONFIG_LINE(w, "# Beside proxy_cache, in place of any proxy_cache_valid:");
    else
        CONFIG_LINE(w, "# In a %s \"%s\" that is like today's, in place of any proxy_cache_valid:",
                    scope->kind == SCOPE_HOSTS ? "server whose name matches" : "location ~",
                    pattern);
}

static void write_ttl(config_writer *w, const action *a)
{
    bool is_ttl = a->kind == ACTION_TTL;
    if (is_ttl && !(w->out.data && strstr(w->out.data, "$is_private"))) {
        CONFIG_LINE(w, "# In http:");
        CONFIG_LINE(w, "map $upstream_http_cache_control $is_private { "
                       "\"~*private|no-store|no-cache|max-age=0\" 1; }");
    }
    write_place(w, &a->scope);
    if (is_ttl) {
        CONFIG_LINE(w, "proxy_ignore_headers Cache-Control Expires;");
        CONFIG_LINE(w, "proxy_no_cache $is_private;");
    } else {
        CONFIG_LINE(w, "proxy_ignore_headers Cache-Control Expires Set-Cookie;");
        CONFIG_LINE(w, "proxy_hide_header Set-Cookie;");
    }
    CONFIG_LINE(w, "proxy_cache_valid 200 206 301 %s;", config_duration(a->value).text);
}

const config_dialect nginx_dialect = {write_key, write_ttl, write_limits};
