/* What the planner keeps of the windows that it was shown. */
#pragma once

#include "collector/plan/provision/model.h"
#include "collector/plan/provision/provision.h"

typedef struct {
    double bytes, concentration; /* see sketch_concentration() */
} prov_class_hour;

/* Each class's load in one hour, or in one window if that is longer. */
typedef struct {
    int64_t start_s;
    double length_s; /* the hour's, or the window's */
    double seconds;  /* that were covered */
    double bytes;
    prov_class_hour *classes;
    size_t class_count;
} prov_hour;

/* In the order in which they were first seen, which is the order of every index here. */
const text_list *prov_traffic_classes(const provision_traffic *t);

/* The 24 busiest hours, and up to 24 more that are some class's own busiest. The busiest is first.
 * The caller frees the array alone. */
prov_hour *prov_traffic_hours(const provision_traffic *t, size_t *count);

/* The model of all the traffic, period by period, or of the busiest hour alone. The traffic must
 * have a class. */
prov_model *prov_traffic_model(const provision_traffic *t, bool peak, bool by_users);

/* sketch_concentration() of a class over all the traffic. */
double prov_traffic_concentration(const provision_traffic *t, size_t class_index);

/* The bytes that a class fetches for each one that misses. The model's misses are what is fetched.
 */
double prov_traffic_fetch_ratio(const provision_traffic *t, size_t class_index);
