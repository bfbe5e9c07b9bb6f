/* XXH3, compiled into its caller: a call into the shared library costs as much as a short key. */
#pragma once

#ifndef __clang_analyzer__
#define XXH_INLINE_ALL
#endif
#include <xxhash.h>

#include "core/log/bytes.h"

HOT uint64_t hash_text(span s)
{
    return XXH3_64bits(s.text, s.length);
}

/* The same text hashes differently under each `kind`, so that one memo can serve them all. */
HOT uint64_t hash_within(uint64_t kind, span s)
{
    return hash_text(s) ^ (kind * 0x9e3779b97f4a7c15u + (kind >> 29));
}
