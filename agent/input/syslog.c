/* Syslog datagrams, at udp://HOST:PORT or unix://PATH. */
#include <errno.h>
#include <linux/sock_diag.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/input/stream_input.h"
#include "core/base/mem.h"
#include "core/net/address.h"
#include "core/net/loop.h"

enum { DATAGRAM_BYTES = 64 << 10, BATCH = 32, BATCHES_AT_ONCE = 64, SOCKET_BYTES = 16 << 20 };

typedef struct {
    stream_input base;
    intake *intake;
    line_reader *reader;
    int fd;
    uv_poll_t watcher;
    char *socket_path; /* of a Unix socket */
    uint32_t dropped;  /* the kernel's count, when it was last read */
    notice_limit drop_limit;
    buffer lines;
    char datagrams[BATCH][DATAGRAM_BYTES];
} syslog_state;

/* ---- Headers ---- */

typedef struct {
    const char *at, *end;
} span_reader;

static bool take(span_reader *c, const char *text)
{
    size_t length = strlen(text);
    bool there = (size_t)(c->end - c->at) >= length && memcmp(c->at, text, length) == 0;
    c->at += there ? length : 0;
    return there;
}

/* Passes a word and the spaces after it, and returns the word's last character. */
static char take_word(span_reader *c)
{
    char last = '\0';
    while (c->at < c->end && *c->at != ' ')
        last = *c->at++;
    while (take(c, " "))
        continue;
    return last;
}

static void take_structured_data(span_reader *c)
{
    bool quoted = false;
    for (; c->at < c->end && (quoted || *c->at != ']' || (c->end - c->at > 1 && c->at[1] == '['));
         c->at++) {
        if (*c->at == '\\' && c->end - c->at > 1)
            c->at++;
        else if (*c->at == '"')
            quoted = !quoted;
    }
    take(c, "]");
}

size_t syslog_header_bytes(const char *message, size_t length)
{
    span_reader c = {message, message + length};
    if (!take(&c, "<"))
        return 0;
    while (c.at < c.end && *c.at >= '0' && *c.at <= '9')
        c.at++;
    if (!take(&c, ">"))
        return 0;
    if (take(&c, "1 ")) { /* time, host, program, process, message id, structured data */
        for (int i = 0; i < 5; i++)
            take_word(&c);
        if (!take(&c, "-"))
            take_structured_data(&c);
        take(&c, " ");
        take(&c, "\xEF\xBB\xBF");
        return (size_t)(c.at - message);
    }
    /* A time of up to three words, perhaps a host, and a tag that ends in a colon. */
    size_t after_priority = (size_t)(c.at - message);
    for (int i = 0; i < 5; i++)
        if (take_word(&c) == ':')
            return (size_t)(c.at - message);
    return after_priority;
}

/* ---- The socket ---- */

static bool is_syslog(const char *name)
{
    return strncmp(name, "udp:", 4) == 0 || strncmp(name, "unix:", 5) == 0 ||
           strncmp(name, "syslog:", 7) == 0;
}

static bool find_address(const char *name, socket_address *a, error *err)
{
    *a = (socket_address){.length = sizeof a->local};
    const char *place = strchr(name, ':') + 1;
    place += strncmp(place, "//", 2) == 0 ? 2 : 0;
    if (strncmp(name, "unix:", 5) != 0 && *place != '/')
        return address_resolve(place, SOCK_DGRAM, a, err) ||
               error_usage(err, "%s: %s. Write udp://HOST:PORT, or udp://:PORT for loopback", name,
                           err->text);
    if (!*place || strlen(place) >= sizeof a->local.sun_path)
        return error_usage(err, "%s: write unix://PATH, with a path of at most 107 bytes", name);
    a->local.sun_family = AF_UNIX;
    memcpy(a->local.sun_path, place, strlen(place) + 1);
    return true;
}

static bool check_syslog(const stream_input_args *args, error *err)
{
    socket_address a;
    return find_address(args->name, &a, err);
}

