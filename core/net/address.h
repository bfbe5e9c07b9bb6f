/* The addresses that the daemons listen on. */
#pragma once

#include <netinet/in.h>
#include <sys/un.h>

#include "core/base/error.h"

typedef struct {
    union {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
        struct sockaddr_un local;
    };
    socklen_t length;
} socket_address;

/* Looks up HOST:PORT or [IPV6]:PORT. With no host it is loopback. Port 0, which is any free port,
 * is taken only for SOCK_STREAM. The error gives the reason alone, with no place and no cure. */
bool address_resolve(const char *text, int socket_type, socket_address *address, error *err);

/* How much of a URL or a path a message may show: not a URL's user, password or query. */
int address_shown_length(const char *text);
