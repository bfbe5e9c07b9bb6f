#include "core/stream/settings.h"

#include "core/stream/classes.h"

const struct log_server log_servers[] = {
    [LOG_SERVER_NONE] = {0, 1},      [LOG_SERVER_NGINX] = {640, 4096},
    [LOG_SERVER_VARNISH] = {400, 1}, [LOG_SERVER_SQUID] = {400, 4096},
    [LOG_SERVER_ATS] = {1024, 512},
};

#define AT(field) offsetof(log_settings, field)

const option_spec log_options[] = {
    {"format", OPTION_TEXT, AT(format), "FORMAT", NULL,
     "A format's name, or the server's own format string. By default it is recognised."},
    {"field", OPTION_LIST, AT(fields), "ROLE=NAME", NULL,
     "Which column, JSON member or variable holds the time, url, bytes and so on. A column may be "
     "given by number."},
    {"time-unit", OPTION_CHOICE, AT(time_unit), "auto|s|ms|us|ns", "auto",
     "The unit of times that are numbers. An epoch time shows its own by its size."},
    {"time-zone", OPTION_TEXT, AT(time_zone), "ZONE", NULL,
     "The zone of times that name none, such as +02:00 or Europe/Berlin. By default UTC."},
    {"time-format", OPTION_TEXT, AT(time_format), "STRPTIME", NULL,
     "How times are written, if that is unusual or ambiguous: '%d/%m/%Y %H:%M:%S'."},
    {"class-by", OPTION_TEXT, AT(class_by), "host|path|type|upstream|none|FIELD", NULL,
     "What divides traffic into classes. By default the class field, else the content type."},
    {"class-rule", OPTION_LIST, AT(class_rules), "CLASS=FIELD~REGEX", NULL,
     "Puts what matches in a class, ahead of --class-by: 'api=path~^/v[0-9]/'. The first rule that "
     "matches counts, and $1 in CLASS is its first group."},
    {"subclass", OPTION_LIST, AT(subclasses), "CLASS=FIELD[~REGEX]", NULL,
     "Splits a class, or with * every class, into CLASS#NAME: by host, by the next directory of "
     "the path, by any other field, or by the first group of REGEX in that field."},
    {"prefixes", OPTION_TEXT, AT(prefixes), "FILE", NULL,
     "A CSV file of prefix,name that names the addresses of --class-by upstream.", .local = true},
    {"max-classes", OPTION_INTEGER, AT(max_classes), "N", "256",
     "Classes past this many join `other`.", 1, CLASS_LIMIT},
    {"ignore-host", OPTION_FLAG, AT(ignore_host), NULL, NULL, "Leaves the host out of the key."},
    {"ignore-query", OPTION_FLAG, AT(ignore_query), NULL, NULL, "Leaves the query out of the key."},
    {"drop-param", OPTION_LIST, AT(drop_params), "NAME,...", NULL,
     "Leaves these query parameters out of the key. A name may end in *."},
    {"keep-param", OPTION_LIST, AT(keep_params), "NAME,...", NULL,
     "Leaves all other query parameters out of the key."},
    {"tier", OPTION_CHOICE, AT(tier), "edge|shield|all", "edge",
     "Whose lines to read, where a CDN logs its edge and its origin shield together."},
    {"statuses", OPTION_TEXT, AT(statuses), "CODE,...", NULL,
     "The answers that the cache stores. By default 200,203,206,301,304,308."},
    {"directives", OPTION_CHOICE, AT(directives), "ignore|no-cache|ttl", "no-cache",
     "How far Cache-Control is obeyed: not at all, in what may be stored, or in TTLs as well."},
    {"ttl", OPTION_LIST, AT(ttls), "CLASS=DURATION", NULL,
     "The TTL of a class's objects where the log gives none. The class * is all the rest.",
     .keyed = true},
    {"override-ttl", OPTION_FLAG, AT(overrides_ttls), NULL, NULL,
     "Each --ttl replaces the TTL that the log gives too, to try another."},
    {"slice", OPTION_SIZE, AT(slice_bytes), "SIZE", NULL,
     "The cache stores objects in slices of this size. By default it stores them whole, or for "
     "LanCache in slices of 1MiB."},
    {"server-model", OPTION_CHOICE, AT(server_model), LOG_SERVER_CHOICES, "none",
     "Counts the room that this server needs for an object: its overhead and block size."},
    {"object-overhead", OPTION_TEXT, AT(object_overhead), "SIZE", NULL,
     "Bytes stored with each object, in place of the server model's."},
    {"block-size", OPTION_TEXT, AT(block_size), "SIZE", NULL,
     "Objects take whole blocks of this size, in place of the server model's."},
    {NULL},
};
