/* The options of `collect`, and the list of its modules. */
#include "collector/service/service.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

extern const service_module drift_module, fleet_module, health_module, inputs_module, leader_module,
    outbox_module, plans_module, posts_module, publish_module, questions_module, maintenance_module,
    web_module;

const service_module *const service_modules[] = {
    &drift_module,       &fleet_module, &health_module, &inputs_module,  &leader_module,
    &outbox_module,      &plans_module, &posts_module,  &publish_module, &questions_module,
    &maintenance_module, &web_module,   NULL,
};

static_assert(COUNT_OF(service_modules) <= SERVICE_MAX_MODULES, "too many modules");

#define AT(field) offsetof(service_settings, field)
#define CENTURY_S (36500.0 * DAY_S)

static const option_spec main_options[] = {
    {"data-dir", OPTION_TEXT, AT(place.directory), "DIR", NULL,
     "Where the database is kept. It is made if need be. With --store it holds only scratch files, "
     "and may be left out.",
     .local = true},
    {"store", OPTION_TEXT, AT(place.url), "URL", NULL,
     "Keep the data in PostgreSQL, where any number of collectors can share it: "
     "postgresql://USER@HOST/DATABASE. The password may come from $PGPASSWORD or $PGPASSFILE.",
     .local = true},
    {"input", OPTION_LIST, AT(inputs), "URL_OR_DIR", NULL,
     "Read snapshots from kafka://HOST:PORT/TOPIC, or from the .fd files of a directory. Posts are "
     "always taken.",
     .local = true},
    {"merge-delay", OPTION_DURATION, AT(merge_delay_s), "DURATION", "10s",
     "How long a window's merge waits for servers that the window before it had.", 0, HOUR_S},
    {"check", OPTION_FLAG, AT(check), .help = "Check the flags and the config file, and exit."},
    {NULL},
};

static const option_spec sharing_options[] = {
    {"group", OPTION_TEXT, AT(group), "NAME", NULL,
     "The Kafka consumer group, whose collectors share the POPs. By default cacheprint.TOPIC."},
    {"publish", OPTION_TEXT, AT(publish), "URL", NULL,
     "Send each POP's merges to a central collector: its Kafka topic, or its http(s):// URL."},
    {"publish-token-file", OPTION_TEXT, AT(publishing.token_file), "FILE", NULL,
     "Holds the central collector's token. Without it, $CACHEPRINT_TOKEN is sent.", .local = true},
    {"publish-ca-file", OPTION_TEXT, AT(publishing.ca_file), "FILE", NULL,
     "Certificates to trust for an https:// --publish, in place of the system's.", .local = true},
    {"catch-up", OPTION_CHOICE, AT(catch_up), "auto|always|never", "auto",
     "What to do when the Kafka group is ahead of this store. always reads all that the store "
     "lacks, "
     "and never skips it. auto reads it, but a new store without --publish starts where the group "
     "is."},
    {NULL},
};

static const option_spec retention_options[] = {
    {"keep-whole", OPTION_DURATION, AT(retention.keep_whole_s), "DURATION", "1h",
     "Snapshots older than this are thinned to a quarter of their size. Totals stay exact.", 0,
     CENTURY_S},
    {"keep-windows", OPTION_DURATION, AT(retention.keep_windows_s), "DURATION", "2d",
     "Windows older than this are rolled up into hours.", 0, CENTURY_S},
    {"keep-hours", OPTION_DURATION, AT(retention.keep_hours_s), "DURATION", "15d",
     "Hours older than this are rolled up into days.", 14 * DAY_S, CENTURY_S},
    {"retention", OPTION_DURATION, AT(retention.retention_s), "DURATION", "400d",
     "Anything older than this is deleted. Age counts back from the fleet's newest data.", HOUR_S,
     CENTURY_S},
    {"grace", OPTION_DURATION, AT(retention.grace_s), "DURATION", "15m",
     "However old a window is, it is left as it is for this long after its last snapshot came.", 0,
     CENTURY_S},
    {"max-store-size", OPTION_SIZE, AT(retention.max_store_bytes), "SIZE", NULL,
     "Past this size, the oldest windows are deleted early. For SQLite only.", 1 << 20, 1e18},
    {NULL},
};

