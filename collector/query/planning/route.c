#include "collector/query/planning/route.h"

#include <math.h>

#include "core/base/units.h"
#include "core/stream/read/observer.h"

/* The logs' traffic, in the buckets that the balancer would put it in. */
typedef struct {
    const balancer *balancer;
    const classifier *rules;
    const bucket_table *table;
    bucket_traffic **traffic; /* by class of the table; NULL for one that had none */
    double seconds;

    class_table *names;
    size_t *classes; /* the table's class for each of those names */
    size_t name_count;
    buffer key;
    double requests, without_path, without_host;
    int64_t first_us, last_us;
} weighing;

static size_t class_of_line(weighing *w, span name)
{
    uint16_t id = class_table_intern(w->names, name.text, name.length);
    for (size_t next; (next = w->name_count) <= id;) {
        AUTO_FREE char *marked = mem_printf("'%s", class_table_name(w->names, (uint16_t)next));
        size_t j = buckets_find(w->table, marked + 1);
        bool is_other = j + 1 == w->table->count;
        *MEM_PUSH(w->classes, w->name_count) = is_other ? buckets_find(w->table, marked) : j;
    }
    return w->classes[id];
}

static void weigh_line(void *context, const char *log_name, const scanned_line *line)
{
    (void)log_name;
    weighing *w = context;
    if (!line->layout || line->record->skip)
        return;
    w->requests++;
    w->without_path += !memchr(line->key.text, '/', line->key.length);
    w->without_host += w->rules->hashes_host && span_starts(line->key, "/");
    w->first_us = MIN(w->first_us, line->record->time_us);
    w->last_us = MAX(w->last_us, line->record->time_us);
    bucket_traffic **traffic = &w->traffic[class_of_line(w, line->class_name)];
    if (!*traffic)
        *traffic = mem_array(1, sizeof **traffic);
    classifier_key(w->rules, line->key, &w->key);
    size_t bucket = balancer_bucket(w->balancer, (span){w->key.data, w->key.length});
    volume_add(&(*traffic)->bucket[bucket], (volume){1, (double)line->record->bytes},
               (double)line->record_count);
}

static void ignore_end(void *context, const log_facts *facts)
{
    (void)context, (void)facts;
}

static void ignore_requests(void *context, const request *requests, size_t count)
{
    (void)context, (void)requests, (void)count;
}

static bool weigh_logs(const route_question *q, weighing *w, error *err)
{
    AUTO(text_list) class_rules = classifier_scan_rules(w->rules, &q->scan.log);
    scan_settings scan = q->scan;
    scan.log.class_rules = class_rules;
    scan.observer = &(log_observer){weigh_line, ignore_end, w};
    class_table *scanned = class_table_new(CLASS_LIMIT);
    w->names = class_table_new(CLASS_LIMIT);
    w->first_us = INT64_MAX;
    bool ok = scan_requests(&q->logs, &scan, scanned, ignore_requests, NULL, err);
    class_table_free(scanned);
    class_table_free(w->names);
    buffer_free(&w->key);
    free(w->classes);
    if (!ok)
        return false;
    w->seconds = fmax(1, (double)(w->last_us - w->first_us) / 1e6);
    if (!w->requests || w->without_path > w->requests / 2)
        return error_set(err,
                         "%s: it has no URLs of cached objects, so the balancer's hash cannot be "
                         "worked out. Give an access log, or none",
                         q->logs.items[0]);
    if (w->without_host > w->requests / 2)
        return error_usage(err,
                           "%s: it has no host, so the balancer's hash cannot be worked out. Add "
                           "--ignore-host, and the balancer will leave the host out too",
                           q->logs.items[0]);
    return true;
}

static bool find_target(const route_question *q, const route_answer *a, provision_plan *plan,
                        bucket_table *target, notes *messages, error *err)
{
    if (q->plan_path) {
        if (!provision_plan_read((sheet_input){q->plan_path}, a->sites, plan, messages, err))
            return false;
        if (plan->has_partitions)
            notes_warn(messages, "the plan's partitions are for the caches to set up. The routing "
                                 "only sends them their shares");
        return buckets_for_plan(plan, a->sites, &a->state.now, target, err) ||
               error_at(err, "%s", q->plan_path);
    }
    if (!a->state.previous.count)
        return error_set(err, "%s: it has no earlier table to go back to. Give a plan",
                         q->buckets_path);
    *target = buckets_copy(&a->state.previous);
    return !buckets_lack_sites(target) ||
           error_set(err, "%s: its earlier table has a site that %s lacks. Put the site back",
                     q->buckets_path, q->sites_path);
}

/* By the logs, or else by the plan's load_bps. NAN with neither. */
static double moved_bps(const bucket_table *target, const bucket_table *now,
                        const provision_plan *plan, const weighing *w)
{
    if (!w->seconds)
        return load_moved_bps(target, now, plan);
    double moved = 0;
    for (size_t j = 0; j < target->count; j++) {
        const bucket_class *c = target->classes[j], *old = buckets_class(now, c->name);
        for (size_t b = 0; old && w->traffic[j] && b < BUCKETS; b++)
            if (c->site[b] != old->site[b] && !c->is_hot[b])
                moved += 8 * w->traffic[j]->bucket[b].bytes / w->seconds;
    }
    return moved;
}

