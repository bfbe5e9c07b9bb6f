/* Columns with no header, from a CDN that logs the fields that its customer chose in a fixed order.
 * Which were chosen is told from the shapes of one line's values. */
#pragma once

#include "core/log/scan/layout.h"
#include "core/log/shape.h"

enum { ORDERED_MAX_FIELDS = 96 };

typedef enum {
    ORDERED_USUAL,
    ORDERED_REQUIRED,  /* a line is not of this format without it */
    ORDERED_SOMETIMES, /* may be missing even from a log that has every field */
} field_presence;

typedef struct {
    const char *name; /* as fields.c knows it, if it matters to a cache */
    unsigned shapes;  /* the value_shapes that it may have */
    field_presence presence;
} ordered_field;

/* `fields` is in the documented order, and a zeroed row ends it. A column gets a role only if no
 * field with another role could stand there. False if a required field has no such column. */
bool ordered_detect(layout *l, span line, char delimiter, const ordered_field *fields,
                    const field_names *names);
