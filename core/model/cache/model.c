#include "core/model/cache/model.h"

#include <stdio.h>
#include <string.h>

#include "core/model/cache/policy.h"

cache_model cache_model_ideal(void)
{
    return (cache_model){
        .eviction = candidate_of(&lru_policy), .min_uses = 1, .stores_ranges = true};
}

cache_model cache_model_of_server(int server)
{
    cache_model m = cache_model_ideal();
    m.server = server;
    m.overhead_bytes = (double)log_servers[server].overhead_bytes;
    m.block_bytes = (double)log_servers[server].block_bytes;
    m.obeys_logged_ttl = m.obeys_purges = server != LOG_SERVER_NONE;
    switch (server) {
    case LOG_SERVER_NGINX:
        m.idle_expiry_s = 600; /* inactive */
        break;
    case LOG_SERVER_VARNISH:
        cache_model_set_class_ttl(&m, "*", 120, false); /* default_ttl */
        m.grace_s = 10;                                 /* default_grace */
        m.drops_stale = true;
        break;
    case LOG_SERVER_SQUID:
        m.max_object_bytes = 4 << 20; /* maximum_object_size */
        m.unchanged_share = 1;
        m.stores_ranges = false;
        break;
    case LOG_SERVER_ATS:
        m.eviction = candidate_of(&fifo_policy);
        m.ring = true;
        m.rewrite_bytes = 4096; /* alt_rewrite_max_size */
        m.unchanged_share = 1;
        m.stores_ranges = false;
        break;
    default:
        break;
    }
    return m;
}

log_settings cache_model_for_reading(const cache_model *m, log_settings given)
{
    given.object_overhead = "0";
    given.block_size = "1";
    given.slice_bytes = m->slice_bytes > 0 ? m->slice_bytes : given.slice_bytes;
    return given;
}

/* The count of rows if it has none. */
static size_t row_of(const cache_model *m, const char *class_name)
{
    size_t i = 0;
    while (i < m->class_ttl_count && strcmp(m->class_ttls[i].name, class_name) != 0)
        i++;
    return i;
}

const cache_class_ttl *cache_model_class_ttl(const cache_model *m, const char *class_name)
{
    size_t i = row_of(m, class_name);
    i = i < m->class_ttl_count ? i : row_of(m, "*");
    return i < m->class_ttl_count ? &m->class_ttls[i] : NULL;
}

bool cache_model_set_class_ttl(cache_model *m, const char *class_name, double ttl_s,
                               bool overrides_log)
{
    size_t i = row_of(m, class_name);
    if (i == CACHE_MOST_CLASS_TTLS)
        return false;
    m->class_ttl_count += i == m->class_ttl_count;
    m->class_ttls[i] = (cache_class_ttl){.ttl_s = ttl_s, .overrides_log = overrides_log};
    snprintf(m->class_ttls[i].name, CLASS_NAME_BYTES, "%s", class_name);
    return true;
}
