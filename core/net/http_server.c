/* The server and its connections. libmicrohttpd runs on the loop through its epoll descriptor. */
#include "core/net/http_server_parts.h"

#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/loop.h"
#include "core/net/metrics.h"

enum {
    SWEEP_MS = 1000,
    DRAIN_MS = 5000,
    TURNS_AT_ONCE = 128,
    REFUSALS_AT_ONCE = 64, /* connections past the limit that are told so, and not just closed */
    OTHER_DESCRIPTORS = 256,
};

static void on_wake(uv_timer_t *timer);

static void run(http_server *server)
{
    /* A turn moves one buffer of each body, and then asks for another at once. */
    MHD_UNSIGNED_LONG_LONG wait_ms = 0;
    bool timed = true;
    for (int turn = 0; timed && !wait_ms && turn < TURNS_AT_ONCE; turn++) {
        MHD_run(server->daemon);
        timed = MHD_get_timeout(server->daemon, &wait_ms) == MHD_YES;
    }
    if (timed)
        /* libuv would run a timer of 0 again before it polls anything else. */
        uv_timer_start(&server->wake, on_wake, wait_ms ? wait_ms : 1, 0);
}

static void on_wake(uv_timer_t *timer)
{
    run(timer->data);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    run(poll->data);
}

void http_server_wake(http_server *server)
{
    uv_timer_start(&server->wake, on_wake, 0, 0);
}

static void remove_peer(http_peer *peer)
{
    if (peer->next)
        peer->next->link = peer->link;
    *peer->link = peer->next;
    peer->server->peer_count--;
    if (peer->draining)
        LOOP_CLOSE_AND_FREE(peer, &peer->drain);
    else
        free(peer);
}

static void lend_discard_buffer(uv_handle_t *handle, size_t wanted, uv_buf_t *room)
{
    (void)handle, (void)wanted;
    static _Thread_local char discarded[1 << 15];
    *room = uv_buf_init(discarded, sizeof discarded);
}

static void on_drained(uv_stream_t *stream, ssize_t length, const uv_buf_t *room)
{
    (void)room;
    if (length < 0)
        remove_peer(stream->data);
}

/* Closing a socket with unread bytes resets it, and a client that is still sending its body would
 * never see the refusal. So the bytes are read and dropped for a moment more. */
static bool start_draining(http_peer *peer)
{
    int fd = fcntl(peer->fd, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return false;
    uv_loop_t *loop = peer->server->poll.loop;
    uv_tcp_init(loop, &peer->drain);
    peer->drain.data = peer;
    peer->draining = true;
    peer->fd = fd;
    peer->deadline_ms = uv_now(loop) + DRAIN_MS;
    if (uv_tcp_open(&peer->drain, fd) == 0)
        return uv_read_start((uv_stream_t *)&peer->drain, lend_discard_buffer, on_drained) == 0;
    close(fd);
    return false;
}

static void on_connection(void *context, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode what)
{
    http_server *server = context;
    http_peer *peer = *state;
    if (what == MHD_CONNECTION_NOTIFY_CLOSED) {
        if (server->closing || !peer->unread_body || !start_draining(peer))
            remove_peer(peer);
        return;
    }
    *state = peer = mem_array(1, sizeof *peer);
    *peer = (http_peer){
        server->peers,
        &server->peers,
        server,
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd,
        uv_now(server->poll.loop) + server->access.timeout_ms,
        ++server->peer_count > server->access.max_connections,
    };
    if (peer->next)
        peer->next->link = &peer->next;
    server->peers = peer;
}

static enum MHD_Result may_connect(void *context, const struct sockaddr *from, socklen_t bytes)
{
    (void)from, (void)bytes;
    const http_server *server = context;
    return server->peer_count < server->access.max_connections + REFUSALS_AT_ONCE ? MHD_YES
                                                                                  : MHD_NO;
}

/* libmicrohttpd times out only a silent client. This ends one that sends a byte now and then. */
static void close_overdue(uv_timer_t *timer)
{
    http_server *server = timer->data;
    for (http_peer *peer = server->peers, *next; peer; peer = next) {
        next = peer->next;
        if (!peer->deadline_ms || peer->deadline_ms > uv_now(timer->loop))
            continue;
        if (peer->draining)
            remove_peer(peer);
        else
            shutdown(peer->fd, SHUT_RDWR);
    }
}

/* Connections must never take the descriptors that the program's own files need. */
static void fit_descriptors(http_access *access)
{
    struct rlimit limit;
    rlim_t others = REFUSALS_AT_ONCE + OTHER_DESCRIPTORS, wanted = access->max_connections + others;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= wanted)
        return;
    limit.rlim_cur = wanted < limit.rlim_max ? wanted : limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur < wanted)
        access->max_connections =
            limit.rlim_cur > 2 * others ? limit.rlim_cur - others : limit.rlim_cur / 4;
}

