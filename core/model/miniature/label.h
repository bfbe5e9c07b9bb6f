/* What a snapshot says of the cache model behind its corrections. It is a JSON object:
 *
 *     model      the fields of a model file that differ from its server's defaults
 *     agreement  the share of the logged outcomes that it got right; absent if it was given
 *     since      epoch seconds from which the cache has been like this; absent for a whole log
 *     change     what changed then, such as "shrank from 1 TB to 600 GB"; absent for a first model
 */
#pragma once

#include "core/base/buffer.h"
#include "core/model/cache/model.h"

/* Zeroed, a member is absent. */
typedef struct {
    cache_model model;
    double agreement;
    int64_t since_s;
    char change[512];
} model_label;

/* The caller frees it. */
char *model_label_text(const model_label *label);

/* False if the text is damaged, or is of a later version. `text` may be NULL. */
bool model_label_parse(const char *text, model_label *out);

/* Appends such as "LRU of 600 GB, stored on use 2". */
void model_describe(const cache_model *m, buffer *out);

/* Appends what an operator would notice to have changed, as a phrase that follows "the cache".
 * Returns whether there is anything. */
bool model_describe_change(const cache_model *before, const cache_model *after, buffer *out);

/* Whether two models would give the same curves. Their sizes may differ. */
bool model_has_same_curves(const cache_model *a, const cache_model *b);
