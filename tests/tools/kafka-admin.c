/* Does what Kafka's own admin scripts do, without starting a JVM for each.
 *
 *   kafka-admin HOST:PORT create TOPIC BROKERS [KEY=VALUE]...    one partition, on brokers "1" or
 * "12" configure TOPIC [KEY=VALUE]...         others go back to their defaults delete TOPIC grow
 * TOPIC PARTITIONS trim TOPIC OFFSET                      of partition 0, as retention does
 *                         allow|revoke NAME topic|group USER OPERATION
 *
 * A group's NAME is a prefix. */
#include <librdkafka/rdkafka.h>
#include <string.h>
#include <strings.h>

#include "core/base/mem.h"

typedef struct {
    rd_kafka_t *handle;
    rd_kafka_AdminOptions_t *options;
    rd_kafka_queue_t *reply;
    const char *name;
    char **words; /* after the name, up to a NULL */
} call;

static void create(const call *c)
{
    int32_t brokers[9];
    size_t count = MIN(strlen(c->words[0]), COUNT_OF(brokers));
    for (size_t i = 0; i < count; i++)
        brokers[i] = c->words[0][i] - '0';
    rd_kafka_NewTopic_t *topic = rd_kafka_NewTopic_new(c->name, 1, -1, NULL, 0);
    rd_kafka_NewTopic_set_replica_assignment(topic, 0, brokers, count, NULL, 0);
    for (char **pair = c->words + 1; *pair; pair++) {
        const char *key = strsep(pair, "=");
        rd_kafka_NewTopic_set_config(topic, key, *pair);
    }
    rd_kafka_CreateTopics(c->handle, &topic, 1, c->options, c->reply);
    rd_kafka_NewTopic_destroy(topic);
}

static void configure(const call *c)
{
    rd_kafka_ConfigResource_t *topic =
        rd_kafka_ConfigResource_new(RD_KAFKA_RESOURCE_TOPIC, c->name);
    for (char **pair = c->words; *pair; pair++) {
        const char *key = strsep(pair, "=");
        rd_kafka_ConfigResource_set_config(topic, key, *pair);
    }
    rd_kafka_AlterConfigs(c->handle, &topic, 1, c->options, c->reply);
    rd_kafka_ConfigResource_destroy(topic);
}

static void delete_topic(const call *c)
{
    rd_kafka_DeleteTopic_t *topic = rd_kafka_DeleteTopic_new(c->name);
    rd_kafka_DeleteTopics(c->handle, &topic, 1, c->options, c->reply);
    rd_kafka_DeleteTopic_destroy(topic);
}

static void grow(const call *c)
{
    rd_kafka_NewPartitions_t *more =
        rd_kafka_NewPartitions_new(c->name, strtoul(c->words[0], NULL, 10), NULL, 0);
    rd_kafka_CreatePartitions(c->handle, &more, 1, c->options, c->reply);
    rd_kafka_NewPartitions_destroy(more);
}

static void trim(const call *c)
{
    rd_kafka_topic_partition_list_t *list = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(list, c->name, 0)->offset = strtoll(c->words[0], NULL, 10);
    rd_kafka_DeleteRecords_t *records = rd_kafka_DeleteRecords_new(list);
    rd_kafka_DeleteRecords(c->handle, &records, 1, c->options, c->reply);
    rd_kafka_DeleteRecords_destroy(records);
    rd_kafka_topic_partition_list_destroy(list);
}

static void change_acl(const call *c, bool allows)
{
    bool group = strcmp(c->words[0], "group") == 0;
    AUTO_FREE char *user = mem_printf("User:%s", c->words[1]);
    rd_kafka_AclOperation_t operation = RD_KAFKA_ACL_OPERATION_ALL;
    while (operation < RD_KAFKA_ACL_OPERATION__CNT &&
           strcasecmp(rd_kafka_AclOperation_name(operation), c->words[2]) != 0)
        operation++;
    rd_kafka_AclBinding_t *acl = rd_kafka_AclBinding_new(
        group ? RD_KAFKA_RESOURCE_GROUP : RD_KAFKA_RESOURCE_TOPIC, c->name,
        group ? RD_KAFKA_RESOURCE_PATTERN_PREFIXED : RD_KAFKA_RESOURCE_PATTERN_LITERAL, user, "*",
        operation, RD_KAFKA_ACL_PERMISSION_TYPE_ALLOW, NULL, 0);
    (allows ? rd_kafka_CreateAcls : rd_kafka_DeleteAcls)(c->handle, &acl, 1, c->options, c->reply);
    rd_kafka_AclBinding_destroy(acl);
}

static void allow(const call *c)
{
    change_acl(c, true);
}

static void revoke_acl(const call *c)
{
    change_acl(c, false);
}

/* The tests see from the broker's behaviour whether the others worked. */
static const char *failure_of(rd_kafka_event_t *event)
{
    size_t count;
    if (rd_kafka_event_error(event))
        return rd_kafka_event_error_string(event);
    if (!rd_kafka_event_CreateTopics_result(event))
        return NULL;
    const rd_kafka_topic_result_t *made = *rd_kafka_CreateTopics_result_topics(event, &count);
    return rd_kafka_topic_result_error(made) ? rd_kafka_topic_result_error_string(made) : NULL;
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        int least_words;
        void (*send)(const call *c);
    } actions[] = {{"create", 1, create},       {"configure", 0, configure},
                   {"delete", 0, delete_topic}, {"grow", 1, grow},
                   {"trim", 1, trim},           {"allow", 3, allow},
                   {"revoke", 3, revoke_acl}};
    size_t i = 0;
    while (i < COUNT_OF(actions) &&
           (argc < 4 + actions[i].least_words || strcmp(argv[2], actions[i].name) != 0))
        i++;
    if (i == COUNT_OF(actions))
        return fputs("kafka-admin: see its source for what it takes\n", stderr), 2;
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    rd_kafka_conf_set(conf, "bootstrap.servers", argv[1], NULL, 0);
    rd_kafka_t *handle = rd_kafka_new(RD_KAFKA_PRODUCER, conf, NULL, 0);
    call c = {handle, rd_kafka_AdminOptions_new(handle, RD_KAFKA_ADMIN_OP_ANY),
              rd_kafka_queue_new(handle), argv[3], argv + 4};
    rd_kafka_AdminOptions_set_broker(c.options, 1, NULL, 0); /* any other may have been killed */
    actions[i].send(&c);
    rd_kafka_event_t *event = rd_kafka_queue_poll(c.reply, -1);
    const char *failure = failure_of(event);
    if (failure)
        fprintf(stderr, "kafka-admin: %s\n", failure);
    rd_kafka_event_destroy(event);
    rd_kafka_AdminOptions_destroy(c.options);
    rd_kafka_queue_destroy(c.reply);
    rd_kafka_destroy(handle);
    return failure != NULL;
}
