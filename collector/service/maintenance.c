/* Runs the store's maintenance tasks, one at a time and each kind in its turn. */
#include <malloc.h>
#include <math.h>

#include "collector/service/service.h"
#include "collector/store/ingest/ingest.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/loop.h"
#include "core/net/metrics.h"

enum { RETRY_S = 5, TRIM_EVERY_S = 10 };

static const maintenance_task *const tasks[] = {&merge_task, &hour_task, &rollup_task,
                                                &thinning_task, &causes_task};

typedef struct {
    service *service;
    store *store;
    uv_timer_t timer;
    size_t turn; /* the task that is under way, or was last */
    bool busy;
    bool settled; /* no task had a job at the last check */
    task_job job;
    double retry_at_s[COUNT_OF(tasks)], trim_at_s;
    notice_limit failure_limit, damage_limit, size_limit;
} maintainer;

static void on_timer(uv_timer_t *timer);

static void wake_in(maintainer *m, double seconds)
{
    uv_timer_start(&m->timer, on_timer, (uint64_t)fmin(fmax(1, 1000 * seconds), 1000), 0);
}

static bool compute(void *job, store *reader, error *err)
{
    maintainer *m = job;
    return tasks[m->turn]->compute(reader, &m->job, err);
}

static bool save(maintainer *m)
{
    error err;
    store_begin(m->store);
    tasks[m->turn]->save(m->store, &m->job);
    return service_commit(m->service, &err);
}

/* So that one POP that cannot be merged does not hold up the others. */
static void postpone_merges(maintainer *m)
{
    error ignored;
    store_begin(m->store);
    store_reschedule_merges(m->store, m->job.span.pop, clock_wall_s() + RETRY_S);
    store_commit(m->store, &ignored);
}

static void on_computed(void *job, const error *failure)
{
    maintainer *m = job;
    const maintenance_task *c = tasks[m->turn];
    if (failure && !service_stopping(m->service))
        notice_warn_limited(&m->failure_limit, "%s, POP '%s': %s", c->name, m->job.span.pop,
                            failure->text);
    if (failure && c == &merge_task)
        postpone_merges(m);
    bool ok = !failure && save(m);
    m->retry_at_s[m->turn] = ok ? 0 : clock_monotonic_s() + 1;
    for (size_t i = 0; ok && c == &merge_task && i < m->job.merge_count; i++)
        service_tell_merged(m->service, m->job.merges[i].merge);
    task_job_clear(&m->job);
    m->busy = false;
    wake_in(m, 0);
}

static bool expire(maintainer *m, const retention_rules *rules, double now_s)
{
    error err;
    store_begin(m->store);
    int64_t crowded = store_counter(m->store, "crowded_out");
    int64_t count = store_expire(m->store, rules, now_s);
    if (store_counter(m->store, "crowded_out") > crowded)
        notice_warn_limited(&m->size_limit, "the store is over --max-store-size, so its oldest "
                                            "windows go early. Raise that, or lower --retention");
    bool ok = store_commit(m->store, &err);
    bool compacted = ok && store_compact(m->store, rules->max_store_bytes);
    ok = ok && store_ok(m->store, &err);
    if (!ok || count)
        service_note_write(m->service, ok ? NULL : &err);
    return ok && (count || compacted);
}

static bool start_task(maintainer *m, const retention_rules *rules, double now_s)
{
    for (size_t i = 0; i < COUNT_OF(tasks); i++) {
        m->turn = (m->turn + 1) % COUNT_OF(tasks);
        m->job = (task_job){now_s, *rules};
        if (clock_monotonic_s() >= m->retry_at_s[m->turn] &&
            tasks[m->turn]->find(m->store, &m->job)) {
            service_run(m->service, SERVICE_MAINTENANCE, compute, on_computed, m);
            return true;
        }
    }
    return false;
}

