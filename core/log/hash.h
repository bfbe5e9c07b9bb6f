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

/* For the scanners' own tables, whose texts are mostly short and of mixed lengths. XXH3 branches on
 * the length, and would be mispredicted; this does not, up to 16 bytes. It reads into the padding.
 */
HOT uint64_t hash_name(span s)
{
    if (s.length > 16)
        return hash_text(s);
    static const uint8_t ones[32] = {255, 255, 255, 255, 255, 255, 255, 255,
                                     255, 255, 255, 255, 255, 255, 255, 255};
    const char *mask = (const char *)ones + 16 - s.length;
    uint64_t low = bytes_word(s.text) & bytes_word(mask),
             high = bytes_word(s.text + 8) & bytes_word(mask + 8);
    unsigned __int128 product =
        (unsigned __int128)(low ^ 0x9e3779b97f4a7c15u) * (high ^ 0xbf58476d1ce4e5b9u);
    return ((uint64_t)product ^ (uint64_t)(product >> 64)) + s.length * 0x94d049bb133111ebu;
}

/* The same name hashes differently under each `kind`, so that one memo can serve them all. */
HOT uint64_t hash_within(uint64_t kind, span s)
{
    return hash_name(s) ^ (kind * 0x9e3779b97f4a7c15u + (kind >> 29));
}
