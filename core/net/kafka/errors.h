/* What librdkafka's error codes mean for an operator. Private to this folder. */
#pragma once

#include "core/net/kafka/settings.h"

/* Fills `err` with the URL, the reason and the cure. */
void kafka_explain(const rd_kafka_conf_t *conf, const char *url, rd_kafka_resp_err_t code,
                   const char *reason, error *err);

/* Whether a connection failed, and whether it is then known that no other will work. */
bool kafka_is_connection_error(rd_kafka_resp_err_t code);
bool kafka_cuts_off(rd_kafka_resp_err_t code);
