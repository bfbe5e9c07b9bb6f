/* Metrics as Prometheus text, version 0.0.4. There is no registry: a module keeps its own numbers
 * and writes them when it is asked, one family after another. */
#pragma once

#include "core/base/buffer.h"

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* A name that ends in _total is a counter's, and any other a gauge's. Use base units. */
typedef struct {
    const char *name, *help;
} metric;

/* Starts a family, once in a page. All its samples must follow before the next one starts. */
void metrics_family(buffer *out, const metric *m);

/* `labels` is name, value, name, value, NULL; or is NULL. A value may be any text. */
void metrics_sample(buffer *out, const metric *m, double value, const char *const *labels);

/* METRICS_LABELLED(out, &m, 3, "pop", pop, "class", name); */
#define METRICS_LABELLED(out, m, value, ...) \
    metrics_sample(out, m, value, (const char *const[]){__VA_ARGS__, NULL})

/* A whole family of one sample with no label. */
void metrics_single(buffer *out, const char *name, const char *help, double value);

/* cacheprint_build_info, and the usual process_* families: CPU time and resident memory. */
void metrics_process(buffer *out);
