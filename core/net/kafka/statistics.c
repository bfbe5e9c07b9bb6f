#include "core/net/kafka/statistics.h"

#include <jansson.h>
#include <string.h>

static json_int_t number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static bool has_text(const json_t *object, const char *key, const char *wanted)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text && strcmp(text, wanted) == 0;
}

/* `id` is NULL for any broker. */
static bool is_up(json_t *brokers, const json_t *id)
{
    const char *name;
    json_t *broker;
    json_object_foreach (brokers, name, broker) {
        if (has_text(broker, "state", "UP") && !has_text(broker, "source", "internal") &&
            (!id || json_equal(json_object_get(broker, "nodeid"), id)))
            return true;
    }
    return false;
}

static bool is_in_use(const json_t *partition)
{
    bool waiting = number(partition, "msgq_cnt") || number(partition, "xmit_msgq_cnt");
    return number(partition, "partition") >= 0 &&
           (waiting || json_is_true(json_object_get(partition, "desired")));
}

bool kafka_statistics_read(const char *json, size_t length, const char *topic,
                           kafka_statistics *out)
{
    json_auto_t *all = json_loadb(json, length, 0, NULL);
    json_t *brokers = json_object_get(all, "brokers"), *group = json_object_get(all, "cgrp");
    *out = (kafka_statistics){
        .connected = is_up(brokers, NULL),
        .stranded = -1,
        .lacks_coordinator = group && !has_text(group, "state", "up"),
        .joined = has_text(group, "state", "up") && has_text(group, "join_state", "steady"),
    };
    json_t *own = json_object_get(json_object_get(all, "topics"), topic), *partition;
    const char *name;
    json_object_foreach (json_object_get(own, "partitions"), name, partition) {
        bool leaderless = number(partition, "leader") < 0;
        if (is_in_use(partition) &&
            (leaderless || !is_up(brokers, json_object_get(partition, "broker")))) {
            out->stranded = (int)number(partition, "partition");
            out->leaderless = leaderless;
        }
    }
    return all;
}
