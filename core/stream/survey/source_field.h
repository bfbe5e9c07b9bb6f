/* Tells which field of a line a role was read from. */
#pragma once

#include "core/stream/read/scanner.h"

/* Gives the field's name as the log or its format writes it, else its place. False if the value is
 * part of another role's, as the method is of the request line. */
bool source_field(const scanned_line *line, field_role role, char name[FIELD_NAME_BYTES]);
