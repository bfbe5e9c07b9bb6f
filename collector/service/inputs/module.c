/* Keeps each --input open. A reload opens them all again, so that it takes up new secrets too. */
#include <stdlib.h>

#include "collector/service/inputs/input.h"
#include "collector/store/state/inputs.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/net/metrics.h"

enum { RECENT_LOSS_S = 3600 };

typedef struct {
    const char *name; /* the settings' */
    const input_kind *kind;
    void *handle; /* NULL while it will not open */
} open_input;

typedef struct {
    service *service;
    open_input *items;
    size_t count;
    error failure;
    notice_limit limit;
} inputs;

bool input_commit(service *s, ingest_batch *batch, input_log *log, error *err)
{
    const service_settings *settings = service_settings_of(s);
    ingest_rules rules = {clock_wall_s(), settings->merge_delay_s, settings->retention.retention_s};
    ingest_store(service_store(s), batch, &rules);
    bool ok = service_commit(s, err);
    for (const ingest_item *item = batch->items; ok && item < batch->items + batch->count; item++)
        if (item->why)
            notice_warn_limited(&log->limits[item->outcome], "%s: %s%s", item->origin,
                                item->outcome >= INGEST_DOUBTED ? "set aside: " : "", item->why);
    if (ok)
        service_signal(s, SIGNAL_STORED, NULL);
    return ok;
}

static const input_kind *kind_of(const char *name)
{
    return kafka_is_url(name) ? &kafka_input : &directory_input;
}

bool service_check_inputs(const service_settings *settings, error *err)
{
    for (size_t i = 0; i < settings->inputs.count; i++) {
        const char *name = settings->inputs.items[i];
        const input_kind *kind = kind_of(name);
        if (kind == &directory_input && strstr(name, "://"))
            return error_usage(err,
                               "--input: %.*s:// is not read. Give kafka://HOST:PORT/TOPIC "
                               "or a directory; agents can post to --listen",
                               (int)strcspn(name, ":"), name);
        if (!kind->check(name, settings, err))
            return error_at(err, "--input");
        if (text_list_find(&settings->inputs, name) < i)
            return error_usage(err, "--input: %s is given twice. Keep one", name);
    }
    return true;
}

static void poll_all(void *state, double now_s)
{
    (void)now_s;
    inputs *all = state;
    for (open_input *in = all->items; in < all->items + all->count; in++) {
        if (in->handle && in->kind->is_fenced && in->kind->is_fenced(in->handle)) {
            in->kind->close(in->handle);
            in->handle = NULL;
        }
        if (!in->handle && !(in->handle = in->kind->open(all->service, in->name, &all->failure)))
            notice_warn_limited(&all->limit, "%s", all->failure.text);
        if (in->handle && in->kind->poll)
            in->kind->poll(in->handle);
    }
}

static void close_all(inputs *all)
{
    for (open_input *in = all->items; in < all->items + all->count; in++)
        if (in->handle)
            in->kind->close(in->handle);
    free(all->items);
}

static void reload(void *state, const void *settings)
{
    (void)settings;
    inputs *all = state;
    const text_list *names = &service_settings_of(all->service)->inputs;
    close_all(all);
    all->items = mem_array(all->count = names->count, sizeof *all->items);
    for (size_t i = 0; i < names->count; i++)
        all->items[i] = (open_input){names->items[i], kind_of(names->items[i])};

    poll_all(all, 0);
}

static void *start(service *s, const void *settings, error *err)
{
    (void)err;
    inputs *all = mem_array(1, sizeof *all);
    all->service = s;
    reload(all, settings);
    return all;
}

static void stop(void *state)
{
    close_all(state);
    free(state);
}

static input_state state_of(const inputs *all, const open_input *in)
{
    return in->handle ? in->kind->state(in->handle) : (input_state){0, all->failure.text};
}

static void add_trials(void *state, const service_settings *next, kafka_trial *trial)
{
    const inputs *all = state;
    for (const open_input *in = all->items; in < all->items + all->count; in++)
        if (in->kind->add_trial && !state_of(all, in).trouble &&
            text_list_find(&next->inputs, in->name) < next->inputs.count)
            in->kind->add_trial(in->name, next, trial);
}

/* A store that cannot be read shows none, and says so itself. */
static store_gaps gaps_of(const inputs *all, const open_input *in, const char *cause)
{
    store *db = service_store(all->service);
    store_gaps gaps = store_read_gaps(db, in->name, cause);
    store_ok(db, &(error){0});
    return gaps;
}

