#include "agent/tail/signature.h"

#include <string.h>
#include <xxhash.h>

#include "core/base/mem.h"

enum { BRIEF_HASHES = 10, BRIEF_BYTES = 64 << 10 };

static void add_brief(signature *s, const char *text, size_t length, uint64_t start)
{
    size_t count = 0;
    while (count < s->count && count < BRIEF_HASHES && s->ends[count] - start <= BRIEF_BYTES)
        count++;
    bool cut = count < BRIEF_HASHES && length >= BRIEF_BYTES;
    s->brief_count = count + cut;
    s->brief_hash = cut     ? XXH3_64bits_withSeed(text, BRIEF_BYTES, start)
                    : count ? s->hashes[count - 1]
                            : 0;
}

signature signature_read(log_file *c)
{
    static const size_t lines_at[SIGNATURE_HASHES] = {1,  2,   3,   4,   8,    16,   32,
                                                      64, 128, 256, 512, 1024, 2048, 4096};
    AUTO_FREE char *text = mem_resize(NULL, SIGNATURE_MAX_BYTES, 1);
    uint64_t start = log_file_skip_hole(c, 0);
    size_t got, length = 0, lines = 0;
    while (log_file_read(c, start, text, SIGNATURE_MAX_BYTES, &got) == LOG_FILE_BUSY)
        continue;
    if (got && !text[0])
        got = 0;
    signature s = {0};
    while (!s.full) {
        const char *newline = memchr(text + length, '\n', got - length);
        if (!newline && got < SIGNATURE_MAX_BYTES)
            break;
        length = newline ? (size_t)(newline - text) + 1 : got;
        if (!newline || ++lines == lines_at[s.count]) {
            /* Seeded with the start, as the same lines after a longer hole are at other offsets. */
            s.hashes[s.count] = XXH3_64bits_withSeed(text, length, start);
            s.ends[s.count++] = start + length;
            s.full = !newline || s.count == SIGNATURE_HASHES;
        }
    }
    add_brief(&s, text, got, start);
    return s;
}

bool signature_agree(const signature *a, const signature *b)
{
    size_t count = a->count < b->count ? a->count : b->count;
    return count && a->hashes[count - 1] == b->hashes[count - 1];
}

bool signature_is_brief_of(const signature *saved, const signature *s)
{
    return saved->may_be_brief && saved->count && saved->count == s->brief_count &&
           saved->hashes[saved->count - 1] == s->brief_hash;
}

void signature_trim(signature *s, uint64_t offset)
{
    while (s->count && s->ends[s->count - 1] > offset) {
        s->count--;
        s->full = false;
    }
}
