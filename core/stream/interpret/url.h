/* What is read from a URL on every line, by interpret.c and by fast_path.c alike. */
#pragma once

#include "core/log/hash.h"
#include "core/stream/interpret/interpret.h"

/* The first directory of a path. Files at the top share the name "/", or each would be a class. */
HOT span url_first_segment(span path, bool wide)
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
HOT content_kind url_extension(interpreter *in, const char *end, uint64_t tail)
{
    uint64_t dots = bytes_zero(tail ^ EVERY_BYTE('.')), kind = CONTENT_UNKNOWN;
    if (dots) {
        unsigned bits = (unsigned)__builtin_clzll(dots);
        uint64_t hash = (tail >> (56 - bits)) * 0x9e3779b97f4a7c15u;
        if (RARELY(!memo_find(&in->splitter.memo, hash, &kind)))
            kind = memo_add(&in->splitter.memo, hash,
                            content_kind_of_extension((span){end - bits / 8, bits / 8}));
    }
    return (content_kind)kind;
}

HOT content_kind url_content(interpreter *in, const request_url *t)
{
    size_t count = t->path.length < 8 ? t->path.length : 8;
    uint64_t tail = count ? bytes_word(span_end(t->path) - count) << (64 - 8 * count) : 0;
    content_kind kind = url_extension(in, span_end(t->path), tail);
    return kind == CONTENT_UNKNOWN && t->is_url ? CONTENT_WEB : kind;
}
