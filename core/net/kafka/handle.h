/* The start and the end of a librdkafka handle, with no endless wait. Private to this folder. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "core/base/error.h"

/* Makes it from a copy of `conf`. */
rd_kafka_t *kafka_open(const rd_kafka_conf_t *conf, rd_kafka_type_t type, const char *url,
                       error *err);
/* Destroys it, and waits two seconds at most for that. */
void kafka_close(rd_kafka_t *handle);

/* Joins a consumer's group, and leaves it. Leaving runs the callbacks, for ten seconds at most. */
rd_kafka_resp_err_t kafka_subscribe(rd_kafka_t *handle, const char *topic);
void kafka_leave(rd_kafka_t *handle);
