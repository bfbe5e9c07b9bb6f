#include "core/net/address.h"

#include <netdb.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

bool address_resolve(const char *text, int socket_type, socket_address *address, error *err)
{
    const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
    long number = strtol(port, NULL, 10);
    if (!*port || port[strspn(port, "0123456789")] || number > UINT16_MAX ||
        (!number && socket_type != SOCK_STREAM))
        return error_usage(err, "no valid port");
    int length = colon ? (int)(colon - text) : 0;
    int bracket = length > 2 && text[0] == '[' && text[length - 1] == ']';
    AUTO_FREE char *host =
        length ? mem_printf("%.*s", length - 2 * bracket, text + bracket) : mem_text("127.0.0.1");
    struct addrinfo hints = {.ai_socktype = socket_type, .ai_flags = AI_NUMERICSERV}, *found;
    int status = getaddrinfo(host, port, &hints, &found);
    if (status)
        return error_usage(err, "%s", gai_strerror(status));
    memset(address, 0, sizeof *address);
    memcpy(&address->ipv6, found->ai_addr, address->length = found->ai_addrlen);
    freeaddrinfo(found);
    return true;
}

int address_shown_length(const char *text)
{
    const char *host = strstr(text, "://");
    if (!host)
        return (int)strlen(text);
    return strchr(host, '@') ? (int)(host + 3 - text) : (int)strcspn(text, "?");
}
