/* Turns the fields of a line into a record, by the rules of HTTP as caches apply them. */
#pragma once

#include "core/stream/interpret/batch.h"
#include "core/stream/interpret/evidence.h"
#include "core/stream/interpret/rules.h"

/* Of a size or a count of bytes. It leaves room below request.h's limit for a server's overhead. */
#define AMOUNT_LIMIT (UINT64_C(1) << 49)

enum { REMEMBERED_TIME_BYTES = 32 };

/* One thread's working state. Only `evidence` changes what a line is read as. */
typedef struct {
    const log_rules *rules;
    cache_evidence *evidence; /* of the log that is being read */
    splitter splitter;
    scratch key, plain, name;
    pcre2_match_data *match;
    char time_text[REMEMBERED_TIME_BYTES]; /* the last date that was parsed */
    size_t time_length;
    int64_t time_us;
    span key_text;        /* of the last record that was not read on a fast path */
    field_role bad_field; /* after a failure: whose value it was, or FIELD_NONE */
} interpreter;

/* Adds a record to the batch, unless the line is no request. False if a value that it needs cannot
 * be read. */
typedef bool interpret_fn(interpreter *in, const layout *l, line_fields *f, batch *b);

interpret_fn interpret, interpret_wide;

/* The rest is private to this folder. */

/* What a line asked for. Still escaped as it was logged. */
typedef struct {
    span host;     /* without a default port; may be empty */
    span url;      /* from the path on */
    span path;     /* the start of `url` */
    span query;    /* if it is logged apart from `url`; else empty */
    bool is_plain; /* nothing in `url` needs escaping */
    bool is_url;   /* rather than a key of any other kind */
} request_url;

/* combined.c: finds the fields in FIELD_FRONT and in FIELD_REST. */
void combined_read_front(interpreter *in, line_fields *f);
void combined_read_rest(interpreter *in, line_fields *f);

/* combined.c: finds the fields among the headers that HAProxy captured. */
void combined_read_captures(interpreter *in, line_fields *f);

/* Whether FIELD_REST, which holds this many quotes, is no more than a referrer, a user agent, and
 * the empty X-Forwarded-For of nginx's sample config. */
HOT bool combined_is_usual(span rest, int quotes)
{
    const char *end = span_end(rest);
    return !rest.length || (span_starts(rest, " \"") && end[-1] == '"' &&
                            (quotes == 4 || (quotes == 6 && memcmp(end - 5, "\" \"-\"", 5) == 0)));
}

/* key.c: moves the host of an absolute URL out of `url`. */
void key_split_absolute(request_url *t);
span key_bare_host(span host);

/* key.c: the site, from a line that has some FIELDS_HOST. */
span key_choose_host(const interpreter *in, const layout *l, const line_fields *f, batch *b);

/* key.c: the hash of a URL that has to be put together, unescaped or filtered first. */
uint64_t key_rewritten(interpreter *in, const request_url *t, escape_style escapes);

/* classify.c: applies --class-rule and --class-by, unless that leaves it to the content type. */
bool classify_by_rules(interpreter *in, const layout *l, const line_fields *f, const request_url *t,
                       batch *b, request *r);
/* classify.c: applies --subclass to a record that has its class. */
void classify_subclass(interpreter *in, const layout *l, const line_fields *f, const request_url *t,
                       batch *b, request *r);
