#include "collector/query/models/choose.h"

#include "collector/query/models/fit.h"
#include "collector/source/open.h"

#define LARGE_OVERHEAD 1.02

static model_label label_of_fit(const fit_answer *a, notes *messages)
{
    model_label label = {a->servers->fit.model, fit_answer_agreement(a)};
    for (size_t i = 1; i < a->count; i++) {
        const cache_model *more = &a->servers[i].fit.model;
        label.model.cache_bytes += label.model.cache_bytes > 0 ? more->cache_bytes : 0;
        label.model.max_keys += label.model.max_keys > 0 ? more->max_keys : 0;
    }
    if (a->count > 1)
        notes_warn(messages,
                   "the log has %zu servers, and is read as one cache of their total size with the "
                   "settings of the busiest, %s. For each by itself, scan its own lines",
                   a->count, a->servers->name);
    double ratio = a->servers->fit.usual_room_ratio;
    if (label.model.overhead_bytes == 0 && ratio > LARGE_OVERHEAD)
        notes_add(messages,
                  "Sizes count only the objects' bodies. The server's own would be about %.0f%% "
                  "larger: for those, add --server-model.",
                  100 * (ratio - 1));
    if (label.agreement < FIT_POOR_AGREEMENT)
        notes_warn(
            messages,
            "the fitted model gets %.1f%% of the logged outcomes wrong, so do not rely on its "
            "predictions. `cacheprint fit` says what it does not explain",
            100 * (1 - label.agreement));
    return label;
}

static bool fit_logs(const subject *logs, scan_settings *scan, notes *messages, error *err)
{
    fit_answer a = {0};
    model_label label = {cache_model_of_server(scan->log.server_model)};
    bool ok = fit_query(logs, &a, NULL, err);
    if (ok) {
        label = label_of_fit(&a, messages);
    } else if (a.lacks_status && scan->log.server_model) {
        notes_warn(messages, "the log has no cache status to fit a model to, so this is for the "
                             "default settings of --server-model");
        ok = true;
    }
    fit_answer_clear(&a);
    model_choice_give(&scan->profile.model, &scan->log, &label);
    scan->is_second_reading = true;
    return ok;
}

bool model_choose(const subject *s, scan_settings *scan, provenance *p, error *err)
{
    model_choice *choice = &scan->profile.model;
    if (s->store && model_is_file(choice->name))
        return error_usage(err,
                           "model: a collector has only the models that its agents fitted. Give "
                           "auto or ideal");
    const char *server = scan->profile.server ? scan->profile.server : s->which.server;
    if (!model_choice_read(choice, &scan->log, server, err))
        return false;
    if (s->store && !choice->name && !s->is_descriptive)
        choice->source = MODEL_LEARNED;
    if (choice->source == MODEL_IDEAL || !subject_has_logs(s))
        return true;
    if (scan->profile.shard && strcmp(scan->profile.shard, "1/1") != 0)
        return error_usage(err, "--model is for a whole cache, and a shard is not one. Leave out "
                                "--shard");
    AUTO(text_list) paths = {0};
    for (size_t i = 0; i < s->operands.count; i++)
        if (operand_is_log(s->operands.items[i]))
            text_list_add(&paths, s->operands.items[i]);
    subject logs = {paths, .scan = s->scan};
    logs.scan.log.overrides_ttls = false; /* the server obeyed the logged ones */
    return choice->source == MODEL_GIVEN || !fit_can_read_again(&logs) ||
           fit_logs(&logs, scan, p ? &p->notes : NULL, err);
}
