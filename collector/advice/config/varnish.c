/* Varnish joins subroutines of one name in order, so these go before the operator's own. */
#include "collector/advice/config/dialect.h"

static void write_limits(config_writer *w)
{
    if (config_has(w, ACTION_SIZE))
        CONFIG_LINE(w, "# On varnishd's command line: -s malloc,%s",
                    config_size(config_cache_bytes(w)).text);
    if (config_has(w, ACTION_MAX_OBJECT)) {
        CONFIG_LINE(w, "import std;");
        CONFIG_LINE(w, "sub vcl_backend_response {");
        CONFIG_LINE(
            w,
            "    if (std.integer(beresp.http.Content-Length, 0) > %.0f) { return (pass(120s)); }",
            w->model->max_object_bytes);
        CONFIG_LINE(w, "}");
    }
    if (config_has(w, ACTION_URL_HASHING)) {
        CONFIG_LINE(w, "# On the balancer, with a backend for each of your caches:");
        CONFIG_LINE(w, "import directors;");
        CONFIG_LINE(w, "backend cache1 { .host = \"192.0.2.1\"; }");
        CONFIG_LINE(w, "sub vcl_init { new caches = directors.shard(); caches.add_backend(cache1); "
                       "caches.reconfigure(); }");
        CONFIG_LINE(w, "sub vcl_recv { set req.backend_hint = caches.backend(by=URL); }");
    }
    if (config_has(w, ACTION_SHIELD)) {
        CONFIG_LINE(w, "# On each cache, with the shield's address:");
        CONFIG_LINE(w, "backend shield { .host = \"192.0.2.9\"; }");
        CONFIG_LINE(w, "sub vcl_backend_fetch { set bereq.backend = shield; }");
    }
}

static void write_key(config_writer *w)
{
    AUTO_FREE char *dropped = config_dropped_pattern(w);
    if (w->keys->sorts_params)
        CONFIG_LINE(w, "import std;");
    CONFIG_LINE(w, "sub vcl_recv {");
    if (dropped) {
        CONFIG_LINE(w, "    if (req.url ~ \"[?]\") {");
        CONFIG_LINE(w,
                    "        set req.url = regsuball(req.url, \"(?<=[?&])(%s)=[^&]*(&|$)\", \"\");",
                    dropped);
        CONFIG_LINE(w, "        set req.url = regsub(req.url, \"[?&]$\", \"\");");
        CONFIG_LINE(w, "    }");
    }
    if (w->keys->sorts_params)
        CONFIG_LINE(w, "    set req.url = std.querysort(req.url);");
    if (w->keys->folds_case && config_has(w, ACTION_NORMALISE_KEY))
        CONFIG_LINE(w, "    if (req.http.Host) { set req.http.Host = req.http.Host.lower(); }");
    for (size_t id = 1; id <= w->target->names->hosts.texts.count; id++) {
        AUTO_FREE char *mirrors = config_mirrors_pattern(w, id);
        if (mirrors)
            CONFIG_LINE(w,
                        "    if (req.http.Host ~ \"(?i)^(%s)$\") { set req.http.Host = \"%s\"; }",
                        mirrors, name_table_text(&w->target->names->hosts, id));
    }
    CONFIG_LINE(w, "}");
}

static void write_ttl(config_writer *w, const action *a)
{
    AUTO_FREE char *pattern = config_scope_pattern(&a->scope, false);
    const char *field = a->scope.kind == SCOPE_HOSTS ? "http.Host" : "url";
    config_word ttl = config_duration(a->value);
    if (a->kind == ACTION_CACHEABLE)
        CONFIG_LINE(w, "sub vcl_recv { if (req.%s ~ \"%s\") { unset req.http.Cookie; } }", field,
                    pattern);
    CONFIG_LINE(w, "sub vcl_backend_response {");
    buffer_printf(&w->out, "    if (");
    if (a->scope.kind != SCOPE_EVERYTHING)
        buffer_printf(&w->out, "bereq.%s ~ \"%s\" && ", field, pattern);
    buffer_printf(&w->out, "beresp.status == 200");
    if (a->kind == ACTION_TTL)
        buffer_printf(&w->out, " && beresp.ttl > 0s");
    if (a->ttl.kind == TTL_AT_LEAST)
        buffer_printf(&w->out, " && beresp.ttl < %s", ttl.text);
    CONFIG_LINE(w, ") {");
    CONFIG_LINE(w, "        set beresp.ttl = %s;", ttl.text);
    if (a->kind == ACTION_CACHEABLE) {
        CONFIG_LINE(w, "        unset beresp.http.Set-Cookie;");
        CONFIG_LINE(w, "        return (deliver);");
    }
    CONFIG_LINE(w, "    }");
    CONFIG_LINE(w, "}");
}

const config_dialect varnish_dialect = {write_key, write_ttl, write_limits};
