#include "core/net/http_client.h"

#include <arpa/inet.h>
#include <assert.h>
#include <ctype.h>
#include <curl/curl.h>
#include <errno.h>
#include <jansson.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/net/loop.h"
#include "core/net/token.h"

enum {
    CONNECT_S = 15,
    POST_STALL_S = 60,
    GET_STALL_S = 300,
    WEBHOOK_S = 10,
    MAX_REFUSAL_BYTES = 8192,
    MAX_CA_FILE_BYTES = 16 << 20,
};

typedef struct {
    CURL *easy;
    struct curl_slist *headers;
    char *url; /* as errors show it */
    bool has_user;
    FILE *out;      /* takes the body of a 200 answer; may be NULL */
    buffer refusal; /* the start of any other body */
    char reason[CURL_ERROR_SIZE];
} transfer;

struct http_client {
    transfer transfer;
    CURLM *multi;
    uv_timer_t timer;
    http_client_reply_fn *on_reply;
    void *context;
    bool busy;
};

void http_client_init(void)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
}

bool http_client_is_url(const char *text)
{
    return strncasecmp(text, "http://", 7) == 0 || strncasecmp(text, "https://", 8) == 0;
}

bool http_client_is_valid_url(const char *text)
{
    CURLU *parts = curl_url();
    bool valid = http_client_is_url(text) && !curl_url_set(parts, CURLUPART_URL, text, 0);
    curl_url_cleanup(parts);
    return valid;
}

void http_client_route_url(buffer *url, const char *base, const char *route)
{
    size_t length = strcspn(base, "?#"), route_length = strlen(route);
    while (length && base[length - 1] == '/')
        length--;
    if (length > route_length && memcmp(base + length - route_length, route, route_length) == 0)
        length -= route_length;
    buffer_printf(url, "%.*s%s", (int)length, base, route);
}

void http_client_add_parameter(buffer *url, const char *name, const char *value)
{
    char *escaped = value ? curl_easy_escape(NULL, value, 0) : NULL;
    if (escaped)
        buffer_printf(url, "&%s=%s", name, escaped);
    curl_free(escaped);
}

static bool is_loopback(const char *host)
{
    struct in_addr address;
    if (inet_pton(AF_INET, host, &address) == 1)
        return ntohl(address.s_addr) >> 24 == 127;
    return strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0;
}

static bool set_url(transfer *t, const char *url, error *err)
{
    CURLU *parts = curl_url();
    char *host = NULL;
    bool ok = http_client_is_url(url) && !curl_url_set(parts, CURLUPART_URL, url, 0) &&
              !curl_url_get(parts, CURLUPART_HOST, &host, 0);
    if (ok) {
        const char *start = strstr(url, "://") + 3, *at = memrchr(start, '@', strcspn(start, "/"));
        const char *rest = at ? at + 1 : start;
        t->has_user = at;
        t->url = mem_printf("%.*s%.*s", (int)(start - url), url, (int)strcspn(rest, "?"), rest);
        curl_easy_setopt(t->easy, CURLOPT_URL, url);
        if (is_loopback(host))
            curl_easy_setopt(t->easy, CURLOPT_PROXY, "");
    }
    curl_free(host);
    curl_url_cleanup(parts);
    return ok || error_set(err, "'%.200s' is not a URL. Write http://HOST:PORT",
                           strchr(url, '@') ? strrchr(url, '@') : url); /* not the password */
}

