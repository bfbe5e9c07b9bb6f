/* What the parts of a line mean, and the names that servers and CDNs give them. */
#pragma once

#include "core/base/error.h"
#include "core/log/bytes.h"

enum { FIELD_NAMED_LIMIT = 16, FIELD_NAME_BYTES = 96, FIELD_MAPPING_LIMIT = 32 };

typedef enum {
    FIELD_NONE,
    FIELD_TIME,
    FIELD_TIME_MS,
    FIELD_TIME_US,
    FIELD_TIME_NS,
    FIELD_DATE,
    FIELD_KEY,
    FIELD_URL,
    FIELD_REQUEST, /* "GET /a HTTP/1.1" */
    FIELD_PATH,    /* may lack the query */
    FIELD_QUERY,
    FIELD_HOST,
    FIELD_METHOD,
    FIELD_STATUS,
    FIELD_BYTES,
    FIELD_SIZE,       /* the whole object's */
    FIELD_PLAIN_SIZE, /* a bare "size": the object's, or the bytes sent, or both */
    FIELD_ORIGIN_LENGTH,
    FIELD_CONTENT_LENGTH,
    FIELD_CONTENT_RANGE,
    FIELD_RANGE, /* the request's header, or a first byte */
    FIELD_CACHE,
    FIELD_CACHEABLE,
    FIELD_CACHE_CONTROL,
    FIELD_TTL,
    FIELD_TYPE,
    FIELD_CLASS,
    FIELD_UPSTREAM,
    FIELD_UPSTREAM_LENGTH, /* of the body that was fetched */
    FIELD_UPSTREAM_BYTES,  /* the same with its headers */
    FIELD_LOOKUP,          /* whether the cache was asked */
    FIELD_VALIDATED,       /* whether a hit was first confirmed by the origin */
    FIELD_IS_EDGE,         /* whether a client sent the request, and not another cache */
    FIELD_IS_SHIELD,
    FIELD_SERVER,          /* HAProxy's, which is <CACHE> on a hit */
    FIELD_CACHE_SERVER,    /* the machine that wrote the line */
    FIELD_REQUEST_HEADERS, /* those that HAProxy captured, as {a|b} */
    FIELD_RESPONSE_HEADERS,
    FIELD_CACHE_IDENTIFIER, /* LanCache's name for all the hosts of one service */
    FIELD_IDENT,     /* shows that names are the Common Log Format's, where `host` is the client */
    FIELD_BARE_HOST, /* the site, the machine or the client */
    FIELD_SERVER_NAME,  /* of the config that matched, which may serve many sites */
    FIELD_REQUEST_HOST, /* from the request */
    FIELD_MESSAGE,      /* a whole line, inside a wrapper */
    FIELD_FRONT,        /* of a combined line: all before the time */
    FIELD_MIDDLE,       /* what lies between the time and the request */
    FIELD_REST,         /* and all after the bytes */
    FIELD_NAMED,        /* the first of those that the user asked for by name */
    FIELD_COUNT = FIELD_NAMED + FIELD_NAMED_LIMIT,
} field_role;

_Static_assert(FIELD_COUNT <= 64, "each role has a bit in a word");

#define FIELD_BIT(role) (UINT64_C(1) << (role))
#define FIELDS_TIME (FIELD_BIT(FIELD_DATE + 1) - FIELD_BIT(FIELD_TIME))
#define FIELDS_OBJECT (FIELD_BIT(FIELD_PATH + 1) - FIELD_BIT(FIELD_KEY))
#define FIELDS_HOST                                                                      \
    (FIELD_BIT(FIELD_HOST) | FIELD_BIT(FIELD_BARE_HOST) | FIELD_BIT(FIELD_SERVER_NAME) | \
     FIELD_BIT(FIELD_REQUEST_HOST) | FIELD_BIT(FIELD_CACHE_IDENTIFIER))
#define FIELDS_AMOUNT (FIELD_BIT(FIELD_CONTENT_LENGTH + 1) - FIELD_BIT(FIELD_BYTES))

/* The fields of one line. Only the spans whose bit is in `logged` mean anything. */
typedef struct {
    uint64_t logged;
    span at[FIELD_COUNT];
} line_fields;

HOT void fields_put(line_fields *f, unsigned role, span value)
{
    f->logged |= FIELD_BIT(role);
    f->at[role] = value;
}

/* Whether the line has a value for it. Servers write a missing one as "-". */
HOT bool fields_have(const line_fields *f, unsigned role)
{
    return f->logged & FIELD_BIT(role) && f->at[role].length &&
           (f->at[role].length > 1 || *f->at[role].text != '-');
}

/* The names given with --field and other options. Starts zeroed. */
typedef struct {
    struct {
        char name[FIELD_NAME_BYTES];
        field_role role;
        size_t column; /* from 1, if it was given by number */
    } mappings[FIELD_MAPPING_LIMIT];
    size_t mapping_count;
    char named[FIELD_NAMED_LIMIT][FIELD_NAME_BYTES];
    size_t named_count;
    uint64_t mapped; /* roles that no built-in name may take */
} field_names;

typedef struct {
    uint8_t role;
    uint8_t rank;  /* of two fields with one role, the lower counts */
    uint8_t named; /* a second role, from FIELD_NAMED on, or FIELD_NONE */
} field_meaning;

/* Stores a value under both its roles, for a caller that sets `logged` itself. */
HOT void fields_set(line_fields *f, field_meaning meaning, span value)
{
    f->at[meaning.role] = value;
    if (RARELY(meaning.named))
        f->at[meaning.named] = value;
}

/* Case and punctuation do not matter in a name: `cs-uri-stem` is `csUriStem`. */
field_meaning fields_lookup(const field_names *names, span name);

/* Takes one --field, "ROLE=NAME" or "ROLE=COLUMN". */
bool fields_map(field_names *names, const char *text, error *err);

/* Whether --field has given any column by its number. */
bool fields_are_numbered(const field_names *names);

/* The role under which lines will hold the field of this name. FIELD_NONE if too many are asked. */
field_role fields_ask(field_names *names, span name);

/* The role that stands for this one in --field. FIELD_NONE for those that only scanners use. */
field_role fields_public_role(field_role role);

/* What --field calls the role. */
const char *fields_role_name(field_role role);

/* What a line must have and `logged` lacks; FIELD_NONE if nothing. */
HOT field_role fields_lacking(uint64_t logged)
{
    return RARELY(!(logged & FIELDS_TIME))     ? FIELD_TIME
           : RARELY(!(logged & FIELDS_OBJECT)) ? FIELD_URL
           : RARELY(!(logged & FIELDS_AMOUNT)) ? FIELD_BYTES
                                               : FIELD_NONE;
}
