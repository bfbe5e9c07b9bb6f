/* A provisioning plan as the rule that sends each request to a site. Each class's shares divide
 * [0, 1) into ranges, in the order of the plan's rows. */
#pragma once

#include "collector/plan/provision/plan.h"

typedef struct routing routing;

/* Reads the plan by provision_plan_read(). The routing does not refer to `sites` afterwards. */
routing *routing_read(const char *path, const provision_sites *sites, notes *messages, error *err);
void routing_free(routing *r);

/* The number by which the routing knows a class, or SIZE_MAX if the plan lacks it. */
size_t routing_find_class(const routing *r, const char *name);

/* The index of the site whose range of the class holds `point`, which is in [0, 1). */
size_t routing_site(const routing *r, size_t class_number, double point);
