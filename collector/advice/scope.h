/* The URLs that a TTL rule is for, in terms that a server's configuration has. A server does not
 * know Cacheprint's classes. */
#pragma once

#include "core/descriptor/misses.h"
#include "core/model/causes/replay.h"

typedef enum {
    SCOPE_UNKNOWN, /* no simple pattern tells them from the others */
    SCOPE_EVERYTHING,
    SCOPE_DIRECTORIES,
    SCOPE_EXTENSIONS,
    SCOPE_HOSTS,
    SCOPE_PATH,
} scope_kind;

/* The names have only letters, digits and any of "-_./", so no syntax needs more than the dot
 * escaped. */
typedef struct {
    scope_kind kind;
    text_list names;
} url_scope;

url_scope scope_of(const trace *t, const scenario *today, const ttl_rule *rule);

/* That of one class, or of TTL_EVERY_CLASS, by the directories that snapshots name. A tally may be
 * NULL. */
url_scope scope_of_class(miss_tally *const *by_class, size_t count, uint16_t class_id);

/* The path of a URL of the trace, in its object's text. It is empty if that was not kept. */
span scope_path_of(const trace *t, const trace_key *k);
