/* Reads libCacheSim's oracleGeneral records, whose layout is in input.h. */
#pragma once

#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/rules.h"

/* An id has the key that it would have in decimal in a CSV file. Bytes left over are a malformed
 * record. */
void binary_scan(const log_rules *rules, span records, batch *b);
