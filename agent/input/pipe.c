/* Standard input, and FIFOs. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/input/inlet.h"
#include "core/base/mem.h"
#include "core/net/loop.h"

enum {
    PIPE_BYTES = 1 << 20,
    READ_BYTES = 256 << 10,
    READS_AT_ONCE = 16,
    REST_MS = 20, /* for lines to gather, in a pipe that was made large enough for that */
};

typedef struct {
    inlet base;
    line_reader *reader;
    int fd, original_flags;
    buffer text; /* the start of a line */
    bool in_long_line, roomy;
    uv_poll_t *watcher; /* NULL for what cannot be watched, such as a file on standard input */
    uv_timer_t rest;
} pipe_state;

static bool is_inherited(const char *name)
{
    return strcmp(name, "-") == 0 || strcmp(name, "/dev/stdin") == 0 ||
           strncmp(name, "/dev/fd/", strlen("/dev/fd/")) == 0;
}

static bool is_pipe(const char *name)
{
    struct stat status;
    return is_inherited(name) || (stat(name, &status) == 0 && S_ISFIFO(status.st_mode));
}

static void drop_text(buffer *text, size_t length)
{
    memmove(text->data, text->data + length, text->length -= length);
}

/* `text` has grown by `fresh` bytes, and has LOG_PADDING of room after it. */
static void take_lines(pipe_state *p, size_t fresh)
{
    buffer *text = &p->text;
    if (p->in_long_line) {
        const char *newline = memchr(text->data, '\n', text->length);
        p->in_long_line = !newline;
        drop_text(text, newline ? (size_t)(newline - text->data) + 1 : text->length);
        fresh = text->length;
    }
    const char *last = memrchr(text->data + text->length - fresh, '\n', fresh);
    size_t lines = last ? (size_t)(last - text->data) + 1 : 0;
    line_reader_feed(p->reader, text->data, lines);
    drop_text(text, lines);
    if (text->length > LOG_MAX_LINE_BYTES) {
        line_reader_too_long(p->reader);
        p->in_long_line = true;
        text->length = 0;
    }
}

static void finish_line(pipe_state *p)
{
    if (p->text.length)
        buffer_append(&p->text, "\n", 1);
    line_reader_drain(p->reader, &p->text);
    p->in_long_line = false;
}

/* True if there may be more. */
static bool read_waiting(pipe_state *p)
{
    for (int i = 0; i < READS_AT_ONCE && !p->base.ended; i++) {
        char *room = buffer_extend(&p->text, READ_BYTES + LOG_PADDING);
        ssize_t got = read(p->fd, room, READ_BYTES);
        p->text.length = (size_t)(room - p->text.data) + (got > 0 ? (size_t)got : 0);
        if (got < 0 && (errno == EAGAIN || errno == EINTR))
            return false;
        if (got < 0)
            notice_warn("%s: %s. No more is read from it", p->base.name, strerror(errno));
        if (got > 0)
            take_lines(p, (size_t)got);
        else
            finish_line(p);
        p->base.ended = got <= 0;
    }
    return !p->base.ended;
}

static void on_readable(uv_poll_t *watcher, int status, int events);

static void on_rested(uv_timer_t *rest)
{
    pipe_state *p = rest->data;
    if (p->watcher)
        uv_poll_start(p->watcher, UV_READABLE, on_readable);
}

static void on_readable(uv_poll_t *watcher, int status, int events)
{
    (void)status, (void)events;
    pipe_state *p = watcher->data;
    int waiting = 0;
    ioctl(p->fd, FIONREAD, &waiting);
    bool rests = !read_waiting(p) && p->roomy && waiting < PIPE_BYTES / 2;
    if (rests || p->base.ended)
        uv_poll_stop(watcher);
    if (rests && !p->base.ended)
        uv_timer_start(&p->rest, on_rested, REST_MS, 0);
}

static void let_go(pipe_state *p)
{
    if (p->watcher)
        LOOP_CLOSE_AND_FREE(p->watcher, p->watcher);
    p->watcher = NULL;
    fcntl(p->fd, F_SETFL, p->original_flags); /* which a terminal shares with the shell */
    close(p->fd);
}

static void hold(pipe_state *p, int fd)
{
    p->fd = fd;
    p->original_flags = fcntl(fd, F_GETFL);
    fcntl(fd, F_SETFL, p->original_flags | O_NONBLOCK);
    p->roomy = fcntl(fd, F_SETPIPE_SZ, PIPE_BYTES) >= PIPE_BYTES;
    p->watcher = mem_array(1, sizeof *p->watcher);
    if (uv_poll_init(p->rest.loop, p->watcher, fd) != 0) {
        free(p->watcher);
        p->watcher = NULL;
        return;
    }
    p->watcher->data = p;
    on_rested(&p->rest);
}

/* Holding a FIFO's writing end too keeps it open while its writer restarts. */
static int open_fifo(const char *path)
{
    return open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
}

static void follow_new_fifo(pipe_state *p)
{
    struct stat held, named;
    if (fstat(p->fd, &held) != 0 || stat(p->base.name, &named) != 0 || !S_ISFIFO(named.st_mode) ||
        held.st_ino == named.st_ino)
        return;
    int fd = open_fifo(p->base.name);
    if (fd < 0)
        return;
    finish_line(p);
    let_go(p);
    hold(p, fd);
}

static bool poll_pipe(inlet *in)
{
    pipe_state *p = (pipe_state *)in;
    bool more = read_waiting(p);
    if (!more && in->endless)
        follow_new_fifo(p);
    return more;
}

static inlet *open_pipe(const inlet_job *job, error *err)
{
    bool inherited = is_inherited(job->name);
    const char *number = strncmp(job->name, "/dev/fd/", strlen("/dev/fd/")) == 0
                             ? job->name + strlen("/dev/fd/")
                             : "0";
    int fd = inherited ? fcntl((int)strtol(number, NULL, 10), F_DUPFD_CLOEXEC, STDERR_FILENO + 1)
                       : open_fifo(job->name);
    if (fd < 0) {
        error_set(err, "%s: %s. Let the agent's user read and write it", job->name,
                  strerror(errno));
        return NULL;
    }
    pipe_state *p = mem_array(1, sizeof *p);
    p->base.endless = !inherited;
    p->reader =
        line_reader_new(job->intake, *job->name == '-' && inherited ? "standard input" : job->name,
                        job->intake->take_fleeting, job->intake->context);
    uv_timer_init(job->loop, &p->rest);
    p->rest.data = p;
    hold(p, fd);
    return &p->base;
}

static void close_pipe(inlet *in)
{
    pipe_state *p = (pipe_state *)in;
    let_go(p);
    line_reader_free(p->reader);
    buffer_free(&p->text);
    LOOP_CLOSE_AND_FREE(p, &p->rest);
}

const inlet_kind pipe_inlet = {
    .matches = is_pipe, .open = open_pipe, .close = close_pipe, .poll = poll_pipe};
