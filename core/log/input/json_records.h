/* Rewrites JSON that does not have one record on each line so that it does: an array, indented
 * objects, objects with no newline between them, or an array under a name such as `records`.
 * It holds one record at a time. Blank lines keep each record at its own line number. */
#pragma once

#include "core/base/buffer.h"
#include "core/log/bytes.h"

/* Starts zeroed. */
typedef struct {
    buffer record;         /* so far, without blanks between its tokens */
    unsigned depth;        /* of brackets */
    unsigned record_depth; /* at which the record opened; 0 outside one */
    /* A bit for each depth: an array, one that would be a list of records if it held objects, and
     * one that has turned out to be. */
    uint64_t arrays, candidates, lists;
    bool in_string, escaped, in_other_line;
    char last;     /* the last byte outside strings that is not blank */
    char name[16]; /* the start of the last string */
    size_t name_length;
    uint64_t lines_read, lines_written, record_line, records;
} json_records;

/* Whether content that starts with `head` needs it. */
bool json_records_needed(span head);

/* Appends a line to `out` for each record that ends in `text`. Broken JSON and lines that are not
 * JSON are passed on, for the scanner to report. */
void json_records_add(json_records *j, span text, buffer *out);

/* Appends a record that was left open, frees the rest, and leaves `j` zeroed. */
void json_records_finish(json_records *j, buffer *out);
