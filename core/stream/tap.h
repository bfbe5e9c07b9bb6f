/* For a reader that needs the text behind each request, in the order of the stream. It is set in
 * log_settings, and turns the fast paths off. */
#pragma once

#include "core/log/bytes.h"
#include "core/stream/request.h"

/* The spans are valid during the call, and may be empty. */
typedef struct request_text {
    span key;  /* the text whose hash is the request's key; empty in a binary trace */
    span host; /* as it was logged */
    span agent;
    uint64_t etag;       /* a hash of it; 0 if none is logged */
    uint64_t first_byte; /* of a range */
    bool is_logged_key;  /* the server logged its own key, and that is `key` */
    bool is_sliced;      /* the format is that of a server that stores slices */
    const char *path;    /* of the log */
    const char *format;  /* the names of its named_format, or NULL */
} request_text;

/* Sees each record that could be read, before it is cut into slices. It may change the
 * record's key, and may skip it. */
typedef struct request_tap {
    void (*on_request)(void *context, request *r, const request_text *text);
    void *context;
} request_tap;

/* For a model that needs only the keys that have a query. It is set in log_settings, and leaves the
 * fast paths on. */
typedef struct key_tap {
    /* Sees such a record that uses the cache and is not cut into slices. Only `key` and
     * `is_logged_key` of the text are set. It may add the flags below to the record. */
    void (*on_key)(void *context, request *r, const request_text *text);
    /* The LOG_SERVER_ that usually writes lines like the next ones. */
    void (*on_server)(void *context, int server);
    void *context;
    bool wants_all; /* the keys, with a query or not */
} key_tap;

enum {
    REQUEST_VARIANT = 64,          /* its key has a parameter that does not change the object */
    REQUEST_VARIANT_SAMPLED = 128, /* and the model has noted which object that is */
};
