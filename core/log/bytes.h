/* Looks at text 32 bytes at a time. Every function here may read up to LOG_PADDING bytes past the
 * end that it is given.
 *
 * A scanner is written once, as a HOT function with a constant `wide` argument, and compiled twice:
 * inside a WIDE function it uses AVX2, and elsewhere 64-bit arithmetic. */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "core/log/limits.h"

#define HOT static inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline)) static
#define USUALLY(condition) __builtin_expect(!!(condition), 1)
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#define EVERY_BYTE(value) (UINT64_C(0x0101010101010101) * (uint8_t)(value))

enum { BLOCK_BYTES = 32 };

/* A view of text that is owned elsewhere. It does not end in a NUL. */
typedef struct {
    const char *text;
    size_t length;
} span;

HOT span span_between(const char *start, const char *end)
{
    return (span){start, (size_t)(end - start)};
}

HOT const char *span_end(span s)
{
    return s.text + s.length;
}

HOT span span_of(const char *text)
{
    return (span){text, strlen(text)};
}

HOT bool span_starts(span s, const char *prefix)
{
    return s.length >= strlen(prefix) && memcmp(s.text, prefix, strlen(prefix)) == 0;
}

HOT bool span_is(span s, const char *word)
{
    return s.length == strlen(word) && span_starts(s, word);
}

HOT span span_from(span s, size_t offset)
{
    return (span){s.text + offset, s.length - offset};
}

HOT bool span_ends(span s, const char *suffix)
{
    return s.length >= strlen(suffix) && span_is(span_from(s, s.length - strlen(suffix)), suffix);
}

/* Copies the text with a NUL after it. False if it is empty, does not fit or holds a NUL. */
HOT bool span_to_string(span s, char *out, size_t out_bytes)
{
    if (!s.length || s.length >= out_bytes || memchr(s.text, '\0', s.length))
        return false;
    *(char *)mempcpy(out, s.text, s.length) = '\0';
    return true;
}

HOT bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

HOT bool is_letter(char c)
{
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'z';
}

HOT bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r';
}

HOT char to_lower(char c)
{
    return c >= 'A' && c <= 'Z' ? (char)(c | 0x20) : c;
}

HOT span span_trim(span s)
{
    while (s.length && is_blank(s.text[s.length - 1]))
        s.length--;
    while (s.length && is_blank(*s.text))
        s = span_from(s, 1);
    return s;
}

/* Eight bytes, the first of them lowest. */
HOT uint64_t bytes_word(const char *p)
{
    uint64_t word;
    memcpy(&word, p, sizeof word);
    return le64toh(word);
}

/* Sets the top bit of each byte that is zero, and no other bit. */
HOT uint64_t bytes_zero(uint64_t word)
{
    return ~(((word & EVERY_BYTE(0x7f)) + EVERY_BYTE(0x7f)) | word) & EVERY_BYTE(0x80);
}

/* Packs the top bit of each byte of a word into eight bits. */
HOT uint32_t pack_top_bits(uint64_t word)
{
    return (uint32_t)((word & EVERY_BYTE(0x80)) * UINT64_C(0x0002040810204081) >> 56);
}

HOT uint32_t portable_equal(const char *p, char c)
{
    uint32_t mask = 0;
    for (int i = 0; i < BLOCK_BYTES; i += 8)
        mask |= pack_top_bits(bytes_zero(bytes_word(p + i) ^ EVERY_BYTE(c))) << i;
    return mask;
}

HOT uint32_t portable_below(const char *p, char c)
{
    uint32_t mask = 0;
    for (int i = 0; i < BLOCK_BYTES; i += 8) {
        uint64_t x = bytes_word(p + i);
        mask |= pack_top_bits(~((x & EVERY_BYTE(0x7f)) + EVERY_BYTE(0x80 - c)) | x) << i;
    }
    return mask;
}

/* For each byte, a block filled with it. In a busy loop, compilers rebuild a constant vector at
 * each use. Loading it from this table is faster. */
