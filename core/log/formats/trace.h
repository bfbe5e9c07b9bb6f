/* Rows with no header that may be a plain trace: time, key, size, and perhaps a class. */
#pragma once

#include "core/log/timestamp.h"

/* Whether the row has a time and a number where a trace has them, and yet its values show that it
 * is some other log, whose key or size is elsewhere. */
bool trace_is_contradicted(span row, char delimiter, const timestamp_rules *rules);
