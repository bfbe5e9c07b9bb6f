/* From a kafka:// URL and the user's settings to librdkafka's. Private to this folder. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "core/net/kafka.h"

enum {
    KAFKA_FRAMING_BYTES = 1536, /* of a message, with its key */
    KAFKA_MIN_MESSAGE_BYTES = 8192 + KAFKA_FRAMING_BYTES,
};

/* The URL's brokers and the user's settings, over the defaults of a consumer in `group`, or with no
 * group of a producer. `topic` receives a string for the caller to free. */
rd_kafka_conf_t *kafka_configure(const char *url, const char *group, const kafka_settings *settings,
                                 char **topic, error *err);

typedef struct {
    char text[256];
} kafka_value;

/* Empty if it is not set. */
kafka_value kafka_property(const rd_kafka_conf_t *conf, const char *key);
