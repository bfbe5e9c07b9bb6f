/* What each server's file in this folder provides, and what they share. */
#pragma once

#include "collector/advice/config/config.h"

typedef struct {
    const config_target *target;
    const key_rules *keys;    /* all that the key is to leave out, today's rules included */
    const cache_model *model; /* after the actions */
    unsigned kinds;           /* a bit for the kind of each action */
    buffer out;
} config_writer;

static inline bool config_has(const config_writer *w, action_kind kind)
{
    return w->kinds >> kind & 1;
}

typedef struct {
    void (*key)(config_writer *w);                  /* if any action changes the key */
    void (*ttl)(config_writer *w, const action *a); /* for each TTL, and each `cacheable` */
    void (*limits)(config_writer *w);               /* for all the other kinds */
} config_dialect;

extern const config_dialect nginx_dialect, varnish_dialect, squid_dialect, trafficserver_dialect,
    hosted_dialect;

#define CONFIG_LINE(w, format, ...) buffer_printf(&(w)->out, format "\n", ##__VA_ARGS__)

/* Each of these returns text for the caller to free. */

/* A PCRE that matches just this text. For a url_scope's names it is a POSIX one too. */
char *config_pattern(const char *text);

/* Of the dropped parameters' names, as "a|b". NULL if there are none. */
char *config_dropped_pattern(const config_writer *w);

/* Of the mirrors of a host, likewise. */
char *config_mirrors_pattern(const config_writer *w, uint16_t host);

/* For a path with its query, or with `is_absolute` for a whole URL. A scope of hosts gives a
 * pattern for the host, unless `is_absolute`. */
char *config_scope_pattern(const url_scope *scope, bool is_absolute);

typedef struct {
    char text[32];
} config_word;

config_word config_duration(double seconds); /* 90s, 10m, 2d */
config_word config_size(double bytes);       /* 512k, 1500m, 200g */

/* The size to set for the model's. */
double config_cache_bytes(const config_writer *w);
