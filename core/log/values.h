/* Numbers and escapes as logs write them, and the small stores that a scanner works in. */
#pragma once

#include "core/log/bytes.h"

/* Empty text, with the padding that scanners read into. */
extern const char value_nothing[LOG_PADDING];
#define SPAN_EMPTY ((span){value_nothing, 0})

/* Reads eight digits that have had '0' taken off each byte. */
HOT bool value_of_word(uint64_t word, uint64_t *value)
{
    uint64_t x = word * (1 + (10 << 8)) >> 8 & 0x00ff00ff00ff00ffu;
    x = x * (1 + (100 << 16)) >> 16 & 0x0000ffff0000ffffu;
    *value = x * (1 + (UINT64_C(10000) << 32)) >> 32;
    return !(((word + EVERY_BYTE(0x76)) | word) & EVERY_BYTE(0x80));
}

/* Reads one to eight digits at once. */
HOT bool value_eight_digits(const char *p, size_t count, uint64_t *value)
{
    return value_of_word((bytes_word(p) ^ EVERY_BYTE('0')) << (64 - 8 * count), value);
}

/* Reads text that is one to sixteen digits and nothing else. */
HOT bool value_digits(span s, uint64_t *value)
{
    if (s.length - 1 < 8)
        return value_eight_digits(s.text, s.length, value);
    uint64_t high, low;
    if (s.length - 1 >= 16 || !value_eight_digits(s.text, s.length - 8, &high) ||
        !value_eight_digits(span_end(s) - 8, 8, &low))
        return false;
    *value = high * 100000000 + low;
    return true;
}

#ifdef __x86_64__
/* As value_digits(), with no branch on the length. */
AVX2 static inline bool value_digits_wide(span s, uint64_t *value)
{
    static const int8_t to_the_right[32] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1,
                                            -1, -1, -1, -1, -1, 0,  1,  2,  3,  4,  5,
                                            6,  7,  8,  9,  10, 11, 12, 13, 14, 15};
    if (RARELY(s.length - 1 >= 16))
        return false;
    __m128i digits = _mm_shuffle_epi8(_mm_loadu_si128((const void *)s.text) ^
                                          _mm256_castsi256_si128(wide_filled('0')),
                                      _mm_loadu_si128((const void *)(to_the_right + s.length)));
    __m128i pairs = _mm_maddubs_epi16(digits, _mm_set1_epi16(10 | 1 << 8));
    __m128i fours = _mm_madd_epi16(pairs, _mm_set1_epi32(100 | 1 << 16));
    uint64_t eights = (uint64_t)_mm_cvtsi128_si64(
        _mm_madd_epi16(_mm_packus_epi32(fours, fours), _mm_set1_epi32(10000 | 1 << 16)));
    *value = (uint32_t)eights * UINT64_C(100000000) + (eights >> 32);
    return !_mm_movemask_epi8(_mm_adds_epu8(digits, _mm256_castsi256_si128(wide_filled(0x76))));
}
#else
#define value_digits_wide value_digits
#endif

/* Reads a number that is not negative: "12.5", "12,5" or "1.2e3". */
bool value_decimal(span s, double *value);

/* Reads a count as a spreadsheet may have saved it: "1,234,567", "1 234", "1234.0" or "1.2E+09".
 * `decimal_comma` settles "1.000", which is then a thousand. */
bool value_formatted_count(span s, bool decimal_comma, uint64_t *value);

/* The last of a list such as "502, 200" or "a : b", which nginx logs if it tried several servers.
 */
span value_last(span s);

typedef enum { ESCAPES_NONE, ESCAPES_BACKSLASH, ESCAPES_DOUBLED_QUOTE } escape_style;

/* Writes the bytes that `s` stands for, which are never more, and returns how many. */
size_t value_unescape(span s, escape_style style, char *out);

/* Room for text that had to be rewritten. It only grows, so that lines cost no allocation. */
typedef struct {
    char *text;
    size_t capacity;
} scratch;

void scratch_grow(scratch *s, size_t bytes);

/* At least `bytes` and the padding. What it held is lost. */
HOT char *scratch_room(scratch *s, size_t bytes)
{
    if (RARELY(bytes + LOG_PADDING > s->capacity))
        scratch_grow(s, bytes + LOG_PADDING);
    return s->text;
}

/* Caches the parsed value of a text by its hash, because logs repeat a few names and header
 * values. Starts zeroed, and forgets everything when it is full. */
enum { MEMO_SLOTS = 1024 };

typedef struct {
    struct memo_slot {
        uint64_t hash, value;
    } slots[MEMO_SLOTS];
    size_t count;
} memo;

HOT bool memo_find(const memo *m, uint64_t hash, uint64_t *value)
{
    for (size_t i = hash >> 32;; i++) {
        const struct memo_slot *slot = &m->slots[i % MEMO_SLOTS];
        *value = slot->value;
        if (USUALLY(slot->hash == (hash | 1)))
            return true;
        if (!slot->hash)
            return false;
    }
}

/* Returns `value`. */
uint64_t memo_add(memo *m, uint64_t hash, uint64_t value);