/* Removes a socket file on which nobody listens, such as a killed agent leaves. */
static void remove_stale_socket(const socket_address *a)
{
    struct stat status;
    if (lstat(a->local.sun_path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return;
    if (connect(probe, &a->any, a->length) != 0 && errno == ECONNREFUSED)
        unlink(a->local.sun_path);
    close(probe);
}

static int bind_socket(const socket_address *a)
{
    bool local = a->any.sa_family == AF_UNIX;
    if (local)
        remove_stale_socket(a);
    int fd = socket(a->any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){SOCKET_BYTES}, sizeof(int));
    if (bind(fd, &a->any, a->length) != 0) {
        int reason = errno;
        close(fd);
        errno = reason;
        return -1;
    }
    /* Like /dev/log: the server's workers run as another user. The directory limits access. */
    if (local)
        chmod(a->local.sun_path, 0666);
    return fd;
}

static void count_loss(syslog_state *s, uint32_t datagrams)
{
    if (!datagrams)
        return;
    s->intake->losses[LOSS_DATAGRAM] += datagrams;
    notice_warn_limited(&s->drop_limit,
                        "%s: %u messages were dropped or cut. Raise net.core.rmem_max, or log to a "
                        "file",
                        s->base.name, datagrams);
}

static bool receive(syslog_state *s)
{
    struct iovec parts[BATCH];
    struct mmsghdr messages[BATCH];
    for (int i = 0; i < BATCH; i++) {
        parts[i] = (struct iovec){s->datagrams[i], DATAGRAM_BYTES};
        messages[i] = (struct mmsghdr){{.msg_iov = &parts[i], .msg_iovlen = 1}};
    }
    int count = BATCH;
    for (int batch = 0; batch < BATCHES_AT_ONCE && count == BATCH; batch++) {
        count = recvmmsg(s->fd, messages, BATCH, 0, NULL);
        for (int i = 0; i < count; i++) {
            const char *text = s->datagrams[i];
            size_t length = messages[i].msg_len, header = syslog_header_bytes(text, length);
            while (length > header && !text[length - 1])
                length--;
            if (messages[i].msg_hdr.msg_flags & MSG_TRUNC)
                count_loss(s, 1);
            else
                line_append(&s->lines, text + header, length - header);
        }
        line_reader_drain(s->reader, &s->lines);
    }
    return count == BATCH;
}

static void on_readable(uv_poll_t *watcher, int status, int events)
{
    (void)status, (void)events;
    receive(watcher->data);
}

static bool poll_syslog(stream_input *in)
{
    syslog_state *s = (syslog_state *)in;
    uint32_t facts[SK_MEMINFO_VARS] = {0};
    if (getsockopt(s->fd, SOL_SOCKET, SO_MEMINFO, facts, &(socklen_t){sizeof facts}) == 0) {
        count_loss(s, facts[SK_MEMINFO_DROPS] - s->dropped);
        s->dropped = facts[SK_MEMINFO_DROPS];
    }
    return receive(s);
}

static stream_input *open_syslog(const stream_input_args *args, error *err)
{
    socket_address a;
    if (!find_address(args->name, &a, err))
        return NULL;
    int fd = bind_socket(&a);
    if (fd < 0) {
        error_set(err, "%s: %s. Name an address that is free, and that this user may take",
                  args->name, strerror(errno));
        return NULL;
    }
    syslog_state *s = mem_array(1, sizeof *s);
    s->base.endless = true;
    s->intake = args->intake;
    s->fd = fd;
    s->socket_path = a.any.sa_family == AF_UNIX ? mem_text(a.local.sun_path) : NULL;
    s->reader =
        line_reader_new(s->intake, args->name, s->intake->add_journaled, s->intake->context);
    uv_poll_init(args->loop, &s->watcher, fd);
    s->watcher.data = s;
    uv_poll_start(&s->watcher, UV_READABLE, on_readable);
    return &s->base;
}

static void close_syslog(stream_input *in)
{
    syslog_state *s = (syslog_state *)in;
    LOOP_CLOSE_AND_FREE(s, &s->watcher);
    close(s->fd);
    if (s->socket_path)
        unlink(s->socket_path);
    free(s->socket_path);
    line_reader_free(s->reader);
    buffer_free(&s->lines);
}

const stream_input_kind syslog_input = {.matches = is_syslog,
                                        .check = check_syslog,
                                        .open = open_syslog,
                                        .close = close_syslog,
                                        .poll = poll_syslog};
