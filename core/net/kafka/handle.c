#include "core/net/kafka/handle.h"

#include <pthread.h>
#include <string.h>

#include "core/net/loop.h"

enum { CLOSE_WAIT_S = 2, LEAVE_WAIT_MS = 10000, POLL_MS = 10 };

rd_kafka_t *kafka_open(const rd_kafka_conf_t *conf, rd_kafka_type_t type, const char *url,
                       error *err)
{
    char reason[512];
    rd_kafka_conf_t *copy = rd_kafka_conf_dup(conf);
    rd_kafka_t *handle = rd_kafka_new(type, copy, reason, sizeof reason);
    if (handle)
        return handle;
    rd_kafka_conf_destroy(copy);
    /* librdkafka quotes the part of this secret that it cannot parse. */
    bool quotes_secret = strstr(reason, "sasl.oauthbearer.config");
    error_usage(err, "%s: %s. Check the --kafka settings", url,
                quotes_secret ? "sasl.oauthbearer.config will not do" : reason);
    return NULL;
}

static void *destroy(void *handle)
{
    rd_kafka_destroy_flags(handle, RD_KAFKA_DESTROY_F_NO_CONSUMER_CLOSE);
    return NULL;
}

/* librdkafka waits for a name to resolve, and 2.0 waits for ever once its topic has been deleted
 * and made again. */
void kafka_close(rd_kafka_t *handle)
{
    pthread_t thread;
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_sec += CLOSE_WAIT_S;
    if (pthread_create(&thread, NULL, destroy, handle) != 0)
        destroy(handle);
    else if (pthread_timedjoin_np(thread, NULL, &until) != 0)
        pthread_detach(thread);
}

void kafka_leave(rd_kafka_t *handle)
{
    rd_kafka_queue_t *events = rd_kafka_queue_new(handle);
    rd_kafka_error_t *failure = rd_kafka_consumer_close_queue(handle, events);
    uint64_t until_ms = loop_now_ms() + LEAVE_WAIT_MS;
    while (!failure && !rd_kafka_consumer_closed(handle) && loop_now_ms() < until_ms) {
        rd_kafka_message_t *m = rd_kafka_consume_queue(events, POLL_MS);
        if (m)
            rd_kafka_message_destroy(m);
    }
    rd_kafka_error_destroy(failure);
    rd_kafka_queue_destroy(events);
}

rd_kafka_resp_err_t kafka_subscribe(rd_kafka_t *handle, const char *topic)
{
    rd_kafka_topic_partition_list_t *topics = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(topics, topic, RD_KAFKA_PARTITION_UA);
    rd_kafka_resp_err_t code = rd_kafka_subscribe(handle, topics);
    rd_kafka_topic_partition_list_destroy(topics);
    return code;
}
