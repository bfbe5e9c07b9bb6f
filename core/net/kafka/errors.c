#include "core/net/kafka/errors.h"

#include <string.h>

#include "core/base/mem.h"

#define CODE(name) RD_KAFKA_RESP_ERR_##name

enum { FIRST_VERSION_WITH_WORKING_SCRAM = 0x02060100 };

#define TOO_FEW_REPLICAS "Start the brokers that are away, or lower the topic's min.insync.replicas"
#define TOO_LARGE "Raise the topic's max.message.bytes, and --kafka message.max.bytes to match"

static const struct {
    rd_kafka_resp_err_t code;
    const char *cure;
} cures[] = {
    {CODE(_AUTHENTICATION),
     "The broker refused the login. Check sasl.username, sasl.password and sasl.mechanism"},
    {CODE(_SSL), "Check security.protocol, ssl.ca.location, the host's name, and that neither "
                 "side's certificate has expired"},
    {CODE(_RESOLVE), "Check the host's name, and the broker's advertised.listeners"},
    {CODE(_TRANSPORT),
     "Check that the broker runs there, and that security.protocol is what it expects"},
    {CODE(_ALL_BROKERS_DOWN), "Check that a broker runs there"},
    {CODE(_TIMED_OUT), "Check that the broker runs, and the network"},
    {CODE(_MSG_TIMED_OUT), "Check that the topic exists, and that its partitions have leaders"},
    {CODE(UNKNOWN_TOPIC_OR_PART), "Create the topic"},
    {CODE(_UNKNOWN_TOPIC), "Create the topic"},
    {CODE(_UNKNOWN_PARTITION), "Create the topic"},
    {CODE(TOPIC_AUTHORIZATION_FAILED),
     "Grant this user the topic: Write for a producer, and Read for a consumer"},
    {CODE(GROUP_AUTHORIZATION_FAILED), "Grant this user Read on the consumer group"},
    {CODE(CLUSTER_AUTHORIZATION_FAILED),
     "Grant this user Write on the topic, and before Kafka 2.8 IdempotentWrite on the cluster"},
    {CODE(NOT_ENOUGH_REPLICAS), TOO_FEW_REPLICAS},
    {CODE(NOT_ENOUGH_REPLICAS_AFTER_APPEND), TOO_FEW_REPLICAS},
    {CODE(MSG_SIZE_TOO_LARGE), TOO_LARGE},
    {CODE(RECORD_LIST_TOO_LARGE), TOO_LARGE},
    {CODE(INVALID_TIMESTAMP), "Set this machine's clock"},
    {CODE(KAFKA_STORAGE_ERROR), "Check the broker's disk"},
    {CODE(INVALID_SESSION_TIMEOUT),
     "Give a session.timeout.ms between the broker's group.min.session.timeout.ms and "
     "group.max.session.timeout.ms"},
    {CODE(INCONSISTENT_GROUP_PROTOCOL), "Give all of the group one partition.assignment.strategy"},
    {CODE(FENCED_INSTANCE_ID), "Give each member of the group its own group.instance.id"},
    {CODE(_MAX_POLL_EXCEEDED), "It was held up for that long, and now joins its group again"},
};

void kafka_explain(const rd_kafka_conf_t *conf, const char *url, rd_kafka_resp_err_t code,
                   const char *reason, error *err)
{
    /* With TLS 1.3 the broker refuses a client's certificate only after the handshake. */
    if (code == CODE(_TRANSPORT) && strstr(reason, "SSL alert"))
        code = CODE(_SSL);
    const char *cure = "It will be tried again";
    for (size_t i = 0; i < COUNT_OF(cures); i++)
        if (cures[i].code == code)
            cure = cures[i].cure;
    error_set(err, "%s: %s. %s", url, reason, cure);
    if (code == CODE(_AUTHENTICATION) && rd_kafka_version() < FIRST_VERSION_WITH_WORKING_SCRAM &&
        strstr(kafka_property(conf, "sasl.mechanisms").text, "SCRAM"))
        error_set(err,
                  "%s. Even with the right password, SCRAM fails between librdkafka %s and Kafka "
                  "4: use PLAIN over TLS, or librdkafka 2.6.1 or later",
                  err->text, rd_kafka_version_str());
}

bool kafka_cuts_off(rd_kafka_resp_err_t code)
{
    return code == CODE(_AUTHENTICATION) || code == CODE(_ALL_BROKERS_DOWN);
}

bool kafka_is_connection_error(rd_kafka_resp_err_t code)
{
    return kafka_cuts_off(code) || code == CODE(_SSL) || code == CODE(_RESOLVE) ||
           code == CODE(_TRANSPORT) || code == CODE(_TIMED_OUT);
}
