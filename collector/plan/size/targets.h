/* Hit rates that must be reached, and the space that they need. A rate of 0 asks for nothing. */
#pragma once

#include "collector/plan/size/demand.h"
#include "core/base/options/options.h"

typedef struct {
    text_list bytes, requests; /* as they were typed: CLASS=RATE */
} target_settings;

extern const option_spec target_options[];

/* Checks their form, which is worth doing before a long log is read. */
bool targets_check(const target_settings *settings, error *err);

/* The rates for each class of `d`, which the caller frees. NULL if one names no such class. */
volume *targets_by_class(const target_settings *settings, const demand *d, error *err);

/* The least size at which a class, or DEMAND_ALL, has both rates. If no size gives one of them,
 * the best that any gives takes its place, and `shortfall` is filled unless it is already. */
double target_size(const demand *d, size_t class_index, volume rates, error *shortfall);