extern const uint64_t bytes_filled[256][BLOCK_BYTES / 8];

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt,popcnt")))
#define WIDE AVX2 __attribute__((flatten))

AVX2 static inline __m256i wide_filled(char c)
{
    return _mm256_load_si256((const void *)bytes_filled[(uint8_t)c]);
}

AVX2 static inline uint32_t wide_equal(const char *p, char c)
{
    __m256i block = _mm256_loadu_si256((const void *)p);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(block, wide_filled(c)));
}

AVX2 static inline uint32_t wide_below(const char *p, char c)
{
    __m256i block = _mm256_loadu_si256((const void *)p);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpgt_epi8(wide_filled(c), block));
}

AVX2 static inline uint32_t wide_escaped(const char *p)
{
    __m256i block = _mm256_loadu_si256((const void *)p);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpgt_epi8(wide_filled('!'), block) |
                                          _mm256_cmpeq_epi8(block, wide_filled('"')) |
                                          _mm256_cmpeq_epi8(block, wide_filled('\\')));
}

/* The number of zero bits below the lowest one, which is 64 for none. */
AVX2 static inline unsigned wide_first_bit(uint64_t mask)
{
    return (unsigned)_tzcnt_u64(mask);
}

AVX2 static inline bool wide_same(const char *p, const char *q, size_t length)
{
    __m256i a = _mm256_loadu_si256((const void *)p), b = _mm256_loadu_si256((const void *)q);
    return !_bzhi_u32(~(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b)), (unsigned)length);
}

static inline bool bytes_wide_available(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
}
#else
#define WIDE
#define wide_equal portable_equal
#define wide_below portable_below
#define wide_escaped(p) 0
#define wide_first_bit(mask) ((mask) ? (unsigned)__builtin_ctzll(mask) : 64)
#define wide_same(p, q, length) (memcmp(p, q, length) == 0)

static inline bool bytes_wide_available(void)
{
    return false;
}
#endif

/* Bit i is set if p[i] is `c`. */
HOT uint32_t bytes_equal(const char *p, char c, bool wide)
{
    return wide ? wide_equal(p, c) : portable_equal(p, c);
}

/* Bit i is set if p[i] is below `c`, or is not ASCII. */
HOT uint32_t bytes_below(const char *p, char c, bool wide)
{
    return wide ? wide_below(p, c) : portable_below(p, c);
}

/* Bit i is set if p[i] is a byte that servers escape in a URL, each in its own way. */
HOT uint32_t bytes_escaped(const char *p, bool wide)
{
    return wide ? wide_escaped(p)
                : portable_below(p, '!') | portable_equal(p, '"') | portable_equal(p, '\\');
}

/* Compares at most a block. */
HOT bool bytes_same(const char *p, const char *q, size_t length, bool wide)
{
    return wide ? wide_same(p, q, length) : memcmp(p, q, length) == 0;
}

/* The bits of the block at `p` that lie before `end`. */
HOT uint32_t bytes_before(const char *p, const char *end)
{
    size_t left = (size_t)(end - p);
    return (uint32_t)((UINT64_C(1) << (left < BLOCK_BYTES ? left : BLOCK_BYTES)) - 1);
}

/* The first `a` or `b` from `p` on, or `end`. */
HOT const char *bytes_find_either(const char *p, const char *end, char a, char b, bool wide)
{
    for (; p < end; p += BLOCK_BYTES) {
        uint32_t found = bytes_equal(p, a, wide) | bytes_equal(p, b, wide);
        if (found) {
            p += __builtin_ctz(found);
            break;
        }
    }
    return p < end ? p : end;
}

HOT const char *bytes_find(const char *p, const char *end, char c, bool wide)
{
    return bytes_find_either(p, end, c, c, wide);
}

/* The quote that closes a string whose text starts at `p`, or `end`. A backslash escapes. */
HOT const char *bytes_find_quote(const char *p, const char *end, bool wide)
{
    for (;; p += 2) {
        p = bytes_find_either(p, end, '"', '\\', wide);
        if (p == end || *p == '"')
            return p;
    }
}