static const option_spec limit_options[] = {
    {"max-body-size", OPTION_SIZE, AT(http.max_body_bytes), "SIZE", "64MiB",
     "The largest body of a POST.", 1 << 10, 1 << 30},
    {"max-snapshot-size", OPTION_SIZE, AT(max_snapshot_bytes), "SIZE", "16MiB",
     "A larger snapshot is set aside.", 1 << 10, CODEC_MAX_FRAME_BYTES},
    {"max-query-size", OPTION_SIZE, AT(max_query_bytes), "SIZE", "1GiB",
     "A query that would read more snapshots than this is refused.", 1 << 10, 1e15},
    {"query-timeout", OPTION_DURATION, AT(query_timeout_s), "DURATION", "60s",
     "A query is stopped after this long.", 0.001, DAY_S},
    {NULL},
};

void service_add_options(option_set *set, service_settings *settings)
{
    options_add(set, "Options", main_options, settings);
    options_add(set, "Serving", http_server_options, &settings->http);
    options_add(set, "Serving", limit_options, settings);
    options_default(set, "listen", "127.0.0.1:9380");
    options_add(set, "Retention", retention_options, settings);
    options_add(set, "Past one machine", sharing_options, settings);
    options_add(set, "Kafka", kafka_options, &settings->kafka);
    size_t used = 0;
    for (size_t i = 0; service_modules[i]; i++) {
        const service_module *m = service_modules[i];
        settings->modules[i] = settings->room + used;
        used += (m->settings_bytes / sizeof(max_align_t) + 1) * sizeof(max_align_t);
        assert(used <= sizeof settings->room);
        if (m->options)
            options_add(set, m->title ? m->title : m->name, m->options, settings->modules[i]);
    }
}

static bool check_data_dir(const char *path, error *err)
{
    struct stat info;
    if (!path || !*path)
        return error_usage(err, "collect needs a place for its database. Give --data-dir DIR");
    if (strncmp(path, "postgres", 8) == 0 && strstr(path, "://"))
        return error_usage(err, "--data-dir takes a directory. Give a database's URL to --store");
    if (stat(path, &info) != 0 && errno == ENOENT)
        return true;
    char *inside = mem_printf("%s/.", path);
    bool usable = access(inside, W_OK | X_OK) == 0 ||
                  error_usage(err, "--data-dir: %s: %s. Give a directory that can be written to",
                              path, strerror(errno));
    free(inside);
    return usable;
}

static bool check_place(const store_place *place, error *err)
{
    if (place->url && !store_check_url(place->url, err))
        return error_at(err, "--store");
    return (place->url && !place->directory) || check_data_dir(place->directory, err);
}

bool service_check_settings(service_settings *settings, error *err)
{
    bool ok = check_place(&settings->place, err) && http_server_check(&settings->http, err);
    if (ok && settings->place.url && settings->retention.max_store_bytes)
        ok = error_usage(err, "--max-store-size is for SQLite: PostgreSQL frees space too late to "
                              "keep to a limit. Set --retention instead");
    if (ok && settings->retention.keep_windows_s > settings->retention.keep_hours_s)
        ok = error_usage(err, "--keep-windows is longer than --keep-hours. Raise --keep-hours too");
    ok = ok && service_check_inputs(settings, err) && service_check_publishing(settings, err);
    for (size_t i = 0; ok && service_modules[i]; i++)
        ok = !service_modules[i]->check ||
             service_modules[i]->check(settings->modules[i], &settings->kafka, err);
    return ok || error_usage(err, "%s", err->text);
}

void service_clear_settings(service_settings *settings)
{
    for (size_t i = 0; service_modules[i]; i++)
        if (service_modules[i]->clear)
            service_modules[i]->clear(settings->modules[i]);
}
