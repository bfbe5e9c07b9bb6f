#include "collector/source/remote.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/descriptor/codec.h"
#include "core/net/http_client.h"

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

bool remote_fetch(const char *url, const selection *which, FILE *out, error *err)
{
    if (strchr(url, '?'))
        return error_usage(err, "a collector's URL has no query. Select with --pop, --server, "
                                "--since and --until");
    buffer full = {0};
    http_client_route_url(&full, url, "/v1/snapshots");
    buffer_printf(&full, "?by-server=%d", which->by_server);
    http_client_add_parameter(&full, "pop", which->pop);
    http_client_add_parameter(&full, "server", which->server);
    if (which->since_s)
        buffer_printf(&full, "&since=%.6f", which->since_s);
    if (which->until_s)
        buffer_printf(&full, "&until=%.6f", which->until_s);
    http_client_settings settings = {variable("CACHEPRINT_TOKEN_FILE"),
                                     variable("CACHEPRINT_CA_FILE")};
    off_t start = ftello(out);
    bool ok = http_client_get(full.data, &settings, out, err);
    buffer_free(&full);
    char head[64];
    ssize_t got = ok && fflush(out) == 0 ? pread(fileno(out), head, sizeof head, start) : 0;
    if (got > 0 && !codec_sniff(head, (size_t)got))
        return error_set(err, "%s: the answer is not snapshots. Give the URL of a collector",
                         strchr(url, '@') ? strrchr(url, '@') + 1 : url); /* not the password */
    return ok;
}
