/* The rules that depend on an object's earlier requests. Every model applies these, each to what it
 * remembers of the object, because no one table of all objects would fit in fixed memory. */
#pragma once

#include <stdbool.h>

#include "core/base/random.h"
#include "core/stream/request.h"

/* An object is a key within a class: the same key in two classes is stored twice. */
static inline uint64_t object_id(const request *r)
{
    return random_mix(r->key + (r->class_id + 1u) * UINT64_C(0x9e3779b97f4a7c15));
}

/* The object's size after a request: the logged size if that is the whole object's, and otherwise
 * the largest yet seen. A macro, as the stack keeps sizes as floats and the others as integers. */
#define OBJECT_SIZE(flags, logged, earlier) \
    ((flags)&REQUEST_SIZE_KNOWN || (logged) > (earlier) ? (logged) : (earlier))

/* Whether a copy that was fetched `age_s` ago is past the TTL of the request that finds it. */
static inline bool object_is_past_ttl(unsigned flags, uint32_t ttl_s, double age_s)
{
    return flags & REQUEST_HONOUR_TTL && age_s >= ttl_s;
}

/* Whether a copy that was last used `idle_s` ago has been dropped. An expiry of 0 is none. */
static inline bool object_is_idle_too_long(double idle_expiry_s, double idle_s)
{
    return idle_expiry_s > 0 && idle_s > idle_expiry_s;
}
