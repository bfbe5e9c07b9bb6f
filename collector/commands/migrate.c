#include "collector/commands/command.h"
#include "collector/store/store.h"
#include "core/base/notice.h"
#include "core/base/units.h"

static const option_spec options[] = {
    {"data-dir", OPTION_TEXT, offsetof(store_place, directory), "DIR", NULL,
     "The directory of a collector that is stopped. Its database stays as it is.", .local = true},
    {"store", OPTION_TEXT, offsetof(store_place, url), "URL", NULL,
     "An empty database: postgresql://USER@HOST/DATABASE. The password may come from $PGPASSWORD "
     "or $PGPASSFILE.",
     .local = true},
    {NULL},
};

static void on_table(void *total, const char *table, int64_t rows)
{
    *(double *)total += (double)rows;
    if (rows)
        notice_info("%s: %s copied and checked", table, units_count((double)rows).text);
}

static bool answer(const command_call *call, report *out, error *err)
{
    (void)out;
    const store_place *both = call->settings;
    if (!both->directory || !both->url)
        return error_usage(err, "migrate needs both ends. Give --data-dir DIR and --store URL");
    if (!store_check_url(both->url, err))
        return error_at(err, "--store");
    double rows = 0;
    store_move_progress progress = {on_table, &rows};
    if (!store_move(both, &progress, err))
        return false;
    if (progress.was_there)
        puts("This store was moved before, so nothing was done.");
    else
        printf("Moved %s rows. Start the collector with this --store.\n", units_count(rows).text);
    return true;
}

const command migrate_command = {
    "migrate",
    "--data-dir DIR --store URL",
    "Move a collector's SQLite database into PostgreSQL, whole and checked.",
    .options = options,
    .settings_bytes = sizeof(store_place),
    .answer = answer,
};
