/* The text of one log file, by offset, whether it is plain or packed with gzip or zstd. The file
 * may still be growing. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

typedef struct content content;

typedef enum {
    CONTENT_READ,   /* if it is short, that is the end of the text */
    CONTENT_CUT,    /* short, and a packed file stops before its own end: unfinished or damaged */
    CONTENT_BUSY,   /* still unpacking its way to the offset: ask again */
    CONTENT_FAILED, /* see errno */
} content_status;

/* NULL, with errno set, unless it is a regular file that can be read. */
content *content_open(const char *path);
/* The same file, even if it has no name any more. NULL if no more files can be opened. */
content *content_reopen(const content *c);
void content_close(content *c);

/* Frees what unpacking holds, a quarter of a megabyte. The next read starts it again. */
void content_rest(content *c);

bool content_is_packed(const content *c);

/* Of the file itself, as it is now. */
struct stat content_stat(const content *c);

/* Going backwards in a packed file starts it again. */
content_status content_read(content *c, uint64_t offset, char *out, size_t wanted, size_t *got);

/* The offset of the next byte that is not NUL, or `offset` itself if there is none yet. A writer
 * that keeps its place after a truncation leaves a hole of NULs, which may be gigabytes. */
uint64_t content_skip_hole(content *c, uint64_t offset);

typedef enum { CONTENT_WITHIN, CONTENT_LONGER, CONTENT_DIFFERS } content_likeness;

/* How `c` stands to `other`, by their first megabyte: it is all or the start of it, it has all of
 * it and more, or neither. */
content_likeness content_compare(content *c, content *other);

/* Whether a packed file says that its text is this long, which saves unpacking it. */
bool content_ends_at(const content *c, uint64_t length);
