/* Keeps the table miss_causes, which is for those who read the store by SQL: each server's misses
 * by class and cause, an hour to a row, or a day once its windows are rolled up into days.
 *
 * The rows of an hour are made from its snapshots once that is over, and again if those change. */
#include "collector/store/maintenance/tasks.h"

#include "collector/store/sql.h"
#include "core/descriptor/misses.h"

/* An hour that is not over is counted once nothing has come for this long. */
enum { QUIET_S = 900 };

struct task_causes {
    int64_t server_id;
    char *class_name;
    volume traffic, causes[MISSES_CAUSES];
};

static bool find_uncounted(store *s, task_job *job)
{
    int64_t start_s, length_s;
    if (!sql_get(s,
                 "SELECT pop, start_s, length_s FROM windows w WHERE counted_version < version"
                 " AND merged_version = version AND (touched_s < $1 OR EXISTS (SELECT 1"
                 "  FROM windows o WHERE o.pop = w.pop AND o.start_s >= w.start_s / 3600 * 3600"
                 "  AND o.start_s + o.length_s >= w.start_s / 3600 * 3600 + 3600)) AND is_ours(pop)"
                 " ORDER BY start_s LIMIT 1",
                 "d>Tll", job->now_s - QUIET_S, &job->span.pop, &start_s, &length_s))
        return false;
    job->span.start_s = start_s / HOUR_S * HOUR_S;
    job->span.end_s = MAX(job->span.start_s + HOUR_S, start_s + length_s);
    return true;
}

/* The rows come server by server. */
static void add_class(task_job *job, int64_t server_id, const descriptor *d)
{
    size_t i = job->cause_count;
    while (i && job->causes[i - 1].server_id == server_id &&
           strcmp(job->causes[i - 1].class_name, d->name) != 0)
        i--;
    struct task_causes *row =
        i && job->causes[i - 1].server_id == server_id ? &job->causes[i - 1] : NULL;
    if (!row)
        *(row = MEM_PUSH(job->causes, job->cause_count)) =
            (struct task_causes){server_id, mem_text(d->name)};
    volume_add(&row->traffic, d->misses->traffic, 1);
    for (size_t cause = 0; cause < MISSES_CAUSES; cause++)
        volume_add(&row->causes[cause], d->misses->causes[cause], 1);
}

#define STARTS_IN_SPAN " pop = $1 AND start_s >= $2 AND start_s < $3 "
#define SPAN_OF(job) (job)->span.pop, (job)->span.start_s, (job)->span.end_s

static bool count_causes(store *reader, task_job *job, error *err)
{
    job->version = sql_integer(reader, "SELECT max(version) FROM windows WHERE" STARTS_IN_SPAN,
                               "tll", SPAN_OF(job));
    sql_rows rows =
        sql_query(reader,
                  "SELECT frame, server_id FROM snapshots WHERE repeated = 0 AND window_id"
                  " IN (SELECT id FROM windows WHERE" STARTS_IN_SPAN ") ORDER BY server_id",
                  "tll", SPAN_OF(job));
    for (int64_t frame, server_id; sql_next(&rows, "ll", &frame, &server_id);) {
        AUTO(snapshot) *s = store_decode_frame(reader, frame, err);
        if (!s) {
            sql_stop(&rows);
            return false;
        }
        for (size_t i = 0; i < s->class_count; i++)
            if (s->classes[i].misses && s->classes[i].misses->traffic.requests > 0)
                add_class(job, server_id, &s->classes[i]);
    }
    return store_ok(reader, err);
}

#define BOTH(v) (int64_t)(v).requests, (int64_t)(v).bytes

static void save_causes(store *s, task_job *job)
{
    store_forget_causes(s, &job->span);
    for (const struct task_causes *row = job->causes; row < job->causes + job->cause_count; row++) {
        const volume *c = row->causes;
        sql_run(s,
                "INSERT INTO miss_causes SELECT id, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12,"
                " $13, $14, $15, $16, $17, $18, $19, $20, $21, $22, $23, $24, $25, $26"
                " FROM servers WHERE id = $1",
                "llltllllllllllllllllllllll", row->server_id, job->span.start_s,
                job->span.end_s - job->span.start_s, row->class_name, BOTH(row->traffic),
                BOTH(c[1]), BOTH(c[2]), BOTH(c[3]), BOTH(c[4]), BOTH(c[5]), BOTH(c[6]), BOTH(c[7]),
                BOTH(c[8]), BOTH(c[9]), BOTH(c[10]));
    }
    sql_run(s,
            "UPDATE windows SET counted_version = version WHERE" STARTS_IN_SPAN "AND version <= $4",
            "tlll", SPAN_OF(job), job->version);
}

void store_forget_causes(store *s, const window_span *span)
{
    sql_run(s,
            "DELETE FROM miss_causes WHERE server_id IN (SELECT id FROM servers WHERE pop = $1)"
            " AND start_s >= $2 AND start_s < $3",
            "tll", span->pop, span->start_s, span->end_s);
}

void task_causes_clear(task_job *job)
{
    for (size_t i = 0; i < job->cause_count; i++)
        free(job->causes[i].class_name);
    free(job->causes);
}

const maintenance_task causes_task = {"counting the causes of misses", find_uncounted, count_causes,
                                      save_causes};
