/* Sends each stored merge to a central collector. The store is the queue: a window is marked only
 * once its revision has been confirmed, so a crash sends it again and the central collector
 * ignores the repeat. */
#include <stdlib.h>

#include "collector/service/service.h"
#include "collector/store/state/delivery.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/descriptor/section.h"
#include "core/net/metrics.h"

enum { BATCH_WINDOWS = 256, BATCH_BYTES = 4 << 20 };

typedef struct {
    service *service;
    store *store;
    kafka_producer *producer;
    http_client *client;
    store_merge sent[BATCH_WINDOWS];
    bool confirmed[BATCH_WINDOWS];
    size_t count, awaited;
    error trouble;
    notice_limit limit;
} publisher;

static void note_failure(publisher *p, const error *failure)
{
    p->trouble = *failure;
    notice_warn_limited(&p->limit, "--publish: %s", failure->text);
}

/* Drops detail until the frame fits. Its totals do not change. */
static bool shrink(buffer *frame, size_t limit_bytes, error *err)
{
    if (frame->length <= limit_bytes)
        return true;
    snapshot *s = codec_decode(frame->data, frame->length, err);
    if (!s)
        return false;
    buffer_free(&s->popularity);
    sections_limit(&s->sections, limit_bytes / 2);
    for (size_t cells = 4096; frame->length > limit_bytes && cells; cells /= 2) {
        merge_limit_samples(s, 4 * cells);
        for (size_t i = 0; i < s->class_count; i++)
            descriptor_coarsen(&s->classes[i], cells);
        frame->length = 0;
        codec_encode(s, CODEC_COMPACT, frame);
    }
    bool fits = frame->length <= limit_bytes ||
                error_set(err,
                          "the merge of POP '%s' has %zu classes and fits no Kafka message. Raise "
                          "message.max.bytes with --kafka and on the topic, or publish over HTTP",
                          s->pop, s->class_count);
    snapshot_free(s);
    return fits;
}

/* Appends the frame to an HTTP body, or hands it to Kafka. */
static bool dispatch(publisher *p, const char *pop, int64_t frame, buffer *body, error *err)
{
    if (p->client)
        return store_copy_frame(p->store, frame, body, err);
    buffer message = {0};
    bool ok = store_copy_frame(p->store, frame, &message, err) &&
              shrink(&message, kafka_producer_limit_bytes(p->producer), err) &&
              kafka_produce(p->producer, pop, message.data, message.length, p->count, err);
    buffer_free(&message);
    return ok;
}

static void send_batch(publisher *p)
{
    if (p->count || service_stopping(p->service) || !service_term(p->service) ||
        (!p->producer && !p->client))
        return;
    buffer body = {0};
    int64_t bytes = 0;
    size_t listed = store_list_unpublished(p->store, p->sent, BATCH_WINDOWS);
    /* A merge that cannot be sent stays in the queue, and delays no other. */
    for (size_t i = 0; i < listed; i++) {
        store_merge merge = p->sent[i];
        error err;
        if (bytes < BATCH_BYTES && dispatch(p, merge.pop, merge.frame, &body, &err)) {
            p->sent[p->count++] = merge;
            bytes += merge.frame_bytes;
        } else if (bytes < BATCH_BYTES) {
            note_failure(p, &err);
        }
        free(merge.pop);
    }
    if (!listed)
        p->trouble.kind = ERROR_NONE;
    p->awaited = p->count;
    if (p->client && p->count)
        http_client_post(p->client, "application/octet-stream", body.data, body.length);
    buffer_free(&body);
    int64_t damaged_frame = store_take_damaged_frame(p->store);
    if (damaged_frame)
        service_signal(p->service, SIGNAL_DAMAGED, json_integer(damaged_frame));
}

static void end_batch(publisher *p)
{
    error err;
    int64_t confirmed = 0;
    store_begin(p->store);
    for (size_t i = 0; i < p->count; i++) {
        if (p->confirmed[i])
            store_mark_published(p->store, &p->sent[i]);
        confirmed += p->confirmed[i];
    }
    store_count(p->store, "published", confirmed);
    bool all = store_commit(p->store, &err) && (size_t)confirmed == p->count;
    p->count = 0;
    if (all) { /* otherwise the next tick tries again */
        p->trouble.kind = ERROR_NONE;
        send_batch(p);
    }
}

static void on_delivery(void *context, uint64_t tag, const error *failure)
{
    publisher *p = context;
    p->confirmed[tag] = !failure;
    if (failure)
        note_failure(p, failure);
    if (!--p->awaited)
        end_batch(p);
}

