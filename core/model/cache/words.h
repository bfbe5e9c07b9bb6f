/* A model's settings in the words of each server's own configuration. */
#pragma once

#include "core/model/cache/model.h"

typedef enum {
    SETTING_NONE,
    SETTING_POLICY,
    SETTING_SIZE,
    SETTING_MIN_USES,
    SETTING_IDLE_EXPIRY,
    SETTING_MAX_OBJECT,
    SETTING_KEYS,
    SETTING_RAM,
    SETTING_TTL,
    SETTING_GRACE,
    SETTING_REVALIDATION,
    SETTING_SLICE,
    SETTING_COUNT,
} cache_setting;

typedef struct {
    char text[128];
} cache_words;

/* Such as "proxy_cache_path inactive=10m", for a value in bytes, seconds, uses or keys. It names
 * the directive, and is not a whole line. It is empty if the model's server has no such setting. */
cache_words cache_setting_words(const cache_model *m, cache_setting setting, double value);