static void add_gaps(const inputs *all, const open_input *in, const char *cause, json_t *list)
{
    store_gaps found = gaps_of(all, in, cause);
    if (found.gaps)
        json_array_append_new(list, json_pack("{ss sI sI sI}", "cause", cause, "gaps",
                                              (json_int_t)found.gaps, "messages",
                                              (json_int_t)found.messages, "last",
                                              (json_int_t)found.last_s));
}

static void describe_topic(const inputs *all, const open_input *in, json_t *out)
{
    json_t *gaps = json_array();
    for (kafka_gap_cause cause = 0; cause < KAFKA_GAP_CAUSES; cause++)
        add_gaps(all, in, kafka_gap_names[cause], gaps);
    add_gaps(all, in, STORE_SKIPPED, gaps);
    json_object_set_new(out, "partitions",
                        in->handle ? in->kind->partitions(in->handle) : json_array());
    json_object_set_new(out, "gaps", gaps);
}

static void status(void *state, json_t *out)
{
    const inputs *all = state;
    json_t *list = json_array();
    for (const open_input *in = all->items; in < all->items + all->count; in++) {
        input_state now = state_of(all, in);
        json_t *one =
            json_pack("{so ss sI so}", "input", json_of_text(in->name), "kind", in->kind->kind,
                      "lag", (json_int_t)now.lag, "trouble", json_of_text(now.trouble));
        if (in->kind == &kafka_input)
            describe_topic(all, in, one);
        json_array_append_new(list, one);
    }
    json_object_set_new(out, "inputs", list);
}

static void problems(void *state, json_t *out)
{
    const inputs *all = state;
    for (const open_input *in = all->items; in < all->items + all->count; in++) {
        input_state now = state_of(all, in);
        service_add_problem(out, "input", now.trouble);
        service_add_problem(out, "compaction", now.compaction);
        for (kafka_gap_cause c = 0; in->kind == &kafka_input && c < KAFKA_GAP_CAUSES; c++) {
            store_gaps found = gaps_of(all, in, kafka_gap_names[c]);
            if (!found.gaps || clock_wall_s() - found.last_s > RECENT_LOSS_S)
                continue;
            AUTO_FREE char *why = kafka_gap_explain(c, found.messages);
            AUTO_FREE char *text = mem_printf("%s: %s", in->name, why);
            service_add_problem(out, "loss", text);
        }
    }
}

static void write_gaps(const inputs *all, const metric *m, bool as_messages, buffer *out)
{
    metrics_family(out, m);
    for (const open_input *in = all->items; in < all->items + all->count; in++)
        for (kafka_gap_cause c = 0; in->kind == &kafka_input && c < KAFKA_GAP_CAUSES; c++) {
            store_gaps found = gaps_of(all, in, kafka_gap_names[c]);
            METRICS_LABELLED(out, m, (double)(as_messages ? found.messages : found.gaps), "input",
                             in->name, "cause", kafka_gap_names[c]);
        }
}

static void topic_metrics(const inputs *all, buffer *out)
{
    static const metric compacted = {"cacheprint_collector_input_compacted",
                                     "Whether a topic is known to be set to compact."};
    static const metric gaps = {"cacheprint_collector_input_gaps_total",
                                "Times that a topic had lost messages when they were to be read."};
    static const metric lost = {"cacheprint_collector_input_lost_messages_total",
                                "The messages of those gaps. A truncation's cannot be counted."};
    metrics_family(out, &compacted);
    for (const open_input *in = all->items; in < all->items + all->count; in++)
        if (in->kind == &kafka_input)
            METRICS_LABELLED(out, &compacted, state_of(all, in).compaction != NULL, "input",
                             in->name);
    if (store_is_away(service_store(all->service)))
        return;
    write_gaps(all, &gaps, false, out);
    write_gaps(all, &lost, true, out);
}

static void metrics(void *state, buffer *out)
{
    static const metric lag = {"cacheprint_collector_input_lag",
                               "Messages or files of an input that are still to be stored."};
    static const metric up = {"cacheprint_collector_input_up", "Whether an input can be read."};
    const inputs *all = state;
    metrics_family(out, &lag);
    for (const open_input *in = all->items; in < all->items + all->count; in++)
        METRICS_LABELLED(out, &lag, (double)state_of(all, in).lag, "input", in->name);
    metrics_family(out, &up);
    for (const open_input *in = all->items; in < all->items + all->count; in++)
        METRICS_LABELLED(out, &up, !state_of(all, in).trouble, "input", in->name);
    topic_metrics(all, out);
}

const service_module inputs_module = {
    "inputs",         .start = start,       .add_trials = add_trials,
    .reload = reload, .stop = stop,         .metrics = metrics,
    .status = status, .problems = problems, .on_tick = poll_all,
};
