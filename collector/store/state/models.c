#include "collector/store/state/models.h"

#include "collector/store/sql.h"
#include "core/model/miniature/label.h"

void store_note_model(store *s, int64_t server_id, const snapshot *head)
{
    model_label label;
    if (head->revision || !model_label_parse(head->model, &label))
        return;
    sql_run(s,
            "INSERT INTO models_periods VALUES ($1, $2, $3, $4) ON CONFLICT (server_id, since_s)"
            " DO UPDATE SET until_s = $3, label = $4 WHERE models_periods.until_s <= $3",
            "lllt", server_id, label.since_s, head->window_start_s + head->window_s, head->model);
}

bool store_each_model(store *s, const selection *which, bool changed, store_model_fn *on_model,
                      void *context, error *err)
{
    sql_rows rows =
        sql_query(s,
                  "SELECT v.pop, v.name, label FROM servers v JOIN models_periods"
                  " ON server_id = v.id WHERE" OF_SERVERS "AND since_s < $4 AND until_s > $3"
                  " AND ($5 = 0 OR label LIKE '%\"change\":%') ORDER BY until_s",
                  "qi", which, changed);
    for (const char *pop, *server, *label; sql_next(&rows, "ttt", &pop, &server, &label);)
        on_model(context, pop, server, label);
    return store_ok(s, err);
}

void store_expire_models(store *s, double before_s)
{
    sql_run(s,
            "DELETE FROM models_periods WHERE server_id NOT IN (SELECT id FROM servers) OR"
            " (until_s < $1 AND NOT EXISTS (SELECT 1 FROM snapshots WHERE start_s < "
            "models_periods.until_s"
            "  AND snapshots.server_id = models_periods.server_id))",
            "d", before_s);
}
