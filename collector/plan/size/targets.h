/* Hit rates that must be reached, and the space that they need. A rate of 0 asks for nothing. */
#pragma once

#include "collector/plan/size/depths.h"
#include "core/base/options/options.h"

typedef struct {
    text_list bytes, requests; /* as they were typed: CLASS=RATE */
} target_settings;

extern const option_spec target_options[];

/* Checks their form, which is worth doing before a long log is read. */
bool targets_check(const target_settings *settings, error *err);

/* The rates for each class of `d`, which the caller frees. NULL if one names no such class. */
volume *targets_by_class(const target_settings *settings, const depth_histogram *d, error *err);

/* The least size at which a class, or DEPTHS_ALL, has both rates. If no size gives one of them,
 * the best rate that any size gives is used instead, and `shortfall` says so unless it is filled.
 */
double target_size(const depth_histogram *d, size_t class_index, volume rates, error *shortfall);
