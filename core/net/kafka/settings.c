#include "core/net/kafka/settings.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/kafka/handle.h"

#define SCHEME "kafka://"
#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define STATISTICS_MS "5000" /* statistics are the only sign that a broker is back */
#define AT(field) offsetof(kafka_settings, field)

enum { MAX_VALUE_BYTES = 1 << 20, MAX_TOPIC_BYTES = 249 };

const option_spec kafka_options[] = {
    {"kafka", OPTION_LIST, AT(values), "KEY=VALUE", NULL,
     "A librdkafka property, such as security.protocol=sasl_ssl. May be repeated.", .local = true,
     .keyed = true},
    {"kafka-file", OPTION_LIST, AT(files), "KEY=PATH", NULL,
     "A property whose value is in a file, such as sasl.password=/etc/cacheprint/password.",
     .local = true},
    {"kafka-env", OPTION_LIST, AT(variables), "KEY=NAME", NULL,
     "A property whose value is in an environment variable.", .local = true},
    {NULL},
};

bool kafka_is_url(const char *text)
{
    return strncmp(text, SCHEME, strlen(SCHEME)) == 0;
}

static bool set_address(rd_kafka_conf_t *conf, const char *url, char **topic, error *err)
{
    if (strchr(url, '@'))
        return error_usage(err, "a Kafka URL takes no user or password. Give them with "
                                "--kafka sasl.username=NAME --kafka-file sasl.password=PATH");
    const char *brokers = kafka_is_url(url) ? url + strlen(SCHEME) : "";
    size_t length = strspn(brokers, ALPHANUMERIC ".-_:,[]");
    const char *name = brokers[length] == '/' ? brokers + length + 1 : "";
    size_t name_length = strspn(name, ALPHANUMERIC "._-");
    if (!length || !name_length || name[name_length] || name_length > MAX_TOPIC_BYTES)
        return error_usage(err,
                           "'%.200s' is not a Kafka URL. Write kafka://HOST:PORT/TOPIC, with only "
                           "letters, digits, '.', '_' and '-' in the topic",
                           url);
    AUTO_FREE char *list = mem_printf("%.*s", (int)length, brokers);
    rd_kafka_conf_set(conf, "bootstrap.servers", list, NULL, 0);
    *topic = mem_text(name);
    return true;
}

/* In the order of kafka_options. */
typedef enum { FROM_TEXT, FROM_FILE, FROM_VARIABLE, SOURCE_COUNT } value_source;

static bool read_value(value_source source, const char *text, buffer *value, error *err)
{
    /* The variable's name is not shown, in case it is the secret itself. */
    if (source == FROM_VARIABLE && !(text = getenv(text)))
        return error_set(err, "that environment variable is not set. Export it");
    if (source != FROM_FILE) {
        buffer_printf(value, "%s", text);
        return true;
    }
    if (!buffer_read_file(value, text, MAX_VALUE_BYTES, err))
        return false;
    if (strncmp(value->data, "\xEF\xBB\xBF", 3) == 0)
        buffer_drop(value, 3);
    while (value->length && strchr("\r\n", value->data[value->length - 1]))
        value->data[--value->length] = '\0';
    return true;
}

static bool is_secret(const char *key)
{
    return strstr(key, "password") || strstr(key, "secret") || strstr(key, "key.pem") ||
           strstr(key, "oauthbearer.config");
}

static bool set_property(rd_kafka_conf_t *conf, value_source source, const char *pair, error *err)
{
    const char *flag = kafka_options[source].name, *equals = strchr(pair, '=');
    if (!equals || equals == pair)
        return error_usage(err, "--%s: one of them has no key. Write %s", flag,
                           kafka_options[source].value);
    AUTO_FREE char *key = mem_printf("%.*s", (int)(equals - pair), pair);
    char reason[512];
    bool plain = source == FROM_TEXT;
    AUTO(buffer) value = {0};
    bool ok = read_value(source, equals + 1, &value, err);
    if (!ok && source == FROM_FILE && is_secret(key) && equals[1] != '/')
        error_set(err, "the file cannot be read. Give its whole path, and not the secret itself");
    rd_kafka_conf_res_t result =
        ok ? rd_kafka_conf_set(conf, key, value.data, reason, sizeof reason) : RD_KAFKA_CONF_OK;
    if (result == RD_KAFKA_CONF_UNKNOWN)
        ok = error_set(err, "no such property. librdkafka's CONFIGURATION.md lists them");
    else if (result != RD_KAFKA_CONF_OK)
        ok = error_set(err, "%s. librdkafka's CONFIGURATION.md says what it takes",
                       plain && !is_secret(key) ? reason : "the value will not do");
    if (!ok)
        error_usage(err, "--%s %.100s: %s", flag, key, err->text);
    return ok;
}

typedef struct {
    const char *key, *value;
} property;

static const property shared_defaults[] = {
    {"client.id", "cacheprint"},
    {"log_level", "4"},
    {"socket.keepalive.enable", "true"},
    {"reconnect.backoff.max.ms", "5000"},
    {"statistics.interval.ms", STATISTICS_MS},
    {NULL},
};

