/* Each function appends one whole file to `out`. */
#pragma once

#include "tools/manual/catalogue.h"

/* cacheprint(1), and a topic's own man page. */
void man_overview(const catalogue *c, buffer *out);
void man_topic(const topic *t, buffer *out);

/* The completion of `cacheprint` if the topics are its commands, or else of the agent. */
void completion_bash(const topic *topics, size_t count, buffer *out);
void completion_zsh(const topic *topics, size_t count, buffer *out);

/* docs/reference.md */
void reference_page(const catalogue *c, buffer *out);

/* docs/openapi.yaml: `present`, with the part between its two marks made anew. */
bool openapi_refresh(const catalogue *c, const char *present, buffer *out, error *err);
