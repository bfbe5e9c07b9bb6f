#include "agent/ship/output.h"

#include <inttypes.h>
#include <string.h>

#include "agent/state/disk.h"
#include "agent/state/frames.h"
#include "core/base/mem.h"
#include "core/net/address.h"

static snapshot *head_at(const buffer *frames, size_t offset)
{
    error err;
    return codec_decode_head(frames->data + offset, frames_length_at(frames, offset), &err);
}

/* ---- Kafka: a message for each frame, keyed by POP ---- */

typedef struct {
    output base;
    kafka_producer *producer;
    size_t in_flight;
    error failure;
} topic_output;

static void on_delivery(void *context, uint64_t tag, const error *failure)
{
    (void)tag;
    topic_output *t = context;
    if (failure)
        t->failure = *failure;
    t->base.frame_limit_bytes = kafka_producer_limit_bytes(t->producer);
    if (--t->in_flight == 0)
        t->base.done(t->base.context, t->failure.kind ? OUTPUT_FAILED : OUTPUT_DELIVERED,
                     t->failure.kind ? t->failure.text : NULL);
}

static void topic_send(output *o, const buffer *frames)
{
    topic_output *t = (topic_output *)o;
    t->failure.kind = ERROR_NONE;
    t->in_flight = 1; /* for this function itself */
    for (size_t at = 0, length; at < frames->length && !t->failure.kind; at += length) {
        length = frames_length_at(frames, at);
        AUTO(snapshot) *head = head_at(frames, at);
        t->in_flight +=
            kafka_produce(t->producer, head->pop, frames->data + at, length, 0, &t->failure);
    }
    on_delivery(t, 0, NULL);
}

static const char *topic_trouble(const output *o)
{
    return kafka_producer_trouble(((const topic_output *)o)->producer);
}

static void topic_close(output *o)
{
    kafka_producer_free(((topic_output *)o)->producer);
    free(o);
}

static output *topic_open(uv_loop_t *loop, const output_settings *settings, error *err)
{
    topic_output *t = mem_array(1, sizeof *t);
    t->producer = kafka_producer_new(loop, settings->target, settings->kafka, on_delivery, t, err);
    if (!t->producer) {
        free(t);
        return NULL;
    }
    t->base =
        (output){topic_send, topic_close, topic_trouble, kafka_producer_limit_bytes(t->producer)};
    return &t->base;
}

static bool topic_check(const output_settings *settings, error *err)
{
    return kafka_check(settings->target, NULL, settings->kafka, err);
}

/* ---- A collector: one POST for all the frames ---- */

typedef struct {
    output base;
    http_client *client;
} collector_output;

/* Most 4xx statuses mean that the body will never be accepted. The ones listed are about the
 * address, the token, a limit that can be raised or a passing state, so they are retried. */
static bool is_permanent_refusal(int status)
{
    static const int temporary[] = {401, 403, 404, 405, 407, 408, 413, 421, 425, 429};
    for (size_t i = 0; i < COUNT_OF(temporary); i++)
        if (status == temporary[i])
            return false;
    return status / 100 == 4;
}

static void on_reply(void *context, int status, const error *failure)
{
    const output *o = context;
    o->done(o->context,
            !failure                       ? OUTPUT_DELIVERED
            : is_permanent_refusal(status) ? OUTPUT_REFUSED
                                           : OUTPUT_FAILED,
            failure ? failure->text : NULL);
}

static void collector_send(output *o, const buffer *frames)
{
    http_client_post(((collector_output *)o)->client, "application/octet-stream", frames->data,
                     frames->length);
}

static void collector_close(output *o)
{
    http_client_free(((collector_output *)o)->client);
    free(o);
}

