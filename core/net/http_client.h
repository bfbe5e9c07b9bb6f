/* Requests to a collector or a webhook, over HTTP or HTTPS. Redirects are not followed, and a
 * loopback address is never reached through a proxy. No error shows a password. */
#pragma once

#include <stdio.h>
#include <uv.h>

#include "core/base/buffer.h"
#include "core/base/text.h"

/* Either may be NULL. */
typedef struct {
    const char *token_file; /* of the bearer token, which is otherwise $CACHEPRINT_TOKEN if set */
    const char *ca_file;    /* certificates to trust in place of the system's */
} http_client_settings;

/* Call it before a second thread starts, in a program that has several. */
void http_client_init(void);

/* Whether `text` starts as an HTTP URL does, and whether all of it is one. */
bool http_client_is_url(const char *text);
bool http_client_is_valid_url(const char *text);

/* Appends the URL of a route, given the collector's own URL or already that of the route. */
void http_client_route_url(buffer *url, const char *base, const char *route);
/* Appends "&name=value" with the value escaped, or nothing if it is NULL. */
void http_client_add_parameter(buffer *url, const char *name, const char *value);

/* Writes the body of a 200 answer to `out`, and blocks meanwhile, unless nothing comes for five
 * minutes. For any other answer the error has the URL, the status and what the server said. */
bool http_client_get(const char *url, const http_client_settings *settings, FILE *out, error *err);

typedef struct {
    const char *url, *json;
    const text_list *headers; /* each as `Name: value` */
    bool (*cancelled)(void *context);
    void *context;
} http_webhook_post;

/* Posts to a third party, which is never given the token. It blocks for ten seconds at most, or
 * until `cancelled` returns true. `status` is 0 if no answer came. The error does not name the URL,
 * whose path may be a secret. */
bool http_client_post_webhook(const http_webhook_post *post, int *status, error *err);

/* Whether `text` is one header, written as `Name: value`. */
bool http_client_is_header(const char *text);

/* Finds what http_client_new() would refuse, without connecting. */
bool http_client_check(const char *url, const http_client_settings *settings, error *err);

/* Posts to one URL, a body at a time, on a connection that it keeps. A post fails once it has made
 * no progress for a minute. */
typedef struct http_client http_client;

/* `status` is 0 if no answer came. `failure` is NULL if it is 2xx and no web page. It may post
 * again. */
typedef void http_client_reply_fn(void *context, int status, const error *failure);

/* Reads the token and checks the URL, without connecting. */
http_client *http_client_new(uv_loop_t *loop, const char *url, const http_client_settings *settings,
                             http_client_reply_fn *on_reply, void *context, error *err);
/* Abandons a post, with no callback; not for use inside one. Run the loop once more afterwards. */
void http_client_free(http_client *c);

/* Copies the body. The last post must have had its reply. */
void http_client_post(http_client *c, const char *content_type, const void *body, size_t length);
