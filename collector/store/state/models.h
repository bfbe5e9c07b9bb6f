/* Each server's fitted cache models, one for each time that its cache changed. */
#pragma once

#include "collector/store/store.h"

/* Keeps the model of a snapshot that is being stored, if it has one. */
void store_note_model(store *s, int64_t server_id, const snapshot *head);

/* `label` is as in a snapshot, and all three are valid until it returns. */
typedef void store_model_fn(void *context, const char *pop, const char *server, const char *label);

/* Hands over the selected servers' models that were in force at some of the selected time; if
 * `changed`, only those that began with a change. */
bool store_each_model(store *s, const selection *which, bool changed, store_model_fn *on_model,
                      void *context, error *err);

/* Forgets those that were last in force before this log time, and those of forgotten servers. */
void store_expire_models(store *s, double before_s);