static output *collector_open(uv_loop_t *loop, const output_settings *settings, error *err)
{
    AUTO(buffer) url = {0};
    http_client_route_url(&url, settings->target, "/v1/snapshots");
    collector_output *c = mem_array(1, sizeof *c);
    c->base = (output){collector_send, collector_close, NULL, FRAMES_MAX_BYTES};
    c->client = http_client_new(loop, url.data, &settings->http, on_reply, c, err);
    if (c->client)
        return &c->base;
    free(c);
    return NULL;
}

static bool collector_check(const output_settings *settings, error *err)
{
    return http_client_check(settings->target, &settings->http, err);
}

/* ---- A directory: one file for all the frames, written off the loop as it may be on NFS ---- */

typedef struct {
    output base;
    uv_loop_t *loop;
    char *path;
    uv_work_t work;
    buffer frames;
    bool busy, closed, written;
    error failure;
} directory_output;

/* The name depends only on the frames, so a retry replaces the file and adds no second one. */
static void write_file(uv_work_t *work)
{
    directory_output *d = work->data;
    AUTO(snapshot) *head = head_at(&d->frames, 0);
    AUTO_FREE char *name =
        mem_printf("%016" PRIx64 "-%010" PRIu64 ".fd", head->id.stream, head->id.first);
    d->written = disk_make_directory(d->path, 0777, &d->failure) &&
                 disk_put(d->path, name, d->frames.data, d->frames.length, &d->failure);
}

static void directory_close(output *o)
{
    directory_output *d = (directory_output *)o;
    d->closed = true;
    if (d->busy)
        return;
    free(d->path);
    free(d);
}

static void on_written(uv_work_t *work, int status)
{
    (void)status;
    directory_output *d = work->data;
    d->busy = false;
    buffer_free(&d->frames);
    if (d->closed)
        directory_close(&d->base);
    else
        d->base.done(d->base.context, d->written ? OUTPUT_DELIVERED : OUTPUT_FAILED,
                     d->written ? NULL : d->failure.text);
}

static void directory_send(output *o, const buffer *frames)
{
    directory_output *d = (directory_output *)o;
    buffer_append(&d->frames, frames->data, frames->length);
    d->busy = true;
    uv_queue_work(d->loop, &d->work, write_file, on_written);
}

static output *directory_open(uv_loop_t *loop, const output_settings *settings, error *err)
{
    if (!disk_make_directory(settings->target, 0777, err))
        return NULL;
    directory_output *d =
        MEM_NEW(directory_output, .base = {directory_send, directory_close, NULL, FRAMES_MAX_BYTES},
                .loop = loop, .path = mem_text(settings->target));
    d->work.data = d;
    return &d->base;
}

static bool directory_check(const output_settings *settings, error *err)
{
    const char *target = settings->target, *colon = strrchr(target, ':');
    bool is_address =
        colon && colon[1] && !strchr(target, '/') && !colon[1 + strspn(colon + 1, "0123456789")];
    if (is_address || strstr(target, "://"))
        return error_usage(err,
                           "--output: '%.*s' is not known. Give kafka://HOST:PORT/TOPIC, a "
                           "collector's http:// or https:// URL, or a directory",
                           address_shown_length(target), target);
    return disk_check_directory(target, err);
}

typedef struct {
    bool (*matches)(const char *target); /* NULL for any */
    bool (*check)(const output_settings *settings, error *err);
    output *(*open)(uv_loop_t *loop, const output_settings *settings, error *err);
} output_kind;

static const output_kind *kind_of(const char *target)
{
    static const output_kind kinds[] = {
        {kafka_is_url, topic_check, topic_open},
        {http_client_is_url, collector_check, collector_open},
        {NULL, directory_check, directory_open},
    };
    const output_kind *kind = kinds;
    while (kind->matches && !kind->matches(target))
        kind++;
    return kind;
}

bool output_check(const output_settings *settings, error *err)
{
    return kind_of(settings->target)->check(settings, err);
}

output *output_open(uv_loop_t *loop, const output_settings *settings, error *err)
{
    return kind_of(settings->target)->open(loop, settings, err);
}
