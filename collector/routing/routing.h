/* A provisioning plan, as the rule that sends each request to a site. */
#pragma once

#include "core/base/error.h"
#include "core/base/text.h"

typedef struct routing routing;

/* Reads `class,site,share`. Each class's shares must add up to 1. */
routing *routing_read(const char *path, const text_list *sites, text_list *warnings, error *err);
void routing_free(routing *r);

/* The number by which the plan knows a class, or SIZE_MAX if it does not. */
size_t routing_find_class(const routing *r, const char *name);

/* The site whose range of the class holds `point`, which is in [0, 1). */
size_t routing_site(const routing *r, size_t class_number, double point);
