#include "core/net/kafka/policy.h"

#include <string.h>

#include "core/net/loop.h"

enum { ASK_EVERY_MS = 60000, REPLY_WAIT_MS = 10000 };

static void ask(kafka_policy *p, kafka_client *client)
{
    rd_kafka_ConfigResource_t *topic =
        rd_kafka_ConfigResource_new(RD_KAFKA_RESOURCE_TOPIC, client->topic);
    rd_kafka_AdminOptions_t *options =
        rd_kafka_AdminOptions_new(client->handle, RD_KAFKA_ADMIN_OP_DESCRIBECONFIGS);
    rd_kafka_AdminOptions_set_request_timeout(options, REPLY_WAIT_MS, NULL, 0);
    p->reply = rd_kafka_queue_new(client->handle);
    rd_kafka_queue_cb_event_enable(p->reply, kafka_client_wake, client);
    rd_kafka_DescribeConfigs(client->handle, &topic, 1, options, p->reply);
    rd_kafka_AdminOptions_destroy(options);
    rd_kafka_ConfigResource_destroy(topic);
}

static void read_configs(kafka_policy *p, const rd_kafka_ConfigResource_t *topic, const char *url)
{
    if (rd_kafka_ConfigResource_error(topic) == RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED &&
        !p->told_of_denial) {
        p->told_of_denial = true;
        notice_info("%s: it may not ask whether the topic is compacted. To let it, grant this user "
                    "DescribeConfigs on the topic",
                    url);
    }
    size_t count;
    const rd_kafka_ConfigEntry_t **entries = rd_kafka_ConfigResource_configs(topic, &count);
    for (size_t i = 0; i < count; i++) {
        const char *value = rd_kafka_ConfigEntry_value(entries[i]);
        if (!value || strcmp(rd_kafka_ConfigEntry_name(entries[i]), "cleanup.policy") != 0)
            continue;
        p->known = true;
        p->compaction.kind = ERROR_NONE;
        if (!strstr(value, "compact"))
            continue;
        error_set(&p->compaction,
                  "%s: the topic is compacted, so Kafka deletes all but the last message of each "
                  "key. Set its cleanup.policy to delete",
                  url);
        notice_warn_limited(&p->limit, "%s", p->compaction.text);
    }
}

void kafka_policy_poll(kafka_policy *p, kafka_client *client)
{
    if (!p->reply && loop_now_ms() >= p->ask_at_ms)
        ask(p, client);
    rd_kafka_event_t *event = p->reply ? rd_kafka_queue_poll(p->reply, 0) : NULL;
    if (!event)
        return;
    size_t count = 0;
    const rd_kafka_DescribeConfigs_result_t *result = rd_kafka_event_DescribeConfigs_result(event);
    const rd_kafka_ConfigResource_t **topics =
        rd_kafka_event_error(event) ? NULL
                                    : rd_kafka_DescribeConfigs_result_resources(result, &count);
    if (count)
        read_configs(p, topics[0], client->url);
    rd_kafka_event_destroy(event);
    kafka_policy_reset(p);
    p->answered = true;
    p->ask_at_ms = loop_now_ms() + ASK_EVERY_MS;
}

void kafka_policy_reset(kafka_policy *p)
{
    if (p->reply) {
        rd_kafka_queue_cb_event_enable(p->reply, NULL, NULL);
        rd_kafka_queue_destroy(p->reply);
    }
    p->reply = NULL;
    p->ask_at_ms = 0;
}
