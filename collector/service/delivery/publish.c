/* Sends each stored merge to a central collector. The store is the queue: a window is marked only
 * once its revision has been confirmed, so a crash sends it again and the centre ignores the
 * repeat.
 */
#include <stdlib.h>

#include "collector/service/service.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/descriptor/section.h"
#include "core/net/metrics.h"

enum { BATCH_WINDOWS = 256, BATCH_BYTES = 4 << 20 };

typedef struct {
    int64_t window, version;
    bool confirmed;
} parcel;

typedef struct {
    service *service;
    store *store;
    kafka_producer *producer;
    http_client *client;
    parcel parcels[BATCH_WINDOWS];
    size_t count, awaited;
    error trouble;
    notice_limit limit;
} publisher;

static void complain(publisher *p, const error *failure)
{
    p->trouble = *failure;
    notice_warn_limited(&p->limit, "--publish: %s", failure->text);
}

/* Gives up detail, but never a total, until the frame fits. */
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
        merging_limit_samples(s, 4 * cells);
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
    if (p->count || service_stopping(p->service) || (!p->producer && !p->client))
        return;
    buffer body = {0};
    int64_t bytes = 0;
    p->store->damaged_frame = 0;
    sqlite3_stmt *rows =
        sql_query(p->store->db,
                  "SELECT id, merged_version, pop, frame, frame_bytes FROM windows WHERE"
                  " published_version < merged_version AND frame > 0 ORDER BY merged_version",
                  "");
    /* One that cannot go stays in the queue, and holds up no other. */
    for (size_t tried = 0;
         tried < BATCH_WINDOWS && bytes < BATCH_BYTES && sql_row(p->store->db, rows); tried++) {
        error err;
        if (!dispatch(p, sql_text(rows, 2), sqlite3_column_int64(rows, 3), &body, &err)) {
            complain(p, &err);
            continue;
        }
        p->parcels[p->count++] =
            (parcel){sqlite3_column_int64(rows, 0), sqlite3_column_int64(rows, 1)};
        bytes += sqlite3_column_int64(rows, 4);
    }
    sql_stop(rows);
    p->awaited = p->count;
    if (p->client && p->count)
        http_client_post(p->client, "application/octet-stream", body.data, body.length);
    buffer_free(&body);
    if (p->store->damaged_frame)
        service_signal(p->service, SIGNAL_DAMAGED, json_integer(p->store->damaged_frame));
}

static void end_batch(publisher *p)
{
    error err;
    int64_t confirmed = 0;
    sql_begin(p->store->db);
    for (const parcel *sent = p->parcels; sent < p->parcels + p->count; sent++) {
        if (sent->confirmed)
            sql_run(p->store->db, "UPDATE windows SET published_version = ?2 WHERE id = ?1", "ll",
                    sent->window, sent->version);
        confirmed += sent->confirmed;
    }
    store_count(p->store, "published", confirmed);
    bool all = sql_commit(p->store->db, &err) && (size_t)confirmed == p->count;
    p->count = 0;
    if (all) { /* otherwise the next tick tries again */
        p->trouble.kind = ERROR_NONE;
        send_batch(p);
    }
}

static void on_delivery(void *context, uint64_t tag, const error *failure)
{
    publisher *p = context;
    p->parcels[tag].confirmed = !failure;
    if (failure)
        complain(p, failure);
    if (!--p->awaited)
        end_batch(p);
}

static void on_reply(void *context, int status, const error *failure)
{
    publisher *p = context;
    if (failure)
        complain(p, failure);
    /* With 400 the centre has stored what it could, and set the rest aside. */
    for (size_t i = 0; i < p->count; i++)
        p->parcels[i].confirmed = !failure || (status == 400 && strstr(failure->text, "a post"));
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

/* A new destination has had nothing yet. */
static bool note_destination(store *s, const char *url, error *err)
{
    sql_begin(s->db);
    if (sql_run(s->db, "DELETE FROM publish_destination WHERE url != ?1", "t", url))
        sql_run(s->db, "UPDATE windows SET published_version = 0", "");
    sql_run(s->db, "REPLACE INTO publish_destination VALUES (?1)", "t", url);
    return sql_commit(s->db, err);
}

static http_client *new_client(uv_loop_t *loop, const service_settings *settings, publisher *p,
                               error *err)
{
    const char *base = settings->publish;
    int length = (int)strlen(base) - (base[strlen(base) - 1] == '/');
    char *url = mem_printf("%.*s%s", length, base, strstr(base, "/v1/") ? "" : "/v1/snapshots");
    http_client *client = http_client_new(loop, url, &settings->publishing, on_reply, p, err);
    free(url);
    return client;
}

static void on_tick(void *state, double now_s)
{
    (void)now_s;
    publisher *p = state;
    const service_settings *settings = service_settings_of(p->service);
    const char *url = settings->publish;
    error err;
    if (url && !p->producer && !p->client) {
        uv_loop_t *loop = service_loop(p->service);
        bool noted = note_destination(p->store, url, &err);
        if (noted && kafka_is_url(url))
            p->producer = kafka_producer_new(loop, url, &settings->kafka, on_delivery, p, &err);
        else if (noted)
            p->client = new_client(loop, settings, p, &err);
        if (!p->producer && !p->client)
            complain(p, &err);
    }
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
    if (!service_check_destination(url, err))
        return error_at(err, "--publish");
    if (kafka_is_url(url))
        return kafka_check(url, &settings->kafka, err) || error_at(err, "--publish");
    uv_loop_t loop;
    uv_loop_init(&loop);
    http_client *trial = new_client(&loop, settings, NULL, err);
    bool ok = trial || error_at(err, "--publish");
    http_client_free(trial);
    uv_run(&loop, UV_RUN_DEFAULT);
    uv_loop_close(&loop);
    return ok;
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
    return !service_settings_of(p->service)->publish
               ? 0
               : sql_integer(
                     p->store->db,
                     "SELECT count(*) FROM windows WHERE published_version < merged_version", "");
}

static void status(void *state, json_t *out)
{
    const publisher *p = state;
    const char *trouble = p->producer ? kafka_producer_trouble(p->producer) : NULL;
    trouble = p->trouble.kind ? p->trouble.text : trouble;
    json_object_set_new(out, "publish",
                        !service_settings_of(p->service)->publish
                            ? json_null()
                            : json_pack("{sIsIso}", "waiting", (json_int_t)unpublished(p),
                                        "published",
                                        (json_int_t)store_counter(p->store, "published"), "trouble",
                                        report_text(trouble)));
}

static void metrics(void *state, buffer *out)
{
    const publisher *p = state;
    metrics_single(out, "cacheprint_collector_published_total",
                   "Merges that the central collector, or its topic, has confirmed.",
                   (double)store_counter(p->store, "published"));
    metrics_single(out, "cacheprint_collector_unpublished_windows",
                   "Merges that are still to be published.", (double)unpublished(p));
}

static const char *const migrations[] = {
    "CREATE TABLE publish_destination (url TEXT PRIMARY KEY)",
    NULL,
};

const service_module publish_module = {
    "publish",
    .migrations = migrations,
    .start = start,
    .reload = reload,
    .stop = stop,
    .metrics = metrics,
    .status = status,
    .on_tick = on_tick,
    .on_merged = on_merged,
};
