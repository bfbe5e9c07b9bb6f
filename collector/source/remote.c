#include "collector/source/remote.h"

#include <curl/curl.h>
#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/descriptor/codec.h"
#include "core/net/token.h"

enum { MAX_REFUSAL_BYTES = 8192, CONNECT_S = 10, SILENCE_S = 300 };

typedef struct {
    CURL *curl;
    FILE *out;
    buffer start; /* the body's first bytes */
    int write_errno;
} transfer;

static long status_of(CURL *curl)
{
    long status = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

static size_t on_bytes(char *bytes, size_t one, size_t length, void *context)
{
    (void)one;
    transfer *t = context;
    bool wanted = t->start.length < MAX_REFUSAL_BYTES;
    if (wanted)
        buffer_append(&t->start, bytes, length);
    if (status_of(t->curl) != 200)
        return wanted ? length : 0;
    size_t written = fwrite(bytes, 1, length, t->out);
    t->write_errno = written == length ? 0 : errno;
    return written;
}

static void add_text(buffer *url, CURL *curl, const char *name, const char *value)
{
    char *escaped = value ? curl_easy_escape(curl, value, 0) : NULL;
    if (escaped)
        buffer_printf(url, "&%s=%s", name, escaped);
    curl_free(escaped);
}

/* The URL may be the collector's own or that of its route, with or without a last slash. */
static void build_url(buffer *url, CURL *curl, const char *base, const selection *which)
{
    static const char route[] = "/v1/snapshots";
    size_t length = strcspn(base, "?#"), route_length = sizeof route - 1;
    while (length && base[length - 1] == '/')
        length--;
    if (length > route_length && memcmp(base + length - route_length, route, route_length) == 0)
        length -= route_length;
    buffer_printf(url, "%.*s%s?by-server=%d", (int)length, base, route, which->by_server);
    add_text(url, curl, "pop", which->pop);
    add_text(url, curl, "server", which->server);
    if (which->since_s)
        buffer_printf(url, "&since=%.6f", which->since_s);
    if (which->until_s)
        buffer_printf(url, "&until=%.6f", which->until_s);
}

static bool explain_refusal(const transfer *t, long status, error *err)
{
    if (status == 401)
        return error_set(err, "the collector wants its token. Put it in $CACHEPRINT_TOKEN, or in "
                              "the file that $CACHEPRINT_TOKEN_FILE names");
    json_t *json = json_loadb(t->start.data ? t->start.data : "", t->start.length, 0, NULL);
    const char *reason = json_string_value(json_object_get(json, "error"));
    if (reason) {
        char clean[1024];
        text_clean(clean, sizeof clean, reason, strlen(reason));
        error_set(err, "%s", clean);
    } else {
        error_set(err, "HTTP status %ld. Give the URL of a collector, or download a log first",
                  status);
    }
    json_decref(json);
    return false;
}

static bool perform(transfer *t, const char *url, const buffer *token, error *err)
{
    char detail[CURL_ERROR_SIZE] = "";
    const char *ca_file = getenv("CACHEPRINT_CA_FILE");
    curl_easy_setopt(t->curl, CURLOPT_URL, url);
    curl_easy_setopt(t->curl, CURLOPT_ERRORBUFFER, detail);
    curl_easy_setopt(t->curl, CURLOPT_WRITEFUNCTION, on_bytes);
    curl_easy_setopt(t->curl, CURLOPT_WRITEDATA, t);
    curl_easy_setopt(t->curl, CURLOPT_USERAGENT, "cacheprint/" CACHEPRINT_VERSION);
    curl_easy_setopt(t->curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_S);
    curl_easy_setopt(t->curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(t->curl, CURLOPT_LOW_SPEED_TIME, (long)SILENCE_S);
    if (!getenv("no_proxy") && !getenv("NO_PROXY"))
        curl_easy_setopt(t->curl, CURLOPT_NOPROXY, "localhost,127.0.0.1,::1");
    if (ca_file && *ca_file)
        curl_easy_setopt(t->curl, CURLOPT_CAINFO, ca_file);
    if (token->length) {
        curl_easy_setopt(t->curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(t->curl, CURLOPT_XOAUTH2_BEARER, token->data);
    }
    CURLcode code = curl_easy_perform(t->curl);
    curl_easy_setopt(t->curl, CURLOPT_ERRORBUFFER, NULL);
    long status = status_of(t->curl);
    if (status && status != 200)
        return explain_refusal(t, status, err);
    if (t->write_errno)
        return error_set(err, "cannot keep the answer: %s. Point $TMPDIR at a disk with room",
                         strerror(t->write_errno));
    if (code != CURLE_OK)
        return error_set(err, "%s. %s", *detail ? detail : curl_easy_strerror(code),
                         code == CURLE_PEER_FAILED_VERIFICATION
                             ? "Name its certificate authority in $CACHEPRINT_CA_FILE"
                             : "Check that `cacheprint collect` is running there");
    return !t->start.length || codec_sniff(t->start.data, t->start.length) ||
           error_set(err, "the answer is not snapshots. Give the URL of a collector");
}

/* Names the URL in the error, without any password that is in it. */
static bool blame(const char *url, error *err)
{
    const char *scheme_end = strstr(url, "://"), *host = scheme_end ? scheme_end + 3 : url;
    const char *at = memrchr(host, '@', strcspn(host, "/"));
    return error_at(err, "%.*s%s", (int)(host - url), url, at ? at + 1 : host);
}

bool remote_fetch(const char *url, const selection *which, FILE *out, error *err)
{
    transfer t = {curl_easy_init(), out};
    buffer token = {0}, full = {0};
    bool ok = t.curl || error_set(err, "libcurl does not start. Check its installation");
    if (ok && strchr(url, '?'))
        ok = error_usage(err, "a collector's URL has no query. Select with --pop, --server, "
                              "--since and --until");
    if (ok) {
        build_url(&full, t.curl, url, which);
        const char *path = getenv("CACHEPRINT_TOKEN_FILE");
        ok = token_read(&token, path && *path ? path : NULL, "CACHEPRINT_TOKEN", err) &&
             perform(&t, full.data, &token, err);
    }
    curl_easy_cleanup(t.curl);
    buffer_free(&t.start);
    buffer_free(&token);
    buffer_free(&full);
    return ok || blame(url, err);
}
