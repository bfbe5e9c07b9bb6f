/* A cache model as JSON: the fields that `fit --json` writes, and that --model FILE reads back. */
#pragma once

#include "core/base/json.h"
#include "core/model/cache/model.h"

enum { CACHE_MODEL_VERSION = 1 };

/* A new object that has every field. A limit that the model lacks is null. */
json_t *cache_model_json(const cache_model *m);

/* Reads a file, which may have been edited: sizes and durations may have units, a limit that is
 * null is none, and a field that is left out has the default of `server_model`. Where the file has
 * a model for each of several servers, `server_name` picks one. If that is NULL, it is the one at
 * the top level. */
bool cache_model_read(const char *path, const char *server_name, cache_model *m, error *err);

/* The same from one model's JSON. */
bool cache_model_parse(const char *text, cache_model *m, error *err);
