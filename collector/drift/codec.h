/* The stored form of a watch and of an hour's record. It is the same on every machine: the members
 * that codec.c lists, in that order, as little-endian integers and IEEE 754 numbers.
 *
 * It starts with "CPDRIFT" and a byte for the version, which is 3. Earlier ones are only read.
 * Version 1 has no such header, and has the padding of a 64-bit C struct. A change to the lists
 * needs a new version, and a file of it in tests/data/formats. */
#pragma once

#include "collector/drift/watch.h"

void codec_write_watch(watch *w, buffer *out);
/* Fills a new watch. False if the bytes are damaged or of a later version. */
bool codec_read_watch(watch *w, const void *bytes, size_t length);

/* `length_s` is an hour, or the length of a longer window. Class names are left out. */
void codec_write_hour(int64_t length_s, record *r, buffer *out);
/* Empty if the bytes are not an hour of that length. */
record codec_read_hour(int64_t length_s, const void *bytes, size_t length);
