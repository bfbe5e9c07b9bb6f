/* Names for ranges of IPv4 and IPv6 addresses. */
#pragma once

#include "core/base/error.h"
#include "core/log/bytes.h"

enum { PREFIXES_MAX_BYTES = 64 << 20 };

typedef struct prefix_table prefix_table;

/* Reads rows of `prefix,name`, such as `192.0.2.0/24,example`, with or without a header. */
prefix_table *prefix_table_read(const char *path, error *err);
void prefix_table_free(prefix_table *table);

/* The name of the longest prefix that holds an address, which may have a port. Empty if none. The
 * text is padded as the scanners need. */
span prefix_table_find(const prefix_table *table, span address);

/* An address without its port and brackets. */
span prefix_bare_address(span address);