static double first_step_bps(const bucket_table *target, const bucket_table *now, int64_t steps,
                             const provision_plan *plan, const weighing *w)
{
    AUTO(bucket_table) first = buckets_copy(target);
    buckets_step(&first, now, 1, (size_t)steps);
    return moved_bps(&first, now, plan, w);
}

/* At worst, all the traffic that moves misses at its new site. Steps have equal numbers of buckets,
 * but not equal loads, so the next one is tried. */
static bool choose_steps(const route_question *q, const rollout *state, int64_t goal,
                         const bucket_table *target, const provision_plan *plan, const weighing *w,
                         int64_t *steps, error *err)
{
    *steps = q->steps ?: 1;
    if (!q->origin_bps || !state->now.count)
        return true;
    bool goes_on = rollout_is_under_way(state, goal) && (!q->steps || q->steps == state->steps);
    *steps = goes_on ? state->steps : *steps;
    double left_bps = moved_bps(target, &state->now, plan, w);
    if (isnan(left_bps))
        return error_usage(err, "--origin-rate needs the classes' loads. Give the plan as "
                                "`provision --csv` prints it, with load_bps, or name a log");
    int64_t left = *steps - (goes_on ? state->step : 0);
    int64_t needed = MAX(left, (int64_t)fmin(ceil(left_bps / q->origin_bps), ROUTE_MAX_STEPS + 1));
    while (needed <= ROUTE_MAX_STEPS &&
           first_step_bps(target, &state->now, needed, plan, w) > q->origin_bps)
        needed += 1 + needed / 8;
    if (needed > ROUTE_MAX_STEPS)
        return error_usage(err,
                           "%s of traffic moves, and cannot be divided into steps of %s. Raise "
                           "--origin-rate, or list a site that has gone until the last step",
                           units_bps(left_bps).text, units_bps(q->origin_bps).text);
    if (needed > left && q->steps)
        return error_usage(err,
                           "%s of traffic moves, which takes %d steps of %s. Leave out --steps, or "
                           "raise it",
                           units_bps(left_bps).text, (int)needed, units_bps(q->origin_bps).text);
    *steps = needed > left ? needed : *steps;
    return true;
}

static void find_loads(const provision_plan *plan, const weighing *w, route_answer *a)
{
    a->has_logs = w->seconds > 0;
    a->loads = plan->count ? load_of_plan(plan, a->sites) : NULL;
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++)
        if (s->load_bps > 0)
            a->share_margin = fmax(a->share_margin, s->share * s->margin_bps / s->load_bps);
    if (!a->has_logs)
        return;
    AUTO_FREE site_load *planned = a->loads;
    a->loads = load_of_sites(&a->state.now, w->traffic, w->seconds, a->sites->count);
    for (size_t i = 0; planned && i < a->sites->count; i++)
        a->loads[i].peak_bps = planned[i].peak_bps;
}

static bool take_step(const route_question *q, const provision_plan *plan, bucket_table *target,
                      const weighing *w, route_answer *a, error *err)
{
    for (size_t j = 0; q->plan_path && j < target->count; j++)
        if (w->traffic[j])
            load_balance(target->classes[j], w->traffic[j], a->sites->count);
    AUTO(bucket_table) before = buckets_copy(&a->state.now);
    int64_t goal = q->plan_path ? rollout_goal(plan) : ROLLOUT_BACK, steps;
    if (!choose_steps(q, &a->state, goal, target, plan, w, &steps, err))
        return false;
    rollout_step(&a->state, target, goal, steps);
    const bucket_table *after = &a->state.now;
    a->had_table = before.count > 0;
    a->moved_bps = moved_bps(after, &before, plan, w);
    for (size_t j = 0; j < after->count; j++) {
        a->moved = fmax(a->moved, buckets_moved(after->classes[j], &before));
        for (size_t b = 0; b < BUCKETS; b++)
            a->hot_buckets += after->classes[j]->is_hot[b];
    }
    find_loads(plan, w, a);
    return true;
}

static bool route_to(const route_question *q, const provision_plan *plan, bucket_table *target,
                     route_answer *a, notes *messages, error *err)
{
    AUTO(classifier) *rules = classifier_new(&q->scan.log, target, messages, err);
    if (!rules)
        return false;
    size_t class_count = target->count;
    weighing w = {balancer_at(q->balancer), rules, target, mem_array(class_count, sizeof(void *))};
    bool ok = (!q->logs.count || weigh_logs(q, &w, err)) &&
              take_step(q, plan, target, &w, a, err) &&
              (balancer_write(w.balancer, rules, &a->state.now, a->sites, a->loads, &a->config,
                              messages, err) ||
               error_at(err, "%s", q->sites_path));
    for (size_t j = 0; j < class_count; j++)
        free(w.traffic[j]);
    free(w.traffic);
    return ok;
}

bool route_query(const route_question *q, route_answer *a, notes *messages, error *err)
{
    a->sites = provision_sites_read((sheet_input){q->sites_path}, messages, err);
    provision_plan plan = {0};
    AUTO(bucket_table) target = {0};
    bool ok = a->sites &&
              (!q->buckets_path || rollout_read(q->buckets_path, a->sites, &a->state, err)) &&
              find_target(q, a, &plan, &target, messages, err) &&
              route_to(q, &plan, &target, a, messages, err);
    provision_plan_clear(&plan);
    return ok;
}

void route_answer_clear(route_answer *a)
{
    buffer_free(&a->config);
    provision_sites_free(a->sites);
    rollout_free(&a->state);
    free(a->loads);
}
