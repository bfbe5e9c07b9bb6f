/* What the planner keeps of the windows that it was shown. */
#pragma once

#include "collector/plan/provision/model.h"
#include "collector/plan/provision/provision.h"

/* Each class's load in one hour, or in one window if that is longer. */
typedef struct {
    int64_t start_s;
    double length_s; /* the hour's, or the window's */
    double seconds;  /* that were covered */
    double bytes;
    double *class_bytes;
    size_t class_count;
} prov_hour;

/* In the order in which they were first seen, which is the order of every index here. */
const text_list *prov_traffic_classes(const provision_traffic *t);

/* The busiest hours, at most 24, with the busiest first. The caller frees the array alone. */
prov_hour *prov_traffic_hours(const provision_traffic *t, size_t *count);

/* The model of all the traffic, period by period, or of the busiest hour alone. The traffic must
 * have a class. */
prov_model *prov_traffic_model(const provision_traffic *t, bool peak, bool by_users);

/* The bytes that a class fetches for each one that misses. The model's misses are what is fetched.
 */
double prov_traffic_fetch_ratio(const provision_traffic *t, size_t class_index);
