/* Alerts as Alertmanager's messages, and the webhooks that take them. */
#pragma once

#include "collector/service/module.h"

typedef struct {
    text_list urls, given_headers;
    const char *header_file;
    double resend_s;
    text_list headers; /* those given, and the file's */
} webhook_settings;

/* Reads the file of headers too. Whatever it returns, call webhooks_clear(). */
bool webhooks_check(webhook_settings *settings, const kafka_settings *kafka, error *err);
void webhooks_clear(webhook_settings *settings);

/* Adds the headers if `url` is one of these webhooks. */
void webhooks_add_headers(const webhook_settings *settings, const char *url, text_list *headers);

/* Sends what alert_json() made to each, as the body of Alertmanager's POST /api/v2/alerts. In a
 * transaction. */
void webhooks_send(service *s, const webhook_settings *settings, const json_t *alerts);

/* POST /v1/alerts/test: posts a test alert to each webhook at once, and answers with what they did.
 */
void webhooks_test(service *s, const webhook_settings *settings, http_request *request);
