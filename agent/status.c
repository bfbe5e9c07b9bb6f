/* GET /metrics and GET /healthz. */
#include <stdlib.h>
#include <string.h>

#include "agent/agent.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"
#include "core/net/metrics.h"

#define NAME(rest) "cacheprint_agent_" rest

enum { MAX_LABELLED_CLASSES = 20 };

static tail_state files_of(const agent *a)
{
    return a->inputs.tail ? tail_inspect(a->inputs.tail) : (tail_state){0};
}

static void write_counters(const agent *a, buffer *out)
{
    const snapshotter_counts *counts = &a->snapshotter.counts;
    spool_state spooled = spool_inspect(a->state.spool);
    tail_state files = files_of(a);
    const log_quality *quality = &a->snapshotter.quality;
    const struct {
        metric metric;
        double value;
    } rows[] = {
        {{NAME("lines_total"), "Records read."}, counts->lines},
        {{NAME("requests_total"), "Records that used the cache."}, counts->by_reason[SKIP_NONE]},
        {{NAME("request_bytes_total"), "Bytes sent for those records."}, counts->bytes},
        {{NAME("log_time_seconds"), "The newest time in the logs, since the epoch."},
         (double)profiler_time_us(a->snapshotter.profiler) / US_PER_S},
        {{NAME("open_files"), "Log files being followed."}, files.open_files},
        {{NAME("input_missing"), "1 while a path or a glob of --input matches no file, else 0."},
         files.missing != NULL},
        {{NAME("other_bytes_ratio"), "The share of the last window's bytes in the class `other`."},
         quality->bytes > 0 ? quality->other_bytes / quality->bytes : 0},
        {{NAME("behind_bytes"), "Bytes of those files that are not yet read."}, files.behind_bytes},
        {{NAME("snapshots_total"), "Snapshots made."}, counts->snapshots},
        {{NAME("checkpoints_total"), "Checkpoints written."}, a->checkpoints.count},
        {{NAME("checkpoint_failures_total"), "Checkpoints that could not be written."},
         a->checkpoints.failures},
        {{NAME("checkpoint_duration_seconds"), "How long the last checkpoint took."},
         a->checkpoints.took_s},
        {{NAME("unsaved_lines"), "Records read since the last checkpoint."},
         counts->lines - a->checkpoints.lines},
        {{NAME("unsaved_bytes"), "Memory taken by snapshots that wait for a checkpoint."},
         a->snapshotter.frames.length},
        {{NAME("spool_bytes"), "Disk taken by snapshots that wait for delivery."}, spooled.bytes},
        {{NAME("spool_cap_bytes"), "The spool's cap."}, a->settings->spool_cap_bytes},
        {{NAME("spool_merges_total"), "Times that old windows were merged to keep under the cap."},
         spooled.merges},
        {{NAME("delivered_bytes_total"), "Bytes of snapshots whose delivery was confirmed."},
         a->shipper.counts.delivered_bytes},
        {{NAME("delivery_failures_total"), "Deliveries that failed, and will be tried again."},
         a->shipper.counts.failures},
        {{NAME("last_delivery_timestamp_seconds"), "When a delivery was last confirmed, or 0."},
         a->shipper.delivered_at_s},
        {{NAME("oldest_undelivered_age_seconds"), "How long the oldest snapshot has waited, or 0."},
         shipper_backlog_age_s(&a->shipper)},
        {{NAME("input_up"), "0 while an input cannot be read, or is a compacted topic, else 1."},
         !inputs_trouble(&a->inputs)},
        {{NAME("output_up"), "0 while snapshots are known not to get through, else 1."},
         !shipper_trouble(&a->shipper)},
        {{NAME("reloads_total"), "Reloads of the config that took effect."}, a->reloads},
        {{NAME("reload_failures_total"), "Reloads that left the old config in force."},
         a->failed_reloads},
        {{NAME("last_reload_successful"), "0 if the last reload was refused, else 1."},
         !a->last_reload_failed},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        metrics_single(out, rows[i].metric.name, rows[i].metric.help, rows[i].value);

    static const metric skipped = {NAME("skipped_lines_total"), "Other records, by the reason."};
    metrics_family(out, &skipped);
    for (skip_reason reason = SKIP_NONE + 1; reason < SKIP_COUNT; reason++)
        if (reason != SKIP_SHARD) /* the profiler decides this later; snapshots count it */
            METRICS_LABELLED(out, &skipped, counts->by_reason[reason], "reason",
                             skip_reason_name(reason));

    static const metric losses = {NAME("losses_total"),
                                  "Events in which lines may have been lost."};
    static const char *const kinds[LOSS_COUNT] = {[LOSS_TRUNCATION] = "truncation",
                                                  [LOSS_FILE] = "file",
                                                  [LOSS_DATAGRAM] = "datagram",
                                                  [LOSS_TOPIC] = "topic"};
    metrics_family(out, &losses);
    for (loss_kind kind = 0; kind < LOSS_COUNT; kind++)
        METRICS_LABELLED(out, &losses, a->intake.losses[kind], "kind", kinds[kind]);
    METRICS_LABELLED(out, &losses, spooled.refusals, "kind", "refused");
}

/* The whole cache first, and then the classes with the most bytes. Returns how many. */
static size_t choose_classes(const snapshot *s, size_t chosen[1 + MAX_LABELLED_CLASSES])
{
    size_t count = 1;
    chosen[0] = CURVE_ALL;
    for (size_t i = 0; i < s->class_count; i++) {
        size_t busier = 0;
        for (size_t k = 0; k < s->class_count && busier < MAX_LABELLED_CLASSES; k++)
            busier += s->classes[k].total.bytes > s->classes[i].total.bytes ||
                      (k < i && s->classes[k].total.bytes == s->classes[i].total.bytes);
        if (busier < MAX_LABELLED_CLASSES && s->classes[i].total.requests)
            chosen[count++] = i;
    }
    return count;
}

static const char *class_label(const snapshot *s, size_t index)
{
    return index == CURVE_ALL ? "*" : s->classes[index].name;
}

static void write_observed(const snapshot *s, const size_t *chosen, size_t count, buffer *out)
{
    static const metric observed = {NAME("observed_hit_ratio"),
                                    "The hit rate that the log reported, in the last window."};
    metrics_family(out, &observed);
    for (size_t i = 0; i < count; i++) {
        volume total = {0}, hits = {0};
        for (size_t k = 0; k < s->class_count; k++) {
            bool counts = chosen[i] == CURVE_ALL || chosen[i] == k;
            volume_add(&total, s->classes[k].observed, counts);
            volume_add(&hits, s->classes[k].observed_hits, counts);
        }
        if (!total.requests)
            continue;
        const char *name = class_label(s, chosen[i]);
        volume rates = curve_rates(hits, total);
        METRICS_LABELLED(out, &observed, rates.requests, "class", name, "weight", "requests");
        METRICS_LABELLED(out, &observed, rates.bytes, "class", name, "weight", "bytes");
    }
}

static void write_predicted(const curve *c, const size_t *chosen, size_t count, double cache_bytes,
                            buffer *out)
{
    static const metric predicted = {
        NAME("predicted_hit_ratio"),
        "The hit rate of the modelled cache at `scale` times its size, in the last window."};
    static const char *const factors[] = {"0.5", "1", "2"};
    metrics_family(out, &predicted);
    for (size_t i = 0; i < count; i++) {
        const char *name = class_label(curve_sum(c), chosen[i]);
        for (size_t f = 0; f < COUNT_OF(factors); f++) {
            curve_point point = curve_at(c, chosen[i], strtod(factors[f], NULL) * cache_bytes);
            volume rates = curve_rates(point.hits, point.total);
            METRICS_LABELLED(out, &predicted, rates.requests, "class", name, "scale", factors[f],
                             "weight", "requests");
            METRICS_LABELLED(out, &predicted, rates.bytes, "class", name, "scale", factors[f],
                             "weight", "bytes");
        }
    }
    metrics_single(out, NAME("cache_size_bytes"), "--cache-size, or else the fitted size.",
                   cache_bytes);
    metrics_single(out, NAME("eviction_age_seconds"),
                   "How long an unused object stays in a cache of that size; 0 until it is full.",
                   curve_at(c, CURVE_ALL, cache_bytes).eviction_age_s);
}

static void write_window(const snapshot *latest, double given_bytes, buffer *out)
{
    double cache_bytes = given_bytes > 0 ? given_bytes : latest->cache_bytes;
    curve *c = curve_new();
    curve_add(c, latest);
    const snapshot *s = curve_sum(c);
    size_t chosen[1 + MAX_LABELLED_CLASSES], count = choose_classes(s, chosen);
    write_observed(s, chosen, count, out);
    if (cache_bytes > 0)
        write_predicted(c, chosen, count, cache_bytes, out);
    model_label label;
    if (model_label_parse(latest->model, &label) && label.agreement > 0)
        metrics_single(out, NAME("model_agreement_ratio"),
                       "The share of the logged outcomes that the fitted cache model gets right.",
                       label.agreement);
    metrics_single(out, NAME("stack_age_seconds"), "How far back the stack reaches.",
                   latest->stack_age_s);
    metrics_single(out, NAME("footprint_bytes"),
                   "Distinct bytes in the stack. A prediction for a larger size is a lower bound.",
                   snapshot_footprint_bytes(latest));
    curve_free(c);
}

static void serve_metrics(void *context, http_request *call)
{
    const agent *a = context;
    AUTO(buffer) out = {0};
    write_counters(a, &out);
    if (a->snapshotter.latest)
        write_window(a->snapshotter.latest, a->settings->profile.cache_bytes, &out);
    metrics_process(&out);
    http_answer(call, 200, METRICS_CONTENT_TYPE, out.data, out.length);
}

/* Only the agent's own faults give 503, since restarting it does not cure an outage elsewhere. */
static void serve_health(void *context, http_request *call)
{
    const agent *a = context;
    AUTO_FREE char *skipping = quality_skipping_warning(&a->snapshotter.quality);
    AUTO_FREE char *other = quality_other_warning(&a->snapshotter.quality);
    const struct {
        const char *part, *text;
        bool fatal;
    } checks[] = {
        {"checkpoint", a->checkpoints.failure.kind ? a->checkpoints.failure.text : NULL, true},
        {"format", a->intake.unreadable.kind ? a->intake.unreadable.text : NULL, true},
        {"input", inputs_trouble(&a->inputs)},
        {"missing", files_of(a).missing},
        {"output", shipper_trouble(&a->shipper)},
        {"skipping", skipping},
        {"classes", other},
    };
    json_t *problems = json_object();
    bool fatal = false;
    for (size_t i = 0; i < COUNT_OF(checks); i++) {
        if (!checks[i].text)
            continue;
        char clean[1024];
        text_clean(clean, sizeof clean, checks[i].text, strcspn(checks[i].text, "\n"));
        json_object_set_new(problems, checks[i].part, json_string(clean));
        fatal |= checks[i].fatal;
    }
    const char *status = fatal ? "failing" : json_object_size(problems) ? "degraded" : "ok";
    http_answer_json(call, fatal ? 503 : 200,
                     json_pack("{ss so}", "status", status, "problems", problems));
}

const http_route agent_routes[] = {
    {"GET", "/metrics", serve_metrics},
    {"GET", "/healthz", serve_health, .open = true},
    {NULL},
};
