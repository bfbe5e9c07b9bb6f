/* An HTTP server on a libuv loop. Every function is for the loop's thread.
 *
 * It listens on loopback unless told otherwise, and any other address needs a token, or
 * --listen-without-token. A client gives the token as `Authorization: Bearer`, or, as a
 * browser does, as the password of Basic authentication. A refusal is JSON: {"error": "..."}. */
#pragma once

#include <jansson.h>
#include <uv.h>

#include "core/base/buffer.h"
#include "core/base/options/options.h"

enum {
    HTTP_MAX_HEAD_BYTES = 16 << 10, /* the request line and the headers */
    HTTP_MAX_PARAMETERS = 100,
    HTTP_BODIES_AT_ONCE = 2, /* all bodies in memory are at most this many of the largest */
};

typedef struct {
    const char *listen; /* HOST:PORT, [IPV6]:PORT, or PORT on loopback. Port 0 is any free one */
    const char *token_file; /* else the token is $CACHEPRINT_LISTEN_TOKEN, if that is set */
    bool without_token;
    const char *tls_certificate, *tls_key;
    int64_t max_connections;
    double timeout_s;
    double max_body_bytes; /* not in the table: a program that takes bodies sets it */
} http_server_settings;

/* --listen has no default here. Give it one with options_default(). */
extern const option_spec http_server_options[];

typedef struct http_server http_server;
typedef struct http_request http_request;

/* Must answer exactly once, before it returns or at any later time. Until then the request, and
 * all that it has given out, stays valid, even if the client has gone. */
typedef void http_handler(void *context, http_request *request);

/* A table ends with a row whose method is NULL. */
typedef struct {
    const char *method; /* GET serves HEAD too */
    const char *path;   /* whole, or a prefix with '*' after it. The longest match wins */
    http_handler *handler;
    bool open; /* needs no token */
} http_route;

/* What opening would check, without listening. */
bool http_server_check(const http_server_settings *settings, error *err);

/* Keeps no pointer into `settings`. */
http_server *http_server_open(uv_loop_t *loop, const http_server_settings *settings, error *err);

/* Takes up a new token and new limits, or changes nothing. A new address or certificate needs a
 * restart, and it warns of that. */
bool http_server_reload(http_server *server, const http_server_settings *settings, error *err);
/* Finds what that would refuse, and changes nothing. */
bool http_server_may_reload(const http_server *server, const http_server_settings *settings,
                            error *err);

/* Adds a table, which must outlive the server. */
void http_server_route(http_server *server, const http_route *routes, void *context);

/* "http://127.0.0.1:9380", with the port that it got. */
const char *http_server_url(const http_server *server);

/* Answers by status. */
void http_server_metrics(const http_server *server, buffer *out);

/* Every request must have been answered. The memory goes when the loop next runs. Takes NULL. */
void http_server_close(http_server *server);

/* ---- Reading a request ---- */

const char *http_request_path(const http_request *request);
const buffer *http_request_body(const http_request *request);
/* NULL if there is none. */
const char *http_request_header(const http_request *request, const char *name);

typedef struct {
    const char *name, *value; /* decoded; the value is "" if there was none */
} http_parameter;

/* The query's parameters in their order, ending with one whose name is NULL. */
const http_parameter *http_request_parameters(const http_request *request);

/* Sets each parameter as the option of its name, by options_assign_remote(). */
bool http_request_options(const http_request *request, option_set *set, error *err);

/* ---- Answering it ---- */

/* Sets a header of the answer that follows. Both strings are copied. */
void http_answer_header(http_request *request, const char *name, const char *value);

/* Copies the bytes. */
void http_answer(http_request *request, unsigned status, const char *content_type,
                 const void *bytes, size_t length);

/* Takes over the reference to `json`. */
void http_answer_json(http_request *request, unsigned status, json_t *json);

PRINTF_LIKE(3)
void http_answer_error(http_request *request, unsigned status, const char *format, ...);

/* Answers 200 with the first `length` bytes of a file, and closes `fd` when that is done. */
void http_answer_file(http_request *request, const char *content_type, int fd, uint64_t length);
