/* Identifies a log by its first lines, whatever its name, inode or compression.
 *
 * A signature has a hash of each of the first 1, 2, 3, 4, 8 ... 4096 lines. So one taken when a
 * file was short can be compared with one taken later, and files that share only a header
 * differ. */
#pragma once

#include "agent/tail/log_file.h"

enum { SIGNATURE_HASHES = 14, SIGNATURE_MAX_BYTES = 256 << 10 };

typedef struct {
    size_t count; /* 0 until there is a whole line */
    uint64_t hashes[SIGNATURE_HASHES];
    uint64_t ends[SIGNATURE_HASHES]; /* the offset past each one's lines */
    bool full;                       /* more text would add nothing */
    /* Older checkpoints have a brief signature, which ends at 256 lines or 64 KiB. */
    bool may_be_brief;
    size_t brief_count; /* of this text's brief signature, with its last hash */
    uint64_t brief_hash;
} signature;

signature signature_read(log_file *c);

/* Whether they could be of one file, or of a file and its copy: neither is empty, and they are
 * equal as far as the shorter one goes. */
bool signature_agree(const signature *a, const signature *b);

/* Keeps only the hashes of text before `offset`. */
void signature_trim(signature *s, uint64_t offset);

/* Whether `saved` is the brief signature of the text that `s` was read from. */
bool signature_is_brief_of(const signature *saved, const signature *s);
