/* The sites among which traffic is provisioned: the table `site,cache_bytes,capacity_bps`, with
 * the optional columns `parent` and `address`. */
#pragma once

#include <jansson.h>

#include "collector/plan/sheet/sheet.h"

enum { PROVISION_MAX_SITES = 1000 };

/* A load of more than this share of a site's capacity is over it, and not just rounded. */
#define PROVISION_OVER_CAPACITY 1.001

typedef struct {
    char *name;
    char *parent; /* its cluster, or NULL */
    double cache_bytes, capacity_bps;
    char *address; /* where a balancer reaches it, unchecked; or NULL */
} provision_site;

/* The sites that serve traffic. A row that is another's parent is not among them. */
typedef struct {
    provision_site *items;
    size_t count;
} provision_sites;

provision_sites *provision_sites_read(sheet_input input, notes *messages, error *err);
json_t *provision_sites_json(const provision_sites *sites);
void provision_sites_free(provision_sites *sites);

/* The index of the site, or their count. */
size_t provision_sites_find(const provision_sites *sites, const char *name);

/* Whether it is the name of a site or of a cluster. */
bool provision_sites_have(const provision_sites *sites, const char *name);

/* Adds `share` to `by_site`, which has an item for each site. If `name` is a cluster, the share is
 * divided among its servers by their capacities. An unknown name adds nothing. */
void provision_sites_add_share(const provision_sites *sites, const char *name, double share,
                               double *by_site);
