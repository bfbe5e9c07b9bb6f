/* JSON constructors that cannot fail. Each is a new reference. */
#pragma once

#include <jansson.h>

/* A whole number is an integer. NAN and the infinities are null. */
json_t *json_of_number(double value);

/* NULL is null. Bytes that are not UTF-8 are escaped by text_clean(). */
json_t *json_of_text(const char *text);