static void on_timer(uv_timer_t *timer)
{
    maintainer *m = timer->data;
    if (m->busy || service_stopping(m->service))
        return;
    const retention_rules *rules = &service_settings_of(m->service)->retention;
    double now_s = clock_wall_s();
    bool more = service_term(m->service) && expire(m, rules, now_s);
    m->busy = start_task(m, rules, now_s);
    m->settled = !m->busy && !more;
    double due_s = store_next_merge_s(m->store);
    if (!m->busy)
        wake_in(m, more ? 0 : due_s ? fmax(due_s - now_s, 0.02) : 1);
}

static void repair(maintainer *m, int64_t frame)
{
    error err;
    notice_warn_limited(&m->damage_limit, "stored frame %lld is damaged. Check the disk",
                        (long long)frame);
    store_begin(m->store);
    ingest_repair(m->store, frame, clock_wall_s());
    service_commit(m->service, &err);
}

static void on_signal(void *state, const char *name, const json_t *detail)
{
    maintainer *m = state;
    if (strcmp(name, SIGNAL_DAMAGED) == 0)
        repair(m, json_integer_value(detail));
    else if (strcmp(name, SIGNAL_STORED) != 0)
        return;
    m->settled = false;
    if (!uv_is_active((uv_handle_t *)&m->timer) || uv_timer_get_due_in(&m->timer) > 50)
        wake_in(m, 0.05);
}

/* A merge or a query leaves much free memory in its thread's arena. */
static void on_tick(void *state, double now_s)
{
    maintainer *m = state;
    if (fabs(now_s - m->trim_at_s) >= TRIM_EVERY_S) {
        m->trim_at_s = now_s;
        malloc_trim(0);
    }
}

static void reload(void *state, const void *settings)
{
    (void)settings;
    on_signal(state, SIGNAL_STORED, NULL);
}

static void *start(service *s, const void *settings, error *err)
{
    (void)settings;
    store *db = service_store(s);
    store_begin(db);
    /* An empty batch reviews the stored times: an earlier version doubted fewer. */
    ingest_store(db, &(ingest_batch){0},
                 &(ingest_rules){clock_wall_s(), 0, service_settings_of(s)->retention.retention_s});
    /* The wall clock may have been set back since. */
    store_reschedule_merges(db, NULL, 1);
    if (!store_commit(db, err))
        return NULL;
    maintainer *m = mem_array(1, sizeof *m);
    *m = (maintainer){s, service_store(s)};
    uv_timer_init(service_loop(s), &m->timer);
    m->timer.data = m;
    wake_in(m, 0);
    return m;
}

static void stop(void *state)
{
    maintainer *m = state;
    LOOP_CLOSE_AND_FREE(m, &m->timer);
}

static const struct {
    const char *counter, *metric, *help;
} counters[] = {
    {"merges", "cacheprint_collector_merges_total", "Merges of a POP's window."},
    {"rollups", "cacheprint_collector_rollups_total", "Hours and days that were rolled up."},
    {"thinned", "cacheprint_collector_thinned_total", "Windows, hours and days that were thinned."},
    {"expired", "cacheprint_collector_expired_total", "Windows deleted for their age."},
    {"crowded_out", "cacheprint_collector_crowded_out_total",
     "Windows deleted early for --max-store-size."},
};

static void status(void *state, json_t *out)
{
    const maintainer *m = state;
    int64_t pending = store_pending_windows(m->store);
    json_t *entry = json_pack("{sIsb}", "pending_windows", (json_int_t)pending, "settled",
                              m->settled && !pending);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        json_object_set_new(entry, counters[i].counter,
                            json_integer(store_counter(m->store, counters[i].counter)));
    json_object_set_new(out, "upkeep", entry);
}

static void metrics(void *state, buffer *out)
{
    const maintainer *m = state;
    metrics_single(out, "cacheprint_collector_pending_windows", "Windows that await their merge.",
                   (double)store_pending_windows(m->store));
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        metrics_single(out, counters[i].metric, counters[i].help,
                       (double)store_counter(m->store, counters[i].counter));
}

const service_module maintenance_module = {
    "maintenance",      .start = start,   .reload = reload,   .stop = stop,
    .metrics = metrics, .status = status, .on_tick = on_tick, .on_signal = on_signal,
};
