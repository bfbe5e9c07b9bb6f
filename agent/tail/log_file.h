/* Reads one log file's text by offset, whether it is plain, gzip or zstd. It may still be
 * growing. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

typedef struct log_file log_file;

typedef enum {
    LOG_FILE_READ,       /* if it is short, that is the end of the text */
    LOG_FILE_INCOMPLETE, /* a compressed file stops before its end: unfinished or damaged */
    LOG_FILE_BUSY,       /* still decompressing up to the offset: call again */
    LOG_FILE_FAILED,     /* see errno */
} log_file_status;

/* NULL, with errno set, unless it is a regular file that can be read. */
log_file *log_file_open(const char *path);
/* The same file, even if it has no name any more. NULL if no more files can be opened. */
log_file *log_file_reopen(const log_file *file);
void log_file_close(log_file *file);

/* Frees the decompressor, about a quarter of a megabyte. The next read starts it again. */
void log_file_free_decoder(log_file *file);

bool log_file_is_compressed(const log_file *file);

/* Of the file itself, as it is now. */
struct stat log_file_stat(const log_file *file);

/* Going backwards in a compressed file decompresses it again from the start. */
log_file_status log_file_read(log_file *file, uint64_t offset, char *out, size_t wanted,
                              size_t *got);

/* The offset of the next byte that is not NUL, or `offset` itself if there is none yet. A writer
 * that keeps its place after a truncation leaves a hole of NULs, which may be gigabytes. */
uint64_t log_file_skip_hole(log_file *file, uint64_t offset);

typedef enum { LOG_FILE_PREFIX, LOG_FILE_LONGER, LOG_FILE_DIFFERS } log_file_relation;

/* Compares the first megabyte: `file` is a prefix of `other` or equal to it, `other` is a shorter
 * prefix of `file`, or neither. */
log_file_relation log_file_compare(log_file *file, log_file *other);

/* Whether a compressed file records this length for its text. It decompresses nothing. */
bool log_file_ends_at(const log_file *file, uint64_t length);
