/* What the files of the HTTP server share. */
#pragma once

#include <microhttpd.h>

#include "core/net/address.h"
#include "core/net/http_server.h"

/* The settings, once their files are read and their address is looked up. */
typedef struct {
    socket_address address;
    buffer token, certificate, key;
    bool local_names_only; /* it relies on loopback alone, which a web page can reach */
    size_t max_connections, max_body_bytes;
    uint64_t timeout_ms;
} http_access;

bool http_access_read(http_access *access, const http_server_settings *settings, error *err);
void http_access_clear(http_access *access);

/* 0 if the request may go on; else a status, and the reason in `why`. */
unsigned http_access_check(const http_access *access, const http_request *request, bool open,
                           error *why);

/* A listening socket, or -1. It fills `url`. */
int http_access_listen(const http_access *access, buffer *url, error *err);

typedef struct http_peer {
    struct http_peer *next, **link;
    http_server *server;
    int fd;
    uint64_t deadline_ms; /* for its next request to be whole; 0 while one is being answered */
    bool over_limit, unread_body;
    bool draining;
    uv_tcp_t drain;
} http_peer;

typedef struct {
    const http_route *route;
    void *context;
} http_binding;

enum { HTTP_STATUSES = 600 };

struct http_server {
    struct MHD_Daemon *daemon;
    uv_poll_t poll;
    uv_timer_t wake, sweep;
    http_access access;
    buffer url;
    http_binding *bindings;
    size_t binding_count;
    http_peer *peers;
    size_t peer_count, body_bytes;
    uint64_t answers[HTTP_STATUSES];
    bool closing;
};

struct http_request {
    http_server *server;
    struct MHD_Connection *connection;
    http_peer *peer;
    http_binding binding;
    const char *method;
    char *path;
    http_parameter *parameters;
    size_t parameter_count;
    buffer body;
    text_list headers; /* of the answer: name, value, name, value */
    struct MHD_Response *response;
    unsigned status;
    bool suspended;
};

/* libmicrohttpd's callbacks, whose context is the server. */
enum MHD_Result http_request_step(void *server, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *upload,
                                  size_t *upload_bytes, void **state);
void http_request_end(void *server, struct MHD_Connection *connection, void **state,
                      enum MHD_RequestTerminationCode how);

/* Has the loop run libmicrohttpd at its next turn. */
void http_server_wake(http_server *server);
