/* --model: the cache whose curves are wanted. */
#pragma once

#include "core/base/options/options.h"
#include "core/model/miniature/label.h"

typedef enum {
    MODEL_IDEAL,   /* the LRU stack alone */
    MODEL_LEARNED, /* fitted as the log is read, and kept up to date */
    MODEL_GIVEN,   /* a file's, or one that was fitted to the whole log */
} model_source;

/* Zeroed, it is the ideal cache. */
typedef struct {
    const char *name; /* the option: auto, ideal or a path */

    model_source source;
    model_label given;
    int server; /* LOG_SERVER_, as the user named it */
    bool sizes_have_overhead;
    bool is_live; /* it runs beside a cache server, so its memory and its time are short */
} model_choice;

/* Over a model_choice: for a command, and for the agent. */
extern const option_spec model_options[], model_agent_options[];

/* Whether the name is that of a file. It may be NULL. */
bool model_is_file(const char *name);

/* Sets the rest of the choice from its name, and makes the log's settings slice objects as a file's
 * model does. `server_name` picks among a file's models, and may be NULL. */
bool model_choice_read(model_choice *choice, log_settings *log, const char *server_name,
                       error *err);

/* Replaces the choice's model, and the log's slices likewise. */
void model_choice_give(model_choice *choice, log_settings *log, const model_label *label);
