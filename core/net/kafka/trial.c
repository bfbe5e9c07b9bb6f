#include <inttypes.h>
#include <stdatomic.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/net/kafka/errors.h"
#include "core/net/kafka/handle.h"
#include "core/net/loop.h"

enum { LONGEST_MS = 30000, POLL_MS = 100, METADATA_MS = 2000 };

typedef struct {
    rd_kafka_conf_t *conf;
    char *url, *topic;
    bool consumes;
} candidate;

struct kafka_trial {
    uv_work_t work;
    candidate *candidates, *current;
    size_t count;
    uint64_t deadline_ms;
    atomic_bool cancelled;
    rd_kafka_resp_err_t code; /* of `failure`, or 0 */
    error failure;
    bool decided; /* `failure` is more than one broker's being away */
    kafka_trial_fn *done;
    void *context;
};

static void note_error(kafka_trial *t, rd_kafka_resp_err_t code, const char *reason)
{
    if (t->decided)
        return;
    if (code != RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN || !t->code) {
        t->code = code;
        kafka_explain(t->current->conf, t->current->url, code, reason, &t->failure);
    }
    t->decided = kafka_cuts_off(code) || !kafka_is_connection_error(code);
}

static void on_error(rd_kafka_t *handle, int code, const char *reason, void *trial)
{
    (void)handle;
    note_error(trial, (rd_kafka_resp_err_t)code, reason);
}

/* Each of these two waits a little, and is true once the broker has said yes. */
static bool describes_topic(kafka_trial *t, rd_kafka_t *handle)
{
    rd_kafka_poll(handle, POLL_MS);
    rd_kafka_topic_t *topic = rd_kafka_topic_new(handle, t->current->topic, NULL);
    const rd_kafka_metadata_t *metadata;
    bool answered =
        topic && !t->decided && !rd_kafka_metadata(handle, false, topic, &metadata, METADATA_MS);
    if (answered) {
        rd_kafka_resp_err_t code = metadata->topic_cnt ? metadata->topics[0].err : 0;
        /* A topic that is missing is no fault of the settings. */
        if (code == RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED)
            note_error(t, code, rd_kafka_err2str(code));
        rd_kafka_metadata_destroy(metadata);
    }
    if (topic)
        rd_kafka_topic_destroy(topic);
    return answered && !t->decided;
}

static bool fetches(kafka_trial *t, rd_kafka_t *handle)
{
    rd_kafka_message_t *m = rd_kafka_consumer_poll(handle, POLL_MS);
    if (!m)
        return false;
    bool fetched = !m->err || m->err == RD_KAFKA_RESP_ERR__PARTITION_EOF;
    if (!fetched)
        note_error(t, m->err, rd_kafka_message_errstr(m));
    rd_kafka_message_destroy(m);
    return fetched;
}

/* A broker that says nothing until the deadline has not refused. */
static bool passes(kafka_trial *t, rd_kafka_t *handle, bool (*test)(kafka_trial *, rd_kafka_t *))
{
    while (!t->decided && !t->cancelled && loop_now_ms() < t->deadline_ms)
        if (test(t, handle)) {
            t->code = RD_KAFKA_RESP_ERR_NO_ERROR;
            return true;
        }
    return !t->code;
}

static bool try_producer(kafka_trial *t)
{
    const candidate *c = t->current;
    rd_kafka_t *handle = kafka_open(c->conf, RD_KAFKA_PRODUCER, c->url, &t->failure);
    if (!handle)
        return false;
    bool ok = passes(t, handle, describes_topic);
    kafka_close(handle);
    return ok;
}

/* Without joining, it fetches the first partition from the group's offset. */
static bool try_consumer(kafka_trial *t, bool joins)
{
    const candidate *c = t->current;
    rd_kafka_t *handle = kafka_open(c->conf, RD_KAFKA_CONSUMER, c->url, &t->failure);
    if (!handle)
        return false;
    rd_kafka_poll_set_consumer(handle);
    rd_kafka_topic_partition_list_t *first = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(first, c->topic, 0);
    if (joins)
        kafka_subscribe(handle, c->topic);
    else
        rd_kafka_assign(handle, first);
    rd_kafka_topic_partition_list_destroy(first);
    bool ok = passes(t, handle, fetches);
    kafka_leave(handle);
    kafka_close(handle);
    return ok;
}

/* Only joining shows whether the broker takes the session's timeout. */
static bool try_joining(kafka_trial *t)
{
    rd_kafka_conf_t *conf = t->current->conf;
    AUTO_FREE char *group =
        mem_printf("%s.trial-%" PRIx64, kafka_property(conf, "group.id").text, random_unique());
    rd_kafka_conf_set(conf, "group.id", group, NULL, 0);
    return try_consumer(t, true) || t->code == RD_KAFKA_RESP_ERR_GROUP_AUTHORIZATION_FAILED;
}

static void run(uv_work_t *work)
{
    kafka_trial *t = work->data;
    t->deadline_ms = loop_now_ms() + LONGEST_MS;
    for (size_t i = 0; i < t->count && !t->cancelled && !t->failure.kind; i++) {
        t->current = &t->candidates[i];
        if (!(t->current->consumes ? try_consumer(t, false) && try_joining(t) : try_producer(t)))
            return;
        t->code = RD_KAFKA_RESP_ERR_NO_ERROR;
        t->decided = false;
        t->failure.kind = ERROR_NONE;
    }
}

static void finish(uv_work_t *work, int status)
{
    (void)status;
    AUTO_FREE kafka_trial *t = work->data;
    for (size_t i = 0; i < t->count; i++) {
        rd_kafka_conf_destroy(t->candidates[i].conf);
        MEM_FREE(t->candidates[i].url, t->candidates[i].topic);
    }
    free(t->candidates);
    if (!t->cancelled)
        t->done(t->context, t->failure.kind ? &t->failure : NULL);
}

kafka_trial *kafka_trial_new(void)
{
    return mem_array(1, sizeof(kafka_trial));
}

void kafka_trial_add(kafka_trial *t, const char *url, const char *group,
                     const kafka_settings *settings)
{
    static const char *const own[][2] = {
        {"group.instance.id", NULL},     {"enable.auto.commit", "false"},
        {"auto.offset.reset", "latest"}, {"queued.min.messages", "1"},
        {"fetch.wait.max.ms", "10"},     {"statistics.interval.ms", "0"},
        {"log.queue", "false"},          {"allow.auto.create.topics", "false"},
    };
    char *topic;
    rd_kafka_conf_t *conf = kafka_configure(url, group, settings, &topic, &t->failure);
    if (!conf)
        return;
    for (size_t i = 0; i < COUNT_OF(own); i++)
        rd_kafka_conf_set(conf, own[i][0], own[i][1], NULL, 0);
    rd_kafka_conf_set_log_cb(conf, NULL);
    rd_kafka_conf_set_error_cb(conf, on_error);
    rd_kafka_conf_set_opaque(conf, t);
    *MEM_PUSH(t->candidates, t->count) = (candidate){conf, mem_text(url), topic, group != NULL};
}

void kafka_trial_start(kafka_trial *t, uv_loop_t *loop, kafka_trial_fn *done, void *context)
{
    t->done = done;
    t->context = context;
    t->work.data = t;
    uv_queue_work(loop, &t->work, run, finish);
}

void kafka_trial_cancel(kafka_trial *t)
{
    if (t)
        t->cancelled = true;
}
