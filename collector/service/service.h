/* The collector as a whole: a loop that takes snapshots in, keeps them merged and serves answers.
 * All that it does is done by its modules (module.h). */
#pragma once

#include <stdalign.h>

#include "collector/report/report.h"
#include "collector/service/module.h"
#include "collector/store/maintenance/tasks.h"
#include "core/net/http_client.h"
#include "core/net/kafka.h"

enum { SERVICE_MAX_MODULES = 24, SERVICE_MODULE_SETTINGS_BYTES = 32 << 10 };

typedef enum { CATCH_UP_AUTO, CATCH_UP_ALWAYS, CATCH_UP_NEVER } catch_up_rule;

struct service_settings {
    store_place place;
    const char *group, *publish;
    bool check;
    text_list inputs;
    int catch_up; /* a catch_up_rule */
    double merge_delay_s, max_snapshot_bytes, max_query_bytes, query_timeout_s;
    retention_rules retention;
    http_server_settings http;
    http_client_settings publishing;
    kafka_settings kafka;
    void *modules[SERVICE_MAX_MODULES]; /* each one's settings, which are stored in `room` */
    alignas(max_align_t) char room[SERVICE_MODULE_SETTINGS_BYTES];
};

/* Binds the collector's options, and every module's, to zeroed settings. */
void service_add_options(option_set *set, service_settings *settings);

/* All that can be checked without touching the store or the network. Whatever it returns, call
 * service_clear_settings() before the options are freed. */
bool service_check_settings(service_settings *settings, error *err);
void service_clear_settings(service_settings *settings);

/* Runs until SIGTERM or SIGINT, or with --check only checks. SIGHUP reloads its arguments. */
extern const struct command collect_command;

/* ---- For the collector's own modules, on the loop ---- */

/* Sorted by name, and ending in NULL. */
extern const service_module *const service_modules[];

/* Parts of service_check_settings(), which the modules that use those settings provide. */
bool service_check_inputs(const service_settings *settings, error *err);
bool service_check_publishing(const service_settings *settings, error *err);

/* A job may keep this until it is done. */
const service_settings *service_settings_of(const service *s);

/* Whether a request may have a job in the lane. If not, it has been answered. */
bool service_admit(service *s, service_lane lane, http_request *request);

/* Commits the writer's transaction, and notes how that went. */
bool service_commit(service *s, error *err);
/* Reports how a write to the store went, for the log and /healthz. `failure` may be NULL. */
void service_note_write(service *s, const error *failure);
/* The last write's failure, or NULL. */
const char *service_trouble(const service *s);

void service_tell_merged(service *s, const snapshot *merge);
/* Each gathers from every module. */
void service_metrics(service *s, buffer *out);
void service_status(service *s, json_t *out);
json_t *service_problems(service *s);
void service_webhook_headers(service *s, const char *url, text_list *headers);

/* Signals that the collector's own modules send. */
#define SIGNAL_STORED "stored"   /* windows may be pending */
#define SIGNAL_DAMAGED "damaged" /* a stored frame does not decode; the detail is its id */
#define SIGNAL_OUTBOX "outbox"   /* a message is waiting */
