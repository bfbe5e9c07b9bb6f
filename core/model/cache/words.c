#include "core/model/cache/words.h"

#include <stdio.h>
#include <string.h>

#include "core/model/cache/policy.h"

/* A shared zone of nginx's holds about this many keys in a mebibyte. */
#define NGINX_KEYS_PER_MIB 8000.0

typedef enum {
    AS_NOTHING,
    AS_NUMBER,
    AS_SIZE,
    AS_MIB,
    AS_SQUID_SIZE,
    AS_TIME,
    AS_MINUTES,
    AS_KEY_ZONE,
} notation;

typedef struct {
    const char *before;
    notation value;
    const char *after;
} directive;

static const directive directives[][SETTING_COUNT] = {
    [LOG_SERVER_NGINX] =
        {
            [SETTING_SIZE] = {"proxy_cache_path max_size=", AS_SIZE},
            [SETTING_MIN_USES] = {"proxy_cache_min_uses ", AS_NUMBER},
            [SETTING_IDLE_EXPIRY] = {"proxy_cache_path inactive=", AS_TIME},
            [SETTING_KEYS] = {"proxy_cache_path keys_zone=NAME:", AS_KEY_ZONE},
            [SETTING_TTL] = {"proxy_cache_valid ", AS_TIME},
            [SETTING_GRACE] = {"proxy_cache_use_stale updating"},
            [SETTING_REVALIDATION] = {"proxy_cache_revalidate on"},
            [SETTING_SLICE] = {"slice ", AS_SIZE},
        },
    [LOG_SERVER_VARNISH] =
        {
            [SETTING_SIZE] = {"-s malloc,", AS_SIZE},
            [SETTING_TTL] = {"beresp.ttl = ", AS_TIME},
            [SETTING_GRACE] = {"beresp.grace = ", AS_TIME},
            [SETTING_REVALIDATION] = {"beresp.keep"},
        },
    [LOG_SERVER_SQUID] =
        {
            [SETTING_POLICY] = {"cache_replacement_policy lru"},
            [SETTING_SIZE] = {"cache_dir, ", AS_MIB, " MB in use"},
            [SETTING_MAX_OBJECT] = {"maximum_object_size ", AS_SQUID_SIZE},
            [SETTING_RAM] = {"cache_mem ", AS_SQUID_SIZE},
            [SETTING_TTL] = {"refresh_pattern, ", AS_MINUTES, " minutes"},
        },
    [LOG_SERVER_ATS] =
        {
            [SETTING_SIZE] = {"storage.config, ", AS_SIZE, " in use"},
            [SETTING_MAX_OBJECT] = {"proxy.config.cache.max_doc_size INT ", AS_NUMBER},
            [SETTING_KEYS] = {"proxy.config.cache.min_average_object_size"},
            [SETTING_RAM] = {"proxy.config.cache.ram_cache.size INT ", AS_NUMBER},
            [SETTING_TTL] = {"cache.config ttl-in-cache=", AS_TIME},
        },
};

/* The largest unit in which the value is whole, or in which it has three digits. */
static void write_in_units(char *out, size_t room, double value, const double *sizes,
                           const char *const *names)
{
    size_t i = 0;
    while (names[i + 1] && value < 100 * sizes[i] && fmod(round(value), sizes[i]) != 0)
        i++;
    snprintf(out, room, "%.0f%s", fmax(1, value / sizes[i]), names[i]);
}

cache_words cache_setting_words(const cache_model *m, cache_setting setting, double value)
{
    static const double bytes[] = {0x1p30, 0x1p20, 0x1p10}, seconds[] = {86400, 3600, 60, 1};
    static const char *const small[] = {"g", "m", "k", NULL}, *const capital[] = {"G", "M", "K",
                                                                                  NULL};
    static const char *const squid[] = {" GB", " MB", " KB", NULL};
    static const char *const times[] = {"d", "h", "m", "s", NULL};
    const directive *d = &directives[m->server][setting];
    cache_words words = {""};
    char shown[32] = "";
    if (!d->before || (setting == SETTING_POLICY && m->eviction.policy != &lru_policy))
        return words;
    if (d->value == AS_KEY_ZONE)
        write_in_units(shown, sizeof shown, value / NGINX_KEYS_PER_MIB * 0x1p20, bytes, small);
    else if (d->value == AS_SIZE)
        write_in_units(shown, sizeof shown, value, bytes,
                       m->server == LOG_SERVER_ATS ? capital : small);
    else if (d->value == AS_SQUID_SIZE)
        write_in_units(shown, sizeof shown, value, bytes, squid);
    else if (d->value == AS_TIME)
        write_in_units(shown, sizeof shown, value, seconds, times);
    else if (d->value != AS_NOTHING)
        snprintf(shown, sizeof shown, d->value == AS_NUMBER ? "%.0f" : "%.6g",
                 d->value == AS_MIB       ? round(value / 0x1p20 * 10) / 10
                 : d->value == AS_MINUTES ? round(value / 6) / 10
                                          : value);
    snprintf(words.text, sizeof words.text, "%s%s%s", d->before, shown, d->after ? d->after : "");
    return words;
}
