#include "collector/store/state/plans.h"

#include "collector/store/sql.h"

void store_add_plan(store *s, const store_plan *plan, int64_t keep)
{
    sql_run(s, "INSERT INTO plans_records VALUES ($1, $2, $3, $4, $5, $6)", "ltiltt", plan->id,
            plan->planner, plan->put_forward, plan->config_hash, plan->summary, plan->record);
    sql_run(s,
            "DELETE FROM plans_records WHERE planner = $1 AND id != $3 AND id <="
            " (SELECT id FROM plans_records WHERE planner = $1 ORDER BY id DESC LIMIT 1 OFFSET $2)",
            "tll", plan->planner, keep, store_standing_plan(s, plan->planner));
}

int64_t store_latest_plan(store *s, const char *planner)
{
    return sql_integer(s, "SELECT max(id) FROM plans_records WHERE planner = coalesce($1, planner)",
                       "t", planner);
}

int64_t store_standing_plan(store *s, const char *planner)
{
    return sql_integer(s,
                       "SELECT max(id) FROM plans_records WHERE planner = $1 AND put_forward = 1",
                       "t", planner);
}

int64_t store_plan_config_hash(store *s, int64_t id)
{
    return sql_integer(s, "SELECT config_hash FROM plans_records WHERE id = $1", "l", id);
}

bool store_read_plan(store *s, int64_t id, buffer *out)
{
    return sql_get(s, "SELECT record FROM plans_records WHERE id = $1", "l>b", id, out);
}

json_t *store_plan_summaries(store *s, const char *planner, int64_t before, int64_t limit)
{
    return sql_documents(
        sql_query(s,
                  "SELECT summary FROM plans_records WHERE planner = $1 AND id < $2"
                  " ORDER BY id DESC LIMIT $3",
                  "tll", planner, before, limit));
}

void store_save_planned_loads(store *s, const char *pop, const char *loads)
{
    sql_run(s, "INSERT INTO plans_loads VALUES ($1, $2) ON CONFLICT (pop) DO UPDATE SET loads = $2",
            "tt", pop, loads);
}

json_t *store_planned_loads(store *s)
{
    json_t *all = json_object(), *loads;
    sql_rows rows = sql_query(s, "SELECT pop, loads FROM plans_loads", "");
    for (const char *pop; sql_next(&rows, "tj", &pop, &loads);)
        json_object_set_new_nocheck(all, pop, loads);
    return all;
}
