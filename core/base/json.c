#include "core/base/json.h"

#include <math.h>

#include "core/base/text.h"

json_t *json_of_number(double value)
{
    return !isfinite(value)                                ? json_null()
           : value == floor(value) && fabs(value) < 0x1p63 ? json_integer((json_int_t)value)
                                                           : json_real(value);
}

json_t *json_of_text(const char *text)
{
    json_t *json = text ? json_string(text) : json_null();
    if (!json) {
        AUTO_FREE char *clean = text_clean_copy(text);
        json = json_string(clean);
    }
    return json;
}
