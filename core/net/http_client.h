/* Requests to a collector, over HTTP or HTTPS. Redirects are not followed, and a loopback address
 * is never reached through a proxy. A request fails once it has made no progress for a minute. */
#pragma once

#include <stdio.h>
#include <uv.h>

#include "core/base/error.h"

/* Either may be NULL. */
typedef struct {
    const char *token_file; /* of the bearer token, which is otherwise $CACHEPRINT_TOKEN if set */
    const char *ca_file;    /* certificates to trust in place of the system's */
} http_client_settings;

bool http_client_is_url(const char *text);

/* Finds what is wrong with the URL or the settings, without connecting. */
bool http_client_check(const char *url, const http_client_settings *settings, error *err);

/* Writes the body of a 200 answer to `out`, and blocks meanwhile. For any other answer the error
 * has the URL, the status and what the server said. */
bool http_client_get(const char *url, const http_client_settings *settings, FILE *out, error *err);

/* Posts to one URL, a body at a time, on a connection that it keeps. */
typedef struct http_client http_client;

/* `status` is 0 if no answer came. `failure` is NULL if it is 2xx. It may post again. */
typedef void http_client_reply_fn(void *context, int status, const error *failure);

/* Reads the token and checks the URL, without connecting. */
http_client *http_client_new(uv_loop_t *loop, const char *url, const http_client_settings *settings,
                             http_client_reply_fn *on_reply, void *context, error *err);
/* Abandons a post, with no callback; not for use inside one. Run the loop once more afterwards. */
void http_client_free(http_client *c);

/* Copies the body. The last post must have had its reply. */
void http_client_post(http_client *c, const char *content_type, const void *body, size_t length);