static bool set_token(transfer *t, const char *path, error *err)
{
    AUTO(buffer) token = {0};
    bool ok = token_read(&token, path, "CACHEPRINT_TOKEN", err);
    if (ok && token.length) {
        curl_easy_setopt(t->easy, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(t->easy, CURLOPT_XOAUTH2_BEARER, token.data);
    }
    return ok;
}

static int status_of(const transfer *t)
{
    long status = 0;
    curl_easy_getinfo(t->easy, CURLINFO_RESPONSE_CODE, &status);
    return (int)status;
}

static size_t on_body(char *bytes, size_t one, size_t length, void *context)
{
    transfer *t = context;
    if (t->out && status_of(t) == 200)
        return fwrite(bytes, one, length, t->out);
    if (t->refusal.length < MAX_REFUSAL_BYTES)
        buffer_append(&t->refusal, bytes, length);
    else if (t->out)
        return 0; /* the rest of a refusal is of no use */
    return length;
}

static bool check_ca_file(const char *path, error *err)
{
    AUTO(buffer) text = {0};
    if (access(path, R_OK) != 0)
        return error_set(err, "%s: %s. Name a file of PEM certificates", path, strerror(errno));
    return buffer_read_file(&text, path, MAX_CA_FILE_BYTES, err) &&
           ((text.data && strstr(text.data, "CERTIFICATE-----")) ||
            error_set(err, "%s: it holds no certificate. Name a file of PEM certificates", path));
}

/* Without `settings` no token is sent. Even after a failure, call transfer_close(). */
static bool transfer_open(transfer *t, const char *url, const http_client_settings *settings,
                          error *err)
{
    t->easy = curl_easy_init();
    if (!t->easy)
        return error_set(err, "libcurl would not start. Check its installation");
    curl_easy_setopt(t->easy, CURLOPT_USERAGENT, "cacheprint/" CACHEPRINT_VERSION);
    curl_easy_setopt(t->easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(t->easy, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_S);
    curl_easy_setopt(t->easy, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(t->easy, CURLOPT_LOW_SPEED_TIME, (long)(t->out ? GET_STALL_S : POST_STALL_S));
    curl_easy_setopt(t->easy, CURLOPT_ERRORBUFFER, t->reason);
    curl_easy_setopt(t->easy, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(t->easy, CURLOPT_WRITEDATA, t);
    if (settings && settings->ca_file) {
        if (!check_ca_file(settings->ca_file, err))
            return false;
        curl_easy_setopt(t->easy, CURLOPT_CAINFO, settings->ca_file);
        curl_easy_setopt(t->easy, CURLOPT_CAPATH, NULL);
    }
    return set_url(t, url, err) && (!settings || set_token(t, settings->token_file, err));
}

static void transfer_close(transfer *t)
{
    curl_easy_cleanup(t->easy);
    curl_slist_free_all(t->headers);
    buffer_free(&t->refusal);
    free(t->url);
}

static void set_body(transfer *t, const char *content_type, const void *body, size_t length)
{
    AUTO_FREE char *type = mem_printf("Content-Type: %s", content_type);
    curl_slist_free_all(t->headers);
    t->headers = curl_slist_append(NULL, type);
    buffer_free(&t->refusal);
    curl_easy_setopt(t->easy, CURLOPT_HTTPHEADER, t->headers);
    curl_easy_setopt(t->easy, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)length);
    curl_easy_setopt(t->easy, CURLOPT_COPYPOSTFIELDS, body);
}

/* Quotes the server: the `error` of a JSON body, else the body's first line. */
static bool explain_refusal(const transfer *t, int status, error *err)
{
    const char *body = t->refusal.data ? t->refusal.data : "";
    json_auto_t *json = json_loads(body, 0, NULL);
    const char *message = json_string_value(json_object_get(json, "error"));
    char quote[1024];
    text_clean(quote, sizeof quote, message ? message : body,
               message ? strlen(message) : strcspn(body, "\r\n"));
    error_set(err, "%s: HTTP %d%s%s%s", t->url, status, *quote ? ": " : "", quote,
              status == 401 || status == 403
                  ? (t->out ? ". Put the collector's token in $CACHEPRINT_TOKEN, or in the file "
                              "that $CACHEPRINT_TOKEN_FILE names"
                            : ". Give the collector's token, in a file or in CACHEPRINT_TOKEN")
              : t->out && !message ? ". Give the URL of a collector, or download a log first"
                                   : "");
    return false;
}

static bool transfer_succeeded(const transfer *t, CURLcode code, error *err)
{
    int status = status_of(t);
    if (status >= 200 && (t->out ? status != 200 : status >= 300))
        return explain_refusal(t, status, err);
    const char *cure = "Check that a collector listens there";
    if (code == CURLE_WRITE_ERROR)
        cure = "Point $TMPDIR at a disk with room";
    if (code == CURLE_PEER_FAILED_VERIFICATION)
        cure = t->out ? "Name its certificate authority in $CACHEPRINT_CA_FILE"
                      : "Give the certificate that signed the collector's as the CA file";
    if (code == CURLE_PEER_FAILED_VERIFICATION && strstr(t->reason, "expired"))
        cure = "Renew the collector's certificate, or set this machine's clock";
    return code == CURLE_OK || error_set(err, "%s: %s. %s", t->url,
                                         *t->reason ? t->reason : curl_easy_strerror(code), cure);
}

bool http_client_get(const char *url, const http_client_settings *settings, FILE *out, error *err)
{
    transfer t = {.out = out};
    bool ok = transfer_open(&t, url, settings, err) &&
              transfer_succeeded(&t, curl_easy_perform(t.easy), err);
    transfer_close(&t);
    return ok;
}

static int on_progress(void *context, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d)
{
    (void)a, (void)b, (void)c, (void)d;
    const http_webhook_post *post = context;
    return post->cancelled(post->context);
}

bool http_client_is_header(const char *text)
{
    const char *at = text;
    while (isalnum((unsigned char)*at) || (*at && strchr("!#$%&'*+-.^_`|~", *at)))
        at++;
    if (at == text || *at++ != ':' || !at[strspn(at, " \t")])
        return false;
    while (*at == '\t' || !iscntrl((unsigned char)*at))
        at++;
    return !*at;
}

/* A Content-Type among them replaces the one that set_body() gave. */
static void add_headers(transfer *t, const text_list *headers)
{
    struct curl_slist *all = NULL;
    bool has_type = false;
    for (size_t i = 0; i < headers->count; i++) {
        all = curl_slist_append(all, headers->items[i]);
        has_type |= strncasecmp(headers->items[i], "Content-Type:", strlen("Content-Type:")) == 0;
    }
    if (!has_type)
        all = curl_slist_append(all, t->headers->data);
    curl_slist_free_all(t->headers);
    curl_easy_setopt(t->easy, CURLOPT_HTTPHEADER, t->headers = all);
}

static bool explain_webhook_refusal(const transfer *t, int status, error *err)
{
    const char *body = t->refusal.data ? t->refusal.data : "";
    char quote[200];
    text_clean(quote, sizeof quote, body,
               status == 400 || status == 422 ? strcspn(body, "\r\n") : 0);
    return error_set(err, "HTTP status %d%s%s. Check the webhook's %s", status, *quote ? ": " : "",
                     quote, status == 401 || status == 403 ? "credentials" : "URL");
}

bool http_client_post_webhook(const http_webhook_post *post, int *status, error *err)
{
    transfer t = {0};
    CURLcode code = CURLE_URL_MALFORMAT;
    if (transfer_open(&t, post->url, NULL, err)) {
        set_body(&t, "application/json", post->json, strlen(post->json));
        add_headers(&t, post->headers);
        curl_easy_setopt(t.easy, CURLOPT_TIMEOUT, (long)WEBHOOK_S);
        curl_easy_setopt(t.easy, CURLOPT_XFERINFOFUNCTION, on_progress);
        curl_easy_setopt(t.easy, CURLOPT_XFERINFODATA, post);
        curl_easy_setopt(t.easy, CURLOPT_NOPROGRESS, 0L);
        code = curl_easy_perform(t.easy);
    }
    *status = status_of(&t);
    bool ok = *status / 100 == 2 || (*status ? explain_webhook_refusal(&t, *status, err)
                                             : error_set(err, "%s. Check that the webhook is up",
                                                         curl_easy_strerror(code)));
    transfer_close(&t);
    return ok;
}

/* ---- Posting from a loop ---- */

static bool open_for_posting(transfer *t, const char *url, const http_client_settings *settings,
                             error *err)
{
    if (!transfer_open(t, url, settings, err))
        return error_usage(err, "%s", err->text);
    return !t->has_user ||
           error_usage(err, "the URL of %s takes no user or password. Give a token", t->url);
}

bool http_client_check(const char *url, const http_client_settings *settings, error *err)
{
    transfer t = {0};
    bool ok = open_for_posting(&t, url, settings, err);
    transfer_close(&t);
    return ok;
}

/* A web server or a proxy's sign-in page may answer 200 to anything, and keep nothing. */
static bool is_page(const transfer *t, error *err)
{
    const char *type = NULL;
    curl_easy_getinfo(t->easy, CURLINFO_CONTENT_TYPE, &type);
    if (!type || strncasecmp(type, "text/html", strlen("text/html")) != 0)
        return false;
    error_set(err,
              "%s: the answer is a web page, and not a collector's. Check the URL, and any "
              "proxy in between",
              t->url);
    return true;
}

static void advance(http_client *c, curl_socket_t socket, int events)
{
    int running, left;
    curl_multi_socket_action(c->multi, socket, events, &running);
    const CURLMsg *done = curl_multi_info_read(c->multi, &left);
    if (!done)
        return;
    error failure;
    CURLcode code = done->data.result;
    bool ok = transfer_succeeded(&c->transfer, code, &failure) && !is_page(&c->transfer, &failure);
    int status = code == CURLE_OK ? status_of(&c->transfer) : 0;
    curl_multi_remove_handle(c->multi, c->transfer.easy);
    c->busy = false;
    c->on_reply(c->context, status, ok ? NULL : &failure);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    uv_os_fd_t socket = -1;
    uv_fileno((uv_handle_t *)poll, &socket);
    advance(poll->data, socket,
            status < 0 ? CURL_CSELECT_ERR
                       : (events & UV_READABLE ? CURL_CSELECT_IN : 0) |
                             (events & UV_WRITABLE ? CURL_CSELECT_OUT : 0));
}

static void on_timeout(uv_timer_t *timer)
{
    advance(timer->data, CURL_SOCKET_TIMEOUT, 0);
}

static int watch_socket(CURL *easy, curl_socket_t socket, int what, void *client, void *watcher)
{
    (void)easy;
    http_client *c = client;
    uv_poll_t *poll = watcher;
    if (what == CURL_POLL_REMOVE) {
        if (poll)
            LOOP_CLOSE_AND_FREE(poll, poll);
        return 0;
    }
    if (!poll) {
        poll = mem_array(1, sizeof *poll);
        if (uv_poll_init_socket(c->timer.loop, poll, socket) != 0) {
            free(poll);
            return -1;
        }
        poll->data = c;
        curl_multi_assign(c->multi, socket, poll);
    }
    uv_poll_start(
        poll, (what & CURL_POLL_IN ? UV_READABLE : 0) | (what & CURL_POLL_OUT ? UV_WRITABLE : 0),
        on_ready);
    return 0;
}

static int set_timeout(CURLM *multi, long ms, void *client)
{
    (void)multi;
    http_client *c = client;
    if (ms < 0)
        return uv_timer_stop(&c->timer);
    /* libuv would run a timer of 0 again and again without polling. */
    uv_timer_start(&c->timer, on_timeout, ms ? (uint64_t)ms : 1, 0);
    return 0;
}

http_client *http_client_new(uv_loop_t *loop, const char *url, const http_client_settings *settings,
                             http_client_reply_fn *on_reply, void *context, error *err)
{
    http_client *c = MEM_NEW(http_client, .on_reply = on_reply, .context = context);
    uv_timer_init(loop, &c->timer);
    c->timer.data = c;
    if (!open_for_posting(&c->transfer, url, settings, err)) {
        http_client_free(c);
        return NULL;
    }
    c->multi = curl_multi_init();
    curl_multi_setopt(c->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(c->multi, CURLMOPT_SOCKETDATA, c);
    curl_multi_setopt(c->multi, CURLMOPT_TIMERFUNCTION, set_timeout);
    curl_multi_setopt(c->multi, CURLMOPT_TIMERDATA, c);
    return c;
}

void http_client_free(http_client *c)
{
    if (!c)
        return;
    if (c->busy)
        curl_multi_remove_handle(c->multi, c->transfer.easy);
    transfer_close(&c->transfer);
    if (c->multi)
        curl_multi_cleanup(c->multi);
    LOOP_CLOSE_AND_FREE(c, &c->timer);
}

void http_client_post(http_client *c, const char *content_type, const void *body, size_t length)
{
    assert(!c->busy);
    set_body(&c->transfer, content_type, body, length);
    c->busy = true;
    curl_multi_add_handle(c->multi, c->transfer.easy);
}
