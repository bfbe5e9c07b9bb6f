/* Runs the store's chores (chores.h), one at a time and each kind in its turn. */
#include <malloc.h>
#include <math.h>
#include <stdlib.h>

#include "collector/service/service.h"
#include "collector/store/ingest/ingest.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/metrics.h"

enum { RETRY_S = 5, TRIM_EVERY_S = 10 };

static const chore *const chores[] = {&merge_chore, &hour_chore, &rollup_chore};

typedef struct {
    service *service;
    store *store;
    uv_timer_t timer;
    size_t turn; /* the chore that is under way, or was last */
    bool busy;
    bool settled; /* when it last looked, there was nothing to do but wait */
    chore_work work;
    double rest_until_s[COUNT_OF(chores)], trim_at_s;
    notice_limit failure_limit, damage_limit, size_limit;
} upkeep;

static void on_timer(uv_timer_t *timer);

static void wake_in(upkeep *u, double seconds)
{
    uv_timer_start(&u->timer, on_timer, (uint64_t)fmin(fmax(1, 1000 * seconds), 1000), 0);
}

static bool prepare(void *job, store *reader, error *err)
{
    upkeep *u = job;
    return chores[u->turn]->prepare(reader, &u->work, err);
}

static bool write_outcome(upkeep *u, error *err)
{
    sql_begin(u->store->db);
    bool ok = chores[u->turn]->finish(u->store, &u->work, err) && sql_commit(u->store->db, err);
    sql_rollback(u->store->db);
    service_note_write(u->service, ok ? NULL : err);
    return ok;
}

/* So that one POP that cannot be merged does not hold up the others. */
static void put_off(upkeep *u)
{
    error ignored;
    sql_begin(u->store->db);
    sql_run(u->store->db,
            "UPDATE windows SET due_s = ?2 WHERE pop = ?1 AND merged_version < version", "td",
            u->work.pop, service_now_s() + RETRY_S);
    sql_commit(u->store->db, &ignored);
}

static void on_prepared(void *job, const error *failure)
{
    upkeep *u = job;
    const chore *c = chores[u->turn];
    error err;
    if (failure && !service_stopping(u->service))
        notice_warn_limited(&u->failure_limit, "%s, POP '%s': %s", c->name, u->work.pop,
                            failure->text);
    if (failure && c == &merge_chore)
        put_off(u);
    bool ok = !failure && write_outcome(u, &err);
    u->rest_until_s[u->turn] = ok ? 0 : store_stopwatch_s() + 1;
    for (size_t i = 0; ok && c == &merge_chore && i < u->work.merge_count; i++)
        service_tell_merged(u->service, u->work.merges[i].merge);
    chore_work_clear(&u->work);
    u->busy = false;
    wake_in(u, 0);
}

static bool expire(upkeep *u, const retention_rules *rules, double now_s)
{
    error err;
    sql *db = u->store->db;
    sql_begin(db);
    int64_t crowded = store_counter(u->store, "crowded_out");
    int64_t count = chore_expire(u->store, rules, now_s);
    if (store_counter(u->store, "crowded_out") > crowded)
        notice_warn_limited(&u->size_limit, "the store is over --max-store-size, so its oldest "
                                            "windows go early. Raise that, or lower --retention");
    /* Free pages are used again. They go back to the disk only when there are many. */
    bool slack = 4 * sql_integer(db, "PRAGMA freelist_count", "") >
                 sql_integer(db, "PRAGMA page_count", "") + 256;
    if (slack)
        sql_run(db, "PRAGMA incremental_vacuum(512)", "");
    bool ok = sql_commit(db, &err);
    if (!ok || count)
        service_note_write(u->service, ok ? NULL : &err);
    return ok && (count || slack);
}

static bool start_chore(upkeep *u, const retention_rules *rules, double now_s)
{
    for (size_t i = 0; i < COUNT_OF(chores); i++) {
        u->turn = (u->turn + 1) % COUNT_OF(chores);
        u->work = (chore_work){now_s, *rules};
        if (store_stopwatch_s() >= u->rest_until_s[u->turn] &&
            chores[u->turn]->find(u->store, &u->work)) {
            service_run(u->service, SERVICE_UPKEEP, prepare, on_prepared, u);
            return true;
        }
    }
    return false;
}