static void on_reply(void *context, int status, const error *failure)
{
    publisher *p = context;
    if (failure)
        note_failure(p, failure);
    /* With 400 the central collector has stored what it could, and set the rest aside. */
    for (size_t i = 0; i < p->count; i++)
        p->confirmed[i] = !failure || (status == 400 && strstr(failure->text, "a post"));
    end_batch(p);
}

static void disconnect(publisher *p)
{
    kafka_producer_free(p->producer);
    http_client_free(p->client);
    p->producer = NULL;
    p->client = NULL;
    p->count = 0;
}

static bool connect_to(publisher *p, const service_settings *settings, error *err)
{
    uv_loop_t *loop = service_loop(p->service);
    store_begin(p->store);
    store_set_destination(p->store, settings->publish);
    if (!store_commit(p->store, err))
        return false;
    if (kafka_is_url(settings->publish)) {
        p->producer =
            kafka_producer_new(loop, settings->publish, &settings->kafka, on_delivery, p, err);
        return p->producer != NULL;
    }
    const char *base = settings->publish;
    int length = (int)strlen(base) - (base[strlen(base) - 1] == '/');
    char *url = mem_printf("%.*s%s", length, base, strstr(base, "/v1/") ? "" : "/v1/snapshots");
    p->client = http_client_new(loop, url, &settings->publishing, on_reply, p, err);
    free(url);
    return p->client != NULL;
}

static void on_tick(void *state, double now_s)
{
    (void)now_s;
    publisher *p = state;
    const service_settings *settings = service_settings_of(p->service);
    error err;
    if (settings->publish && service_term(p->service) && !p->producer && !p->client &&
        !connect_to(p, settings, &err))
        note_failure(p, &err);
    send_batch(p);
}

static void on_merged(void *state, const char *pop, const snapshot *merge)
{
    (void)pop, (void)merge;
    publisher *p = state;
    if (!p->trouble.kind)
        send_batch(p);
}

bool service_check_publishing(const service_settings *settings, error *err)
{
    const char *url = settings->publish;
    if (!url)
        return true;
    if (text_list_find(&settings->inputs, url) < settings->inputs.count)
        return error_usage(err, "--publish: %s is also an --input. Give another topic", url);
    bool ok = service_check_destination(url, &settings->kafka, err) &&
              (kafka_is_url(url) || http_client_check(url, &settings->publishing, err));
    return ok || error_at(err, "--publish");
}

static void *start(service *s, const void *settings, error *err)
{
    (void)settings, (void)err;
    publisher *p = mem_array(1, sizeof *p);
    p->service = s;
    p->store = service_store(s);
    return p;
}

static void reload(void *state, const void *settings)
{
    (void)settings;
    disconnect(state);
}

static void stop(void *state)
{
    disconnect(state);
    free(state);
}

static int64_t unpublished(const publisher *p)
{
    return service_settings_of(p->service)->publish ? store_count_unpublished(p->store) : 0;
}

static const char *trouble_of(const publisher *p)
{
    if (!service_settings_of(p->service)->publish)
        return NULL;
    return p->trouble.kind ? p->trouble.text
           : p->producer   ? kafka_producer_trouble(p->producer)
                           : NULL;
}

static void add_trials(void *state, const service_settings *next, kafka_trial *trial)
{
    const publisher *p = state;
    if (p->producer && !trouble_of(p) && next->publish &&
        strcmp(next->publish, service_settings_of(p->service)->publish) == 0)
        kafka_trial_add(trial, next->publish, NULL, &next->kafka);
}

static void problems(void *state, json_t *out)
{
    service_add_problem(out, "publish", trouble_of(state));
}

static void status(void *state, json_t *out)
{
    const publisher *p = state;
    json_object_set_new(out, "publish",
                        !service_settings_of(p->service)->publish
                            ? json_null()
                            : json_pack("{sIsIso}", "waiting", (json_int_t)unpublished(p),
                                        "published",
                                        (json_int_t)store_counter(p->store, "published"), "trouble",
                                        json_of_text(trouble_of(p))));
}

static void metrics(void *state, buffer *out)
{
    const publisher *p = state;
    metrics_single(out, "cacheprint_collector_published_total",
                   "Merges that the central collector, or its topic, has confirmed.",
                   (double)store_counter(p->store, "published"));
    metrics_single(out, "cacheprint_collector_unpublished_windows",
                   "Merges that are still to be published.", (double)unpublished(p));
    metrics_single(out, "cacheprint_collector_publish_up",
                   "0 while merges are known not to get through to --publish, else 1.",
                   !trouble_of(p));
}

const service_module publish_module = {
    "publish",
    .start = start,
    .reload = reload,
    .stop = stop,
    .metrics = metrics,
    .status = status,
    .on_tick = on_tick,
    .on_merged = on_merged,
    .add_trials = add_trials,
    .problems = problems,
};