static struct MHD_Daemon *start_daemon(http_server *server, int fd, error *err)
{
    const http_access *access = &server->access;
    bool tls = access->certificate.length;
    struct MHD_OptionItem tls_options[] = {
        {MHD_OPTION_HTTPS_MEM_CERT, 0, access->certificate.data},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, access->key.data},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END},
    };
    unsigned flags = MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (tls ? MHD_USE_TLS : 0) |
                     (fd < 0 ? MHD_USE_NO_LISTEN_SOCKET : 0);
    struct MHD_Daemon *daemon = MHD_start_daemon(
        flags, 0, may_connect, server, http_request_step, server, MHD_OPTION_ARRAY,
        tls ? tls_options : &tls_options[3], MHD_OPTION_NOTIFY_CONNECTION, on_connection, server,
        MHD_OPTION_NOTIFY_COMPLETED, http_request_end, server, MHD_OPTION_CONNECTION_LIMIT,
        1u << 21, MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)2 * HTTP_MAX_HEAD_BYTES,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)(access->timeout_ms / 1000),
        fd < 0 ? MHD_OPTION_END : MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_END);
    if (!daemon && tls)
        error_usage(err, "--tls-cert and --tls-key do not load. Check that they are a pair, and "
                         "that the key has no passphrase");
    else if (!daemon)
        error_set(err, "the HTTP server does not start. Check the limit on open files");
    return daemon;
}

bool http_server_check(const http_server_settings *settings, error *err)
{
    http_server trial = {0};
    if (!http_access_read(&trial.access, settings, err))
        return false;
    struct MHD_Daemon *daemon = start_daemon(&trial, -1, err);
    if (daemon)
        MHD_stop_daemon(daemon);
    http_access_clear(&trial.access);
    return daemon != NULL;
}

http_server *http_server_open(uv_loop_t *loop, const http_server_settings *settings, error *err)
{
    http_server *server = mem_array(1, sizeof *server);
    int fd = http_server_check(settings, err) && http_access_read(&server->access, settings, err)
                 ? http_access_listen(&server->access, &server->url, err)
                 : -1;
    server->daemon = fd < 0 ? NULL : start_daemon(server, fd, err);
    if (!server->daemon) {
        http_access_clear(&server->access);
        buffer_free(&server->url);
        free(server);
        return NULL;
    }
    fit_descriptors(&server->access);
    uv_poll_init(loop, &server->poll,
                 MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd);
    uv_timer_init(loop, &server->wake);
    uv_timer_init(loop, &server->sweep);
    server->poll.data = server->wake.data = server->sweep.data = server;
    uv_poll_start(&server->poll, UV_READABLE, on_ready);
    uv_timer_start(&server->sweep, close_overdue, SWEEP_MS, SWEEP_MS);
    return server;
}

static bool same_bytes(const buffer *a, const buffer *b)
{
    return a->length == b->length && (!a->length || memcmp(a->data, b->data, a->length) == 0);
}

/* The new token, or the lack of one, was checked for the new address alone. */
static bool keeps_address(const http_access *now, const http_access *next, error *err)
{
    return memcmp(&next->address.any, &now->address.any, now->address.length) == 0 ||
           error_usage(err, "--listen cannot change while it runs. Restart to move it");
}

bool http_server_may_reload(const http_server *server, const http_server_settings *settings,
                            error *err)
{
    http_access next;
    if (!http_access_read(&next, settings, err))
        return false;
    bool ok = keeps_address(&server->access, &next, err);
    http_access_clear(&next);
    return ok;
}

bool http_server_reload(http_server *server, const http_server_settings *settings, error *err)
{
    http_access next, *now = &server->access;
    if (!http_access_read(&next, settings, err))
        return false;
    bool ok = keeps_address(now, &next, err);
    if (ok) {
        if (!same_bytes(&next.certificate, &now->certificate))
            notice_warn("the TLS certificate has changed. Restart to serve the new one");
        buffer old_token = now->token;
        now->token = next.token;
        next.token = old_token;
        now->local_names_only = next.local_names_only;
        now->max_connections = next.max_connections;
        now->max_body_bytes = next.max_body_bytes;
        now->timeout_ms = next.timeout_ms;
        fit_descriptors(now);
    }
    http_access_clear(&next);
    return ok;
}

void http_server_route(http_server *server, const http_route *routes, void *context)
{
    for (; routes->method; routes++)
        *MEM_PUSH(server->bindings, server->binding_count) = (http_binding){routes, context};
}

const char *http_server_url(const http_server *server)
{
    return server->url.data;
}

void http_server_metrics(const http_server *server, buffer *out)
{
    static const metric answers = {"cacheprint_http_answers_total", "HTTP answers, by status."};
    metrics_family(out, &answers);
    for (unsigned status = 0; status < HTTP_STATUSES; status++) {
        char text[16];
        snprintf(text, sizeof text, "%u", status);
        if (server->answers[status])
            METRICS_LABELLED(out, &answers, (double)server->answers[status], "status", text);
    }
    metrics_single(out, "cacheprint_http_connections", "Open HTTP connections.",
                   (double)server->peer_count);
}

void http_server_close(http_server *server)
{
    if (!server)
        return;
    server->closing = true;
    LOOP_CLOSE_AND_FREE(server, &server->poll, &server->wake, &server->sweep);
    MHD_run(server->daemon); /* sends the answers that are waiting */
    MHD_stop_daemon(server->daemon);
    for (http_peer *peer = server->peers, *next; peer; peer = next) {
        next = peer->next;
        remove_peer(peer);
    }
    http_access_clear(&server->access);
    buffer_free(&server->url);
    free(server->bindings);
}