static void on_timer(uv_timer_t *timer)
{
    upkeep *u = timer->data;
    if (u->busy || service_stopping(u->service))
        return;
    const retention_rules *rules = &service_settings_of(u->service)->retention;
    double now_s = service_now_s();
    bool more = expire(u, rules, now_s);
    u->busy = start_chore(u, rules, now_s);
    u->settled = !u->busy && !more;
    double due_s = chore_next_merge_s(u->store);
    if (!u->busy)
        wake_in(u, more ? 0 : due_s ? fmax(due_s - now_s, 0.02) : 1);
}

static void mend(upkeep *u, int64_t frame)
{
    error err;
    notice_warn_limited(&u->damage_limit, "stored frame %lld is damaged. Check the disk",
                        (long long)frame);
    sql_begin(u->store->db);
    ingest_mend(u->store, frame, service_now_s());
    service_note_write(u->service, sql_commit(u->store->db, &err) ? NULL : &err);
}

static void on_signal(void *state, const char *name, const json_t *detail)
{
    upkeep *u = state;
    if (strcmp(name, SIGNAL_DAMAGED) == 0)
        mend(u, json_integer_value(detail));
    else if (strcmp(name, SIGNAL_STORED) != 0)
        return;
    u->settled = false;
    if (!uv_is_active((uv_handle_t *)&u->timer) || uv_timer_get_due_in(&u->timer) > 50)
        wake_in(u, 0.05);
}

/* A merge or a query leaves much free memory in its thread's arena. */
static void on_tick(void *state, double now_s)
{
    upkeep *u = state;
    if (fabs(now_s - u->trim_at_s) >= TRIM_EVERY_S) {
        u->trim_at_s = now_s;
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
    sql *db = service_store(s)->db;
    /* The wall clock may have been set back since. */
    sql_run(db, "UPDATE windows SET due_s = 1 WHERE merged_version < version", "");
    if (!sql_ok(db, err))
        return NULL;
    upkeep *u = mem_array(1, sizeof *u);
    *u = (upkeep){s, service_store(s)};
    uv_timer_init(service_loop(s), &u->timer);
    u->timer.data = u;
    wake_in(u, 0);
    return u;
}

static void on_closed(uv_handle_t *timer)
{
    free(timer->data);
}

static void stop(void *state)
{
    upkeep *u = state;
    uv_close((uv_handle_t *)&u->timer, on_closed);
}

static int64_t pending_windows(const upkeep *u)
{
    return sql_integer(u->store->db, "SELECT count(*) FROM windows WHERE merged_version < version",
                       "");
}

static const struct {
    const char *counter, *metric, *help;
} counters[] = {
    {"merges", "cacheprint_collector_merges_total", "Merges of a POP's window."},
    {"rollups", "cacheprint_collector_rollups_total", "Hours and days that were rolled up."},
    {"expired", "cacheprint_collector_expired_total", "Windows deleted for their age."},
    {"crowded_out", "cacheprint_collector_crowded_out_total",
     "Windows deleted early for --max-store-size."},
};

static void status(void *state, json_t *out)
{
    const upkeep *u = state;
    int64_t pending = pending_windows(u);
    json_t *entry = json_pack("{sIsb}", "pending_windows", (json_int_t)pending, "settled",
                              u->settled && !pending);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        json_object_set_new(entry, counters[i].counter,
                            json_integer(store_counter(u->store, counters[i].counter)));
    json_object_set_new(out, "upkeep", entry);
}

static void metrics(void *state, buffer *out)
{
    const upkeep *u = state;
    metrics_single(out, "cacheprint_collector_pending_windows", "Windows that await their merge.",
                   (double)pending_windows(u));
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        metrics_single(out, counters[i].metric, counters[i].help,
                       (double)store_counter(u->store, counters[i].counter));
}

const service_module upkeep_module = {
    "upkeep",           .start = start,   .reload = reload,   .stop = stop,
    .metrics = metrics, .status = status, .on_tick = on_tick, .on_signal = on_signal,
};
