/* libCacheSim's oracleGeneral: little-endian records of a 32-bit time in seconds, a 64-bit id, a
 * 32-bit size, and the 64-bit position of the object's next request. */
#pragma once

#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

enum { BINARY_RECORD_BYTES = 24 };

/* Whether a file starts like one. It has no magic number. */
bool binary_is_likely(span head);

/* An id has the key that it would have in decimal in a CSV file. Bytes left over are a malformed
 * record. */
void binary_scan(const log_rules *rules, span records, batch *b);
