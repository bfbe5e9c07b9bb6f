#include "core/log/settings.h"

#include "core/log/classes.h"

#define AT(field) offsetof(log_settings, field)

const option_spec log_options[] = {
    {"format", OPTION_TEXT, AT(format), "FORMAT", NULL,
     "A format's name, or the server's own format string. By default it is recognised."},
    {"class-by", OPTION_TEXT, AT(class_by), "host|path|type|none|FIELD", NULL,
     "What divides traffic into classes. By default the class field, else the content type."},
    {"max-classes", OPTION_INTEGER, AT(max_classes), "N", "256",
     "Classes past this many join `other`.", 1, CLASS_LIMIT},
    {NULL},
};
