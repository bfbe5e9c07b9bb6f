/* A table of buckets as the configuration of a load balancer. Each balancer is one file here. */
#pragma once

#include "collector/routing/classifier.h"
#include "collector/routing/load.h"

#define BALANCER_CHOICES "nginx|haproxy|varnish|trafficserver|envoy|json"

typedef struct balancer balancer;

/* In the order of BALANCER_CHOICES. */
const balancer *balancer_at(int choice);
const char *balancer_content_type(const balancer *b);

/* The bucket in which this balancer puts a key. Balancers differ, as each has its own hashes. */
size_t balancer_bucket(const balancer *b, span key);

/* Appends the configuration. `loads` is by site, and may be NULL. If no site in the table has an
 * address, it only names each request's site. Fails on a bad address, or if only some have one. */
bool balancer_write(const balancer *b, const classifier *rules, const bucket_table *table,
                    const provision_sites *sites, const site_load *loads, buffer *out,
                    notes *messages, error *err);
