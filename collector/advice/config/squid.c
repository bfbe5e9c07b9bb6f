#include "collector/advice/config/dialect.h"

/* Squid evicts once its directory is this full (cache_swap_low). */
#define FULL_SHARE 0.9

static void write_limits(config_writer *w)
{
    if (config_has(w, ACTION_POLICY)) {
        CONFIG_LINE(w, "# Before cache_dir:");
        CONFIG_LINE(w, "cache_replacement_policy heap GDSF");
    }
    if (config_has(w, ACTION_MAX_OBJECT))
        CONFIG_LINE(w, "maximum_object_size %.0f KB", w->model->max_object_bytes / 1024);
    if (config_has(w, ACTION_SIZE)) {
        CONFIG_LINE(w, "# On your own cache_dir line, change only the megabytes:");
        CONFIG_LINE(w, "cache_dir ufs /var/spool/squid %.0f 16 256",
                    ceil(config_cache_bytes(w) / FULL_SHARE / 0x1p20));
    }
    if (config_has(w, ACTION_URL_HASHING)) {
        CONFIG_LINE(w, "# On the balancer, a line for each of your caches:");
        CONFIG_LINE(w, "cache_peer 192.0.2.1 parent 3128 0 carp no-query");
    }
    if (config_has(w, ACTION_SHIELD)) {
        CONFIG_LINE(w, "# On each cache, with the shield's address:");
        CONFIG_LINE(w, "cache_peer 192.0.2.9 parent 3128 0 default no-query");
    }
}

/* Only a helper can change Squid's key. This one is a line of Perl. */
static void write_key(config_writer *w)
{
    AUTO_FREE char *dropped = config_dropped_pattern(w);
    AUTO(buffer) perl = {0};
    buffer_printf(&perl, "BEGIN { $| = 1 } s/ .*//; ");
    if (dropped)
        buffer_printf(&perl, "s{(?<=[?&])(%s)=[^&]*(&|$)}{}g; s/[?&]$//; ", dropped);
    if (w->keys->sorts_params)
        buffer_printf(&perl, "s/(?<=[?])(.*)/join q(&), sort split q(&), $1/e; ");
    for (size_t id = 1; id <= w->target->names->hosts.texts.count; id++) {
        AUTO_FREE char *mirrors = config_mirrors_pattern(w, id);
        if (mirrors)
            buffer_printf(&perl, "s{^([a-z]+://)(%s)/}{${1}%s/}; ", mirrors,
                          name_table_text(&w->target->names->hosts, id));
    }
    buffer_printf(&w->out, "store_id_program /usr/bin/perl -ple '");
    for (const char *c = perl.data; *c; c++)
        buffer_printf(&w->out, *c == '\\' ? "\\%c" : "%c", *c);
    CONFIG_LINE(w, "s/^/OK store-id=/'");
}

static void write_ttl(config_writer *w, const action *a)
{
    AUTO_FREE char *pattern = config_scope_pattern(&a->scope, true);
    double minutes = ceil(a->value / 60);
    CONFIG_LINE(w, "# Before the other refresh_pattern lines:");
    CONFIG_LINE(w, "refresh_pattern %s %.0f 100%% %.0f override-expire%s", pattern, minutes,
                minutes, a->kind == ACTION_CACHEABLE ? " ignore-private ignore-no-store" : "");
}

const config_dialect squid_dialect = {write_key, write_ttl, write_limits};
