/* What the file of each balancer is given, and what it defines. */
#pragma once

#include "collector/routing/balancers/balancer.h"

/* A site that has buckets. */
typedef struct {
    const char *name;
    char id[64];    /* cacheprint_ and letters, digits or _, unlike any other site's in any case */
    char host[256]; /* an IPv6 address has no brackets */
    char address[272]; /* host:port, with them */
    int port;
    const site_load *load;   /* or NULL */
    double peak_utilization; /* NAN if it is not known */
    int weight; /* from 1 to 16, by its capacity: its part of the traffic of a site that is down */
} config_site;

typedef struct {
    const classifier *rules;
    const bucket_table *table;
    char **class_patterns; /* for each of the table's classes. The last takes all other names */
    const provision_sites *listed;
    config_site *sites;
    size_t site_count;
    size_t *site_numbers; /* in `sites`, for each of those listed */
    bool has_addresses, has_hot;
    const site_load *loads; /* for each of those listed, or NULL */
} route_config;

static inline const config_site *config_site_of(const route_config *c, bucket_range r)
{
    return &c->sites[c->site_numbers[r.site]];
}

/* For a balancer that needs a list of other sites for each site: the `k`th, from 0; or NULL. */
const config_site *config_backup(const route_config *c, const config_site *site, size_t k);

/* The opening comment: `usage`, which has a newline after each line, and the sites' loads. */
void config_write_heading(const route_config *c, const char *comment_mark, const char *usage,
                          buffer *out);

struct balancer {
    void (*write)(const route_config *c, buffer *out);
    size_t (*bucket)(span key);
};

extern const balancer balancer_nginx, balancer_haproxy, balancer_varnish, balancer_trafficserver,
    balancer_envoy, balancer_json;

/* nginx's choice of bucket, which the balancers that are free to choose follow. */
size_t murmur_bucket(span key);
