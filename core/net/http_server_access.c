/* Where the server listens, and which requests it accepts. */
#include "core/net/http_server_parts.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "core/net/token.h"

#define TOKEN_VARIABLE "CACHEPRINT_LISTEN_TOKEN"
#define AT(field) offsetof(http_server_settings, field)

enum { MAX_PEM_BYTES = 1 << 20 };

const option_spec http_server_options[] = {
    {"listen", OPTION_TEXT, AT(listen), "HOST:PORT", NULL,
     "Where to serve HTTP. Port 0 takes any free one. Beyond loopback it needs a token."},
    {"listen-token-file", OPTION_TEXT, AT(token_file), "FILE", NULL,
     "Holds the token that clients must give. Without it, $" TOKEN_VARIABLE " is the token.",
     .local = true},
    {"listen-without-token", OPTION_FLAG, AT(without_token),
     .help = "Serve anyone who can reach --listen, with no token."},
    {"tls-cert", OPTION_TEXT, AT(tls_certificate), "FILE", NULL,
     "Serve HTTPS with this PEM certificate chain.", .local = true},
    {"tls-key", OPTION_TEXT, AT(tls_key), "FILE", NULL, "The certificate's PEM private key.",
     .local = true},
    {"max-connections", OPTION_INTEGER, AT(max_connections), "N", "2048",
     "Past this many open connections, a client is told to come back.", 1, 1e6},
    {"http-timeout", OPTION_DURATION, AT(timeout_s), "DURATION", "60s",
     "How long a client may idle, or take to send a request.", 1, 3600},
    {NULL},
};

static bool is_loopback(const socket_address *address)
{
    return address->any.sa_family == AF_INET ? ntohl(address->ipv4.sin_addr.s_addr) >> 24 == 127
                                             : IN6_IS_ADDR_LOOPBACK(&address->ipv6.sin6_addr);
}

static bool read_pem(buffer *pem, const char *path, const char *kind, error *err)
{
    return buffer_read_file(pem, path, MAX_PEM_BYTES, err) &&
           (strstr(pem->data, kind) ||
            error_usage(err, "%s: no '%s' line in it. Give a PEM file", path, kind));
}

static bool read_tls(http_access *access, const http_server_settings *settings, error *err)
{
    if (!settings->tls_certificate && !settings->tls_key)
        return true;
    if (!settings->tls_certificate || !settings->tls_key)
        return error_usage(err, "TLS needs both --tls-cert and --tls-key. Give the other too");
    if (MHD_is_feature_supported(MHD_FEATURE_TLS) != MHD_YES)
        return error_usage(err, "--tls-cert: this libmicrohttpd has no TLS. Use a proxy for it");
    return read_pem(&access->certificate, settings->tls_certificate, "CERTIFICATE-----", err) &&
           read_pem(&access->key, settings->tls_key, "PRIVATE KEY-----", err);
}

bool http_access_read(http_access *access, const http_server_settings *settings, error *err)
{
    *access = (http_access){.max_connections = (size_t)settings->max_connections,
                            .max_body_bytes = (size_t)settings->max_body_bytes,
                            .timeout_ms = (uint64_t)(settings->timeout_s * 1000)};
    if (!address_resolve(settings->listen, SOCK_STREAM, &access->address, err))
        return error_usage(err,
                           "--listen: '%.200s': %s. Give HOST:PORT with one of this machine's "
                           "addresses, such as 127.0.0.1:9380",
                           settings->listen, err->text);
    bool ok = token_read(&access->token, settings->token_file, TOKEN_VARIABLE, err) &&
              read_tls(access, settings, err);
    access->local_names_only = !access->token.length && !settings->without_token;
    if (ok && access->local_names_only && !is_loopback(&access->address))
        ok = error_usage(err,
                         "--listen: %.200s is beyond loopback, so it needs a token. Give "
                         "--listen-token-file FILE, or --listen-without-token to serve anyone",
                         settings->listen);
    if (!ok)
        http_access_clear(access);
    return ok;
}

void http_access_clear(http_access *access)
{
    buffer_free(&access->token);
    buffer_free(&access->certificate);
    buffer_free(&access->key);
}

/* A constant-time comparison. */
static bool is_token(const buffer *token, const char *given)
{
    size_t length = strlen(given);
    unsigned difference = length != token->length;
    for (size_t i = 0; i < length; i++)
        difference |= (unsigned char)(given[i] ^ token->data[i % token->length]);
    return !difference;
}

static bool has_token(const buffer *token, const http_request *request)
{
    const char *given = http_request_header(request, "Authorization");
    if (given && strncasecmp(given, "Bearer ", 7) == 0)
        return is_token(token, given + 7 + strspn(given + 7, " "));
    char *password = NULL;
    char *user = MHD_basic_auth_get_username_password(request->connection, &password);
    bool right = password && is_token(token, password);
    MHD_free(user);
    MHD_free(password);
    return right;
}

/* A name that no outside DNS server can point at loopback: localhost, or an address. */
static bool is_local_name(const char *host)
{
    size_t length = strcspn(host, ":");
    return *host == '[' || strspn(host, "0123456789.") == length ||
           (length == 9 && strncasecmp(host, "localhost", 9) == 0);
}

static bool is_cross_site(const http_request *request, const char *host)
{
    const char *origin = http_request_header(request, "Origin");
    const char *name = origin ? strstr(origin, "://") : NULL;
    return origin && !(name && host && strcasecmp(name + 3, host) == 0);
}

unsigned http_access_check(const http_access *access, const http_request *request, bool open,
                           error *why)
{
    const char *host = http_request_header(request, "Host");
    if (open)
        return 0;
    if (access->token.length && !has_token(&access->token, request)) {
        error_set(why, "the token is missing or wrong. Send `Authorization: Bearer TOKEN`, or in a "
                       "browser give the token as the password");
        return MHD_HTTP_UNAUTHORIZED;
    }
    if (access->local_names_only && host && !is_local_name(host)) {
        error_set(why, "with no token, only localhost and addresses are served. Behind a proxy, "
                       "give --listen-token-file or --listen-without-token");
        return MHD_HTTP_FORBIDDEN;
    }
    if (strcmp(request->method, "GET") != 0 && is_cross_site(request, host)) {
        error_set(why, "another site's page may not post here. Send no Origin header");
        return MHD_HTTP_FORBIDDEN;
    }
    return 0;
}

int http_access_listen(const http_access *access, buffer *url, error *err)
{
    socket_address bound = access->address;
    int on = 1, fd = socket(bound.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool ok = fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
              bind(fd, &bound.any, bound.length) == 0 && listen(fd, SOMAXCONN) == 0 &&
              getsockname(fd, &bound.any, &bound.length) == 0;
    int reason = errno;
    char host[NI_MAXHOST] = "", port[NI_MAXSERV] = "";
    getnameinfo(&bound.any, bound.length, host, sizeof host, port, sizeof port,
                NI_NUMERICHOST | NI_NUMERICSERV);
    buffer_printf(url, bound.any.sa_family == AF_INET6 ? "%s://[%s]:%s" : "%s://%s:%s",
                  access->certificate.length ? "https" : "http", host, port);
    if (ok)
        return fd;
    error_set(err, "cannot listen on %s: %s. Give another --listen, or stop what uses that one",
              url->data, strerror(reason));
    if (fd >= 0)
        close(fd);
    return -1;
}
