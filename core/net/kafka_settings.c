/* From a kafka:// URL and the user's settings to librdkafka's configuration. */
#include <stdlib.h>
#include <string.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/net/kafka_client.h"

#define SCHEME "kafka://"
#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define AT(field) offsetof(kafka_settings, field)

enum { MAX_VALUE_BYTES = 1 << 20, MAX_TOPIC_BYTES = 249 };

const option_spec kafka_options[] = {
    {"kafka", OPTION_LIST, AT(values), "KEY=VALUE", NULL,
     "A librdkafka property, such as security.protocol=sasl_ssl. May be repeated.", .local = true},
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
    rd_kafka_conf_res_t result =
        ok ? rd_kafka_conf_set(conf, key, value.data, reason, sizeof reason) : RD_KAFKA_CONF_OK;
    if (result == RD_KAFKA_CONF_UNKNOWN)
        ok = error_set(err, "no such property. librdkafka's CONFIGURATION.md lists them");
    else if (result != RD_KAFKA_CONF_OK)
        ok = error_set(err, "%s. librdkafka's CONFIGURATION.md says what it takes",
                       plain && !is_secret(key) ? reason : "the value will not do");
    else if (plain && is_secret(key))
        notice_warn("--kafka %s: others may see a secret that is given so. Use --kafka-file or "
                    "--kafka-env",
                    key);
    if (!ok)
        error_usage(err, "--%s %.100s: %s", flag, key, err->text);
    return ok;
}

rd_kafka_conf_t *kafka_configure(const char *url, const char *const *defaults,
                                 const kafka_settings *settings, char **topic, error *err)
{
    static const char *const shared[][2] = {
        {"client.id", "cacheprint"},
        {"log.queue", "true"},
        {"log_level", "4"},
        {"socket.keepalive.enable", "true"},
        {"reconnect.backoff.max.ms", "5000"},
        {"statistics.interval.ms", "5000"}, /* the only sign that a broker is back */
    };
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    for (size_t i = 0; i < COUNT_OF(shared); i++)
        rd_kafka_conf_set(conf, shared[i][0], shared[i][1], NULL, 0);
    for (; *defaults; defaults += 2)
        rd_kafka_conf_set(conf, defaults[0], defaults[1], NULL, 0);
    *topic = NULL;
    bool ok = set_address(conf, url, topic, err);
    for (value_source i = 0; i < SOURCE_COUNT; i++) {
        const text_list *list = (const void *)((const char *)settings + kafka_options[i].offset);
        for (size_t k = 0; ok && k < list->count; k++)
            ok = set_property(conf, i, list->items[k], err);
    }
    if (ok)
        return conf;
    rd_kafka_conf_destroy(conf);
    free(*topic);
    *topic = NULL;
    return NULL;
}

bool kafka_check(const char *url, const kafka_settings *settings, error *err)
{
    char *topic, reason[512];
    rd_kafka_conf_t *conf = kafka_configure(url, (const char *[]){NULL}, settings, &topic, err);
    if (!conf)
        return false;
    free(topic);
    /* Only making a handle tries the certificates and how the settings go together. */
    rd_kafka_conf_set(conf, "bootstrap.servers", NULL, NULL, 0);
    rd_kafka_conf_set_log_cb(conf, NULL);
    rd_kafka_t *handle = rd_kafka_new(RD_KAFKA_PRODUCER, conf, reason, sizeof reason);
    if (!handle) {
        rd_kafka_conf_destroy(conf);
        return error_usage(err, "%s: %s. Check the --kafka settings", url, reason);
    }
    rd_kafka_destroy(handle);
    return true;
}