/* librdkafka gives the broker's reason only when it runs out of retries, and never on a timeout. */
static const property producer_defaults[] = {
    {"enable.idempotence", "true"},    {"retries", "4"},
    {"retry.backoff.ms", "250"},       {"message.timeout.ms", "60000"},
    {"partitioner", "murmur2_random"}, {NULL},
};

static const property consumer_defaults[] = {
    {"enable.auto.commit", "false"},
    {"enable.auto.offset.store", "false"},
    {"auto.offset.reset", "earliest"},
    {"allow.auto.create.topics", "true"},
    {"topic.metadata.refresh.interval.ms", "5000"},
    {"session.timeout.ms", "10000"},
    {"heartbeat.interval.ms", "1000"},
    {"queued.max.messages.kbytes", "32768"},
    {NULL},
};

/* The code depends on these, so they override the user's. NULL is librdkafka's default. */
static const property fixed[] = {
    {"log.queue", "true"},
    {"enabled_events", "0"},
    {"enable.partition.eof", "true"},
    {"delivery.report.only.error", "false"},
    {"transactional.id", NULL},
    {NULL},
};

static void set_all(rd_kafka_conf_t *conf, const property *list)
{
    for (; list->key; list++)
        rd_kafka_conf_set(conf, list->key, list->value, NULL, 0);
}

kafka_value kafka_property(const rd_kafka_conf_t *conf, const char *key)
{
    kafka_value value = {""};
    rd_kafka_conf_get(conf, key, value.text, &(size_t){sizeof value.text});
    return value;
}

static bool has_value(const rd_kafka_conf_t *conf, const char *key, const char *value)
{
    return strcmp(kafka_property(conf, key).text, value) == 0;
}

static const text_list *list_of(const kafka_settings *settings, value_source source)
{
    return (const void *)((const char *)settings + kafka_options[source].offset);
}

rd_kafka_conf_t *kafka_configure(const char *url, const char *group, const kafka_settings *settings,
                                 char **topic, error *err)
{
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    set_all(conf, shared_defaults);
    set_all(conf, group ? consumer_defaults : producer_defaults);
    if (group)
        rd_kafka_conf_set(conf, "group.id", group, NULL, 0);
    *topic = NULL;
    bool ok = set_address(conf, url, topic, err);
    for (value_source i = 0; i < SOURCE_COUNT; i++)
        for (size_t k = 0; ok && k < list_of(settings, i)->count; k++)
            ok = set_property(conf, i, list_of(settings, i)->items[k], err);
    if (ok && group && has_value(conf, "group.id", ""))
        ok = error_usage(err, "%s: the consumer group has no name. Give one", url);
    set_all(conf, fixed);
    if (has_value(conf, "statistics.interval.ms", "0"))
        rd_kafka_conf_set(conf, "statistics.interval.ms", STATISTICS_MS, NULL, 0);
    if (ok)
        return conf;
    rd_kafka_conf_destroy(conf);
    free(*topic);
    *topic = NULL;
    return NULL;
}

static void warn_of_risks(const rd_kafka_conf_t *conf, bool produces,
                          const kafka_settings *settings)
{
    for (size_t i = 0; i < settings->values.count; i++) {
        const char *pair = settings->values.items[i];
        AUTO_FREE char *key = mem_printf("%.*s", (int)strcspn(pair, "="), pair);
        if (is_secret(key))
            notice_warn("--kafka %s: others may see a secret that is given so. Use --kafka-file or "
                        "--kafka-env",
                        key);
        for (const property *p = fixed; p->key; p++)
            if (strcmp(key, p->key) == 0)
                notice_warn("--kafka %s is ignored, as Cacheprint sets it", key);
    }
    if (produces && !has_value(conf, "request.required.acks", "-1"))
        notice_warn("--kafka acks: a message counts as delivered before every in-sync replica has "
                    "it, so a broker that fails can lose it. Leave acks out");
}

bool kafka_check(const char *url, const char *group, const kafka_settings *settings, error *err)
{
    AUTO_FREE char *topic = NULL;
    rd_kafka_conf_t *conf = kafka_configure(url, group, settings, &topic, err);
    if (!conf)
        return false;
    /* Only making a handle tries the certificates and how the settings go together. */
    rd_kafka_conf_set(conf, "bootstrap.servers", NULL, NULL, 0);
    rd_kafka_conf_set_log_cb(conf, NULL);
    rd_kafka_t *handle = kafka_open(conf, group ? RD_KAFKA_CONSUMER : RD_KAFKA_PRODUCER, url, err);
    bool ok = handle;
    if (ok)
        kafka_close(handle);
    if (ok && !group &&
        strtol(kafka_property(conf, "message.max.bytes").text, NULL, 10) < KAFKA_MIN_MESSAGE_BYTES)
        ok = error_usage(err, "--kafka message.max.bytes: too small for a snapshot. Give 10000 or "
                              "more");
    if (ok)
        warn_of_risks(conf, !group, settings);
    rd_kafka_conf_destroy(conf);
    return ok;
}
