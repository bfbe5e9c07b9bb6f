#include "core/model/miniature/choice.h"

#include <string.h>
#include <unistd.h>

#include "core/model/cache/model_file.h"

const option_spec model_options[] = {
    {"model", OPTION_TEXT, offsetof(model_choice, name), "auto|ideal|FILE", NULL,
     "The cache to predict for: the one that the logged hits show, an ideal LRU cache, or the one "
     "in "
     "a file that `fit --json` wrote. By default ideal, and in a collector and in `advise` auto."},
    {NULL},
};

const option_spec model_agent_options[] = {
    {"model", OPTION_TEXT, offsetof(model_choice, name), "auto|ideal|FILE", "auto",
     "The cache whose curves are shipped beside an ideal LRU cache's: the one that the logged hits "
     "show, none, or the one in a file that `cacheprint fit --json` wrote."},
    {NULL},
};

bool model_is_file(const char *name)
{
    return name && strcmp(name, "auto") != 0 && strcmp(name, "ideal") != 0;
}

void model_choice_give(model_choice *choice, log_settings *log, const model_label *label)
{
    choice->source = MODEL_GIVEN;
    choice->given = *label;
    log->slice_bytes = cache_model_for_reading(&label->model, *log).slice_bytes;
}

bool model_choice_read(model_choice *choice, log_settings *log, const char *server_name, error *err)
{
    const char *name = choice->name;
    choice->server = log->server_model;
    choice->sizes_have_overhead = log->server_model || log->object_overhead || log->block_size;
    choice->source = name && strcmp(name, "auto") == 0 ? MODEL_LEARNED : MODEL_IDEAL;
    if (!model_is_file(name))
        return true;
    if (access(name, F_OK) != 0)
        return error_usage(err,
                           "--model: there is no file '%.200s'. Give auto, ideal, or a file that "
                           "`cacheprint fit LOG --json` wrote",
                           name);
    model_label label = {0};
    if (!cache_model_read(name, server_name, &label.model, err))
        return false;
    model_choice_give(choice, log, &label);
    return true;
}
