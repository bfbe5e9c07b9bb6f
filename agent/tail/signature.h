/* Knows a log by how it starts, whatever its name, inode or compression.
 *
 * A signature has a hash for each of the first 1, 2, 3, 4, 8 ... 4096 lines, so that one taken when
 * a file was short can be compared with one taken later, and files that share only a header differ.
 */
#pragma once

#include "agent/tail/content.h"

enum { SIGNATURE_RUNGS = 14, SIGNATURE_MAX_BYTES = 256 << 10 };

typedef struct {
    size_t count; /* 0 until there is a whole line */
    uint64_t hashes[SIGNATURE_RUNGS];
    uint64_t ends[SIGNATURE_RUNGS]; /* the offset past each one's lines */
    bool full;                      /* more text would add nothing */
    /* Some checkpoints have a brief signature, which ended at 256 lines or 64 KiB. */
    bool may_be_brief;
    size_t brief_count; /* what this text's would be, and its last hash */
    uint64_t brief_hash;
} signature;

signature signature_read(content *c);

/* Whether they could be of one file, or of a file and its copy: both say something, and neither
 * contradicts the other. */
bool signature_agree(const signature *a, const signature *b);

/* Leaves only what is known of the text before `offset`. */
void signature_trim(signature *s, uint64_t offset);

/* Whether `saved` is the brief signature of the text that `s` was read from. */
bool signature_is_brief_of(const signature *saved, const signature *s);
