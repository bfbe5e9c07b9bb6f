#include "collector/service/plans/record.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "collector/service/plans/attempt.h"
#include "collector/store/clock.h"
#include "core/base/clock.h"
#include "core/base/mem.h"

enum {
    RECORD_VERSION = 1,
    MAX_MESSAGE_BYTES = 900000, /* under a Kafka broker's default limit */
    DUMP_FLAGS = JSON_COMPACT | JSON_REAL_PRECISION(12),
};

const char *const plans_outcome_names[PLANS_OUTCOMES] = {"put_forward", "held", "failed"};

json_t *plans_record_read(store *db, int64_t id)
{
    AUTO(buffer) text = {0};
    return store_read_plan(db, id, &text) ? json_loads(text.data, 0, NULL) : NULL;
}

static plans_outcome decide(const plans_attempt *a, char **reason)
{
    if (!a->standing) {
        *reason = mem_text("It is the first plan.");
    } else if (*a->broken) {
        *reason = mem_printf("The standing plan no longer holds: %s.", a->broken);
    } else {
        bool gains = a->gain > fmax(a->margin, 1e-6);
        *reason = mem_printf(
            "It gains %.2f%% on the standing plan, which is %s the margin of %g%%.",
            fabs(a->gain) < 5e-5 ? 0 : 100 * a->gain, gains ? "past" : "within", 100 * a->margin);
        return gains ? PLANS_PUT_FORWARD : PLANS_HELD;
    }
    return PLANS_PUT_FORWARD;
}

static json_t *summary_of(const plans_order *o, const plans_attempt *a, plans_outcome outcome,
                          const char *reason, int64_t standing_id)
{
    const json_t *first = json_array_get(o->triggers, 0);
    /* clang-format off */
    return json_pack("{si sI ss sI so so ss so ss so so so so so}",
        "version", RECORD_VERSION,
        "id", (json_int_t)o->id,
        "planner", o->planner->name,
        "time", (json_int_t)o->now_s,
        "trigger", json_deep_copy(json_object_get(first, "kind")),
        "triggers", json_deep_copy(o->triggers),
        "outcome", plans_outcome_names[outcome],
        "reason", json_of_text(reason),
        "measure", o->planner->measure,
        "value", json_of_number(a->value),
        "standing_id", json_of_number(standing_id ? (double)standing_id : NAN),
        "standing_value", json_of_number(a->standing_value),
        "gain", json_of_number(a->gain),
        "margin", json_of_number(a->margin));
    /* clang-format on */
}

static json_t *loads_json(const class_loads *loads)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < loads->count; i++) {
        const class_load *l = &loads->items[i];
        json_array_append_new(rows, json_pack("{so ss so so}", "pop", json_of_text(l->pop), "class",
                                              l->class_name, "load_bps",
                                              json_of_number(round(l->load_bps)), "seconds",
                                              json_of_number(round(l->seconds))));
    }
    return rows;
}

static json_t *whole_of(const plans_order *o, const plans_attempt *a, const plans_record *r)
{
    json_t *whole = json_copy(r->summary), *inputs = json_deep_copy(o->config->described);
    json_object_set_new(inputs, "since", json_of_number(a->subject.which.since_s));
    json_object_set_new(inputs, "until", json_of_number(a->subject.which.until_s));
    json_object_set_new(inputs, "loads", loads_json(&a->loads));
    if (a->today) {
        json_object_set(inputs, "today", a->today);
        json_object_set_new(inputs, "today_source", json_string(a->today_source));
    }
    json_object_set_new(whole, "inputs", inputs);
    json_object_set(whole, "difference", a->changes ? a->changes : json_null());
    json_object_set(whole, "assignment", a->assignment ? a->assignment : json_null());
    if (a->buckets)
        json_object_set(whole, "buckets", a->buckets);
    if (a->previous_buckets)
        json_object_set(whole, "previous_buckets", a->previous_buckets);
    json_object_set_new(whole, "plan",
                        r->outcome == PLANS_FAILED ? json_null() : report_json(a->out));
    return whole;
}

/* The record, without as many of its large fields as must be dropped for it to be sent. */
static json_t *message_of(json_t *whole)
{
    static const char *const large[] = {"previous_buckets", "plan",    "inputs",
                                        "difference",       "buckets", "assignment"};
    json_t *message = json_copy(whole);
    for (size_t i = 0;
         i < COUNT_OF(large) && json_dumpb(message, NULL, 0, JSON_COMPACT) > MAX_MESSAGE_BYTES; i++)
        json_object_del(message, large[i]);
    return message;
}

plans_record plans_record_make(const plans_order *o, store *reader)
{
    double began_s = clock_monotonic_s();
    int64_t standing_id = store_standing_plan(reader, o->planner->name);
    json_t *stored = plans_record_read(reader, standing_id);
    const json_t *standing = json_object_get(stored, "assignment");
    double until_s = (double)store_clock(reader).newest_s;
    selection span = {.since_s = fmax(0, until_s - o->history_s), .until_s = until_s};
    plans_attempt a = {{.store = reader, .which = span}, standing, o->margin, stored, report_new()};
    a.value = a.standing_value = a.gain = NAN;
    const text_list *warnings = &o->config->messages.warnings;
    for (size_t i = 0; i < warnings->count; i++)
        report_warn(a.out, "%s", warnings->items[i]);
    error err;
    char *reason = NULL;
    plans_record r = {PLANS_FAILED};
    if (store_ok(reader, &err) && o->planner->plan(o->config->setup, &a, &err))
        r.outcome = decide(&a, &reason);
    else
        a.value = a.standing_value = a.gain = NAN;
    r.summary = summary_of(o, &a, r.outcome, reason ? reason : err.text, standing_id);
    json_t *whole = whole_of(o, &a, &r);
    r.text = json_dumps(whole, DUMP_FLAGS);
    if (r.outcome == PLANS_PUT_FORWARD)
        r.message = message_of(whole);
    r.duration_s = clock_monotonic_s() - began_s;
    free(reason);
    json_decref(whole);
    json_decref(stored);
    json_decref(a.buckets);
    json_decref(a.previous_buckets);
    loads_clear(&a.loads);
    json_decref(a.today);
    json_decref(a.assignment);
    json_decref(a.changes);
    report_free(a.out);
    return r;
}

void plans_record_clear(plans_record *r)
{
    json_decref(r->summary);
    json_decref(r->message);
    free(r->text);
    *r = (plans_record){0};
}

static int64_t hash_of(const json_t *described)
{
    char *text = json_dumps(described, DUMP_FLAGS | JSON_SORT_KEYS);
    int64_t hash = (int64_t)(XXH3_64bits(text, strlen(text)) >> 1);
    free(text);
    return hash;
}

void plans_record_store(store *db, const plans_order *o, const plans_record *r, int64_t keep)
{
    char *summary = json_dumps(r->summary, DUMP_FLAGS);
    store_plan plan = {
        o->id,   o->planner->name, r->outcome == PLANS_PUT_FORWARD, hash_of(o->config->described),
        summary, r->text};
    store_add_plan(db, &plan, keep);
    free(summary);
}

bool plans_made_with(store *db, int64_t id, const json_t *described)
{
    return store_plan_config_hash(db, id) == hash_of(described);
}
