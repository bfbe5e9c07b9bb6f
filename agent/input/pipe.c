/* Standard input, and FIFOs. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/input/stream_input.h"
#include "core/base/mem.h"
#include "core/net/loop.h"

enum {
    PIPE_BYTES = 1 << 20,
    READ_BYTES = 256 << 10,
    READS_AT_ONCE = 16,
    PAUSE_MS = 20, /* between reads, so that lines arrive in batches; needs a large pipe */
};

typedef struct {
    stream_input base;
    line_reader *reader;
    int fd, original_flags;
    buffer text; /* an unfinished line */
    bool in_long_line, is_large;
    uv_poll_t *watcher; /* NULL for what cannot be watched, such as a file on standard input */
    uv_timer_t pause;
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

/* `text` has grown by `added` bytes, and has LOG_PADDING of room after it. */
static void feed_lines(pipe_state *p, size_t added)
{
    buffer *text = &p->text;
    if (p->in_long_line) {
        const char *newline = memchr(text->data, '\n', text->length);
        p->in_long_line = !newline;
        buffer_drop(text, newline ? (size_t)(newline - text->data) + 1 : text->length);
        added = text->length;
    }
    const char *last = memrchr(text->data + text->length - added, '\n', added);
    size_t lines = last ? (size_t)(last - text->data) + 1 : 0;
    line_reader_feed(p->reader, text->data, lines);
    buffer_drop(text, lines);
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
            feed_lines(p, (size_t)got);
        else
            finish_line(p);
        p->base.ended = got <= 0;
    }
    return !p->base.ended;
}

static void on_readable(uv_poll_t *watcher, int status, int events);

static void resume_watching(uv_timer_t *pause)
{
    pipe_state *p = pause->data;
    if (p->watcher)
        uv_poll_start(p->watcher, UV_READABLE, on_readable);
}

static void on_readable(uv_poll_t *watcher, int status, int events)
{
    (void)status, (void)events;
    pipe_state *p = watcher->data;
    int waiting = 0;
    ioctl(p->fd, FIONREAD, &waiting);
    bool pauses = !read_waiting(p) && p->is_large && waiting < PIPE_BYTES / 2;
    if (pauses || p->base.ended)
        uv_poll_stop(watcher);
    if (pauses && !p->base.ended)
        uv_timer_start(&p->pause, resume_watching, PAUSE_MS, 0);
}

static void detach(pipe_state *p)
{
    if (p->watcher)
        LOOP_CLOSE_AND_FREE(p->watcher, p->watcher);
    p->watcher = NULL;
    fcntl(p->fd, F_SETFL, p->original_flags); /* a terminal shares its flags with the shell */
    close(p->fd);
}

static void attach(pipe_state *p, int fd)
{
    p->fd = fd;
    p->original_flags = fcntl(fd, F_GETFL);
    fcntl(fd, F_SETFL, p->original_flags | O_NONBLOCK);
    p->is_large = fcntl(fd, F_SETPIPE_SZ, PIPE_BYTES) >= PIPE_BYTES;
    p->watcher = mem_array(1, sizeof *p->watcher);
    if (uv_poll_init(p->pause.loop, p->watcher, fd) != 0) {
        free(p->watcher);
        p->watcher = NULL;
        return;
    }
    p->watcher->data = p;
    resume_watching(&p->pause);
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
    detach(p);
    attach(p, fd);
}

static bool poll_pipe(stream_input *in)
{
    pipe_state *p = (pipe_state *)in;
    bool more = read_waiting(p);
    if (!more && in->endless)
        follow_new_fifo(p);
    return more;
}

static stream_input *open_pipe(const stream_input_args *args, error *err)
{
    bool inherited = is_inherited(args->name);
    const char *number = strncmp(args->name, "/dev/fd/", strlen("/dev/fd/")) == 0
                             ? args->name + strlen("/dev/fd/")
                             : "0";
    int fd = inherited ? fcntl((int)strtol(number, NULL, 10), F_DUPFD_CLOEXEC, STDERR_FILENO + 1)
                       : open_fifo(args->name);
    if (fd < 0) {
        error_set(err, "%s: %s. Let the agent's user read and write it", args->name,
                  strerror(errno));
        return NULL;
    }
    pipe_state *p = mem_array(1, sizeof *p);
    p->base.endless = !inherited;
    p->reader = line_reader_new(args->intake,
                                *args->name == '-' && inherited ? "standard input" : args->name,
                                args->intake->add_journaled, args->intake->context);
    uv_timer_init(args->loop, &p->pause);
    p->pause.data = p;
    attach(p, fd);
    return &p->base;
}

static void close_pipe(stream_input *in)
{
    pipe_state *p = (pipe_state *)in;
    detach(p);
    line_reader_free(p->reader);
    buffer_free(&p->text);
    LOOP_CLOSE_AND_FREE(p, &p->pause);
}

const stream_input_kind pipe_input = {
    .matches = is_pipe, .open = open_pipe, .close = close_pipe, .poll = poll_pipe};
