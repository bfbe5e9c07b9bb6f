/* A request's key taken apart, so that it can be put together as another cache key would have it.
 */
#pragma once

#include "core/base/buffer.h"
#include "core/model/causes/names.h"
#include "core/stream/tap.h"

enum { URL_NAME_LIMIT = 1024, URL_MOST_PARAMS = 32 };

typedef struct {
    name_table params, hosts, directories, extensions, agents;
} url_names;

url_names url_names_new(void);
void url_names_clear(url_names *names);

/* A hash of NAME=VALUE under the id of its name, which is 0 if it has no value. */
typedef uint64_t url_param;

static inline uint16_t url_param_name(url_param p)
{
    return (uint16_t)(p >> 48);
}

/* Its parameters are kept beside it, in the order of the query. */
typedef struct {
    uint64_t path;      /* a hash of all that no rule can change */
    uint32_t host_case; /* a hash of the host's spelling; 0 if that is in lower case */
    uint16_t host, param_count;
} url;

/* A URL as it is read. The spans are parts of its request_text. */
typedef struct {
    url url;
    url_param params[URL_MOST_PARAMS];
    span path, query; /* the second without its `?` */
} url_parts;

void url_read(url_names *names, const request *r, const request_text *text, url_parts *out);

/* The ids of a path's first directory and of its extension; 0 if it has none. */
uint16_t url_directory(url_names *names, span path);
uint16_t url_extension(url_names *names, span path);

/* What a cache key leaves out. Zeroed, it leaves out nothing. */
typedef struct {
    bool dropped[URL_NAME_LIMIT];       /* by the id of a parameter's name */
    uint16_t mirror_of[URL_NAME_LIMIT]; /* by a host's id: the host that stands for it, or 0 */
    bool sorts_params, folds_case;
} key_rules;

void key_rules_add(key_rules *into, const key_rules *more);

uint64_t url_key(const url *u, const url_param *params, const key_rules *rules);

/* Appends the host, the path and the parameters that the rules keep. */
void url_print(const url_names *names, const url_parts *parts, const key_rules *rules, buffer *out);
