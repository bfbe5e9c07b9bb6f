/* What is read from a URL on every line, by interpret.c and by its short cut alike. */
#pragma once

#include "core/log/hash.h"
#include "core/stream/interpret/interpret.h"

/* The bytes of a block that servers escape, each in its own way. */
HOT uint32_t target_odd_bytes(const char *p, bool wide)
{
    return wide ? wide_below_or_either(p, '!', '"', '\\')
                : portable_below_or_either(p, '!', '"', '\\');
}

/* What is at the top has no directory to be named after, and would else be a class for each file.
 */
HOT span target_first_segment(span path, bool wide)
{
    static const char top[1 + LOG_PADDING] = "/";
    if (span_starts(path, "/"))
        path = span_from(path, 1);
    const char *slash = bytes_find(path.text, span_end(path), '/', wide);
    return slash < span_end(path) && slash > path.text ? span_between(path.text, slash)
                                                       : (span){top, 1};
}

/* The kind of content that a path's extension stands for. `tail` has the eight bytes before its
 * `end`, and no dot among those that are not the path's. */
HOT content_kind target_extension(interpreter *in, const char *end, uint64_t tail)
{
    uint64_t dots = bytes_zero(tail ^ EVERY_BYTE('.')), kind = CONTENT_UNKNOWN;
    if (dots) {
        unsigned bits = (unsigned)__builtin_clzll(dots);
        uint64_t hash = (tail >> (56 - bits)) * 0x9e3779b97f4a7c15u;
        if (RARELY(!memo_find(&in->cutter.memo, hash, &kind)))
            kind =
                memo_add(&in->cutter.memo, hash, words_extension((span){end - bits / 8, bits / 8}));
    }
    return (content_kind)kind;
}

HOT content_kind target_content(interpreter *in, const request_target *t)
{
    size_t count = t->path.length < 8 ? t->path.length : 8;
    uint64_t tail = count ? bytes_word(span_end(t->path) - count) << (64 - 8 * count) : 0;
    content_kind kind = target_extension(in, span_end(t->path), tail);
    return kind == CONTENT_UNKNOWN && t->is_url ? CONTENT_WEB : kind;
}
