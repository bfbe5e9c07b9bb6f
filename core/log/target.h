/* What is read from a URL on every line, by interpret.c and by its short cut alike. */
#pragma once

#include "core/log/hash.h"
#include "core/log/interpret.h"

/* The bytes of a block that servers escape, each in its own way. */
HOT uint32_t target_odd_bytes(const char *p, bool wide)
{
    return bytes_below(p, '!', wide) | bytes_equal(p, '"', wide) | bytes_equal(p, '\\', wide);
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

/* The kind of content that a path's extension stands for. */
HOT content_kind target_content(interpreter *in, const request_target *t)
{
    size_t count = t->path.length < 8 ? t->path.length : 8;
    uint64_t tail = count ? bytes_word(span_end(t->path) - count) << (64 - 8 * count) : 0;
    uint64_t dots = bytes_zero(tail ^ EVERY_BYTE('.')), kind = CONTENT_UNKNOWN;
    if (dots) {
        size_t length = (size_t)__builtin_clzll(dots) / 8;
        uint64_t hash = (tail >> (56 - 8 * length)) * 0x9e3779b97f4a7c15u;
        if (RARELY(!memo_find(&in->cutter.memo, hash, &kind)))
            kind = memo_add(&in->cutter.memo, hash,
                            words_extension((span){span_end(t->path) - length, length}));
    }
    return kind == CONTENT_UNKNOWN && t->is_url ? CONTENT_WEB : (content_kind)kind;
}
