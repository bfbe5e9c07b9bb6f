/* How a log is to be read: its format, and the rules that turn a line into a request. */
#pragma once

#include "core/base/options/options.h"
#include "core/stream/classes.h"

/* The three views of the forward-caching paper's Figure 9. */
enum { LOG_DIRECTIVES_IGNORE, LOG_DIRECTIVES_NO_CACHE, LOG_DIRECTIVES_TTL };

enum { LOG_TIER_EDGE, LOG_TIER_SHIELD, LOG_TIER_ALL };

enum { LOG_SERVER_NONE, LOG_SERVER_NGINX, LOG_SERVER_VARNISH, LOG_SERVER_SQUID, LOG_SERVER_ATS };
#define LOG_SERVER_CHOICES "none|nginx|varnish|squid|trafficserver"

/* The room that each of those needs for an object: its overhead, and its block size. */
extern const struct log_server {
    uint64_t overhead_bytes, block_bytes;
} log_servers[];

enum { LOG_MOST_SERVERS = 255 };

/* What wrote a log, as far as its lines show. */
typedef struct {
    /* From class_table_new(LOG_MOST_SERVERS). The first name stands for lines that give none. */
    class_table *servers;
    int syntax;    /* the format_syntax of the last lines */
    int server;    /* the LOG_SERVER_ that usually writes those */
    bool is_plain; /* they are combined lines, which any server or program may write */
} log_origin;

/* Zeroed settings are the defaults, but for `directives` and `max_classes`. */
typedef struct {
    const char *format; /* NULL to recognise it */
    text_list fields;
    int time_unit;
    const char *time_zone, *time_format;

    const char *class_by; /* NULL for the log's class field, else the content type */
    text_list class_rules, subclasses;
    const char *prefixes;
    int64_t max_classes; /* for class_table_new() */

    bool ignore_host, ignore_query;
    text_list drop_params, keep_params;

    int tier;
    const char *statuses;
    int directives;
    text_list ttls;
    bool overrides_ttls;
    double slice_bytes;
    int server_model;
    const char *object_overhead, *block_size; /* sizes; NULL for the server model's */

    /* Not an option of this table. If set, `bytes` of each request is this numeric field of the
     * log in millionths, so that a byte hit rate is the share of that cost saved. */
    const char *cost_field;
    /* Nor is this. If set, the reader fills it in, and gives each request its `server_id`. */
    log_origin *origin;
    const struct request_tap *tap; /* nor is this: see tap.h. It may be NULL */
    const struct key_tap *key_tap; /* likewise */
    /* Not an option either: keeps to the scanners that need no AVX2. */
    bool portable;
} log_settings;

extern const option_spec log_options[];

/* Takes advice for the operator, such as the format line that would log what is missing. Each
 * piece comes once. */
typedef void log_warning_fn(void *context, const char *text);
