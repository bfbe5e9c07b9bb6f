#include "agent/settings.h"

#include <string.h>

#include "agent/state/disk.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

#define AT(field) offsetof(agent_settings, field)

enum { DAY_S = 86400 };

static const option_spec running_options[] = {
    {"input", OPTION_LIST, AT(inputs.names), "LOG", NULL,
     "A file, a glob in quotes, a FIFO, - for standard input, udp://HOST:PORT or unix://PATH for "
     "syslog, or kafka://HOST:PORT/TOPIC. May be repeated.",
     .letter = 'i'},
    {"output", OPTION_TEXT, AT(output.target), "URL_OR_DIR", NULL,
     "kafka://HOST:PORT/TOPIC, a collector's URL, or a directory.", .letter = 'o'},
    {"state-dir", OPTION_TEXT, AT(state_directory), "DIR", NULL,
     "Where this agent keeps its checkpoint and its spool. No other may share it."},
    {"config", OPTION_TEXT, AT(config), "FILE", NULL,
     "A YAML file whose keys are these options. SIGHUP reads it again.", .letter = 'c'},
    {"check", OPTION_FLAG, AT(check),
     .help = "Check the settings and that each log exists, and exit."},
    {"missing-ok", OPTION_FLAG, AT(missing_ok),
     .help = "With --check, only warn of a log that does not exist."},
    {"once", OPTION_FLAG, AT(once),
     .help = "Read to the end of the logs, deliver the snapshots, and exit."},
    {"version", OPTION_FLAG, AT(version), .help = "Print the version, and exit."},
    {NULL},
};

static const option_spec following_options[] = {
    {"from-start", OPTION_FLAG, AT(inputs.files.from_start),
     .help = "Read a log that has no checkpoint from its start, not from its end."},
    {"rotated", OPTION_LIST, AT(inputs.files.archives), "GLOB", NULL,
     "Where rotated logs go, if not beside the live one under its name with a number or a date."},
    {"rotate-wait", OPTION_DURATION, AT(inputs.files.rotate_wait_s), "DURATION", "30s",
     "How long a rotated or deleted file must be unchanged before it is closed.", 0, DAY_S},
    {"idle-flush", OPTION_DURATION, AT(idle_flush_s), "DURATION", "30s",
     "Ship what the open window has, once the logs have been idle for this long.", 0.1, DAY_S},
    {"checkpoint-every", OPTION_DURATION, AT(checkpoint_every_s), "DURATION", "1m",
     "The longest between checkpoints while lines come. Each window has one too.", 0.01, DAY_S},
    {NULL},
};

static const option_spec shipping_options[] = {
    {"spool-cap", OPTION_SIZE, AT(spool_cap_bytes), "SIZE", "256MiB",
     "Past this much that is undelivered, old windows are merged into longer ones.", 0x1p14,
     0x1p40},
    {"stop-timeout", OPTION_DURATION, AT(stop_timeout_s), "DURATION", "8s",
     "How long to go on delivering after SIGTERM. The rest waits in the spool.", 0, DAY_S},
    {"overdue-after", OPTION_DURATION, AT(overdue_after_s), "DURATION", "30s",
     "The output counts as down once a snapshot has waited this long, even with no error.", 0.1,
     DAY_S},
    {"token-file", OPTION_TEXT, AT(output.http.token_file), "FILE", NULL,
     "Holds the collector's token. Without it, $CACHEPRINT_TOKEN is the token."},
    {"ca-file", OPTION_TEXT, AT(output.http.ca_file), "FILE", NULL,
     "PEM certificates by which to trust an https:// collector, in place of the system's."},
    {NULL},
};

agent_settings *settings_new(void)
{
    agent_settings *s = mem_array(1, sizeof *s);
    s->inputs.kafka = s->output.kafka = &s->kafka;
    s->options = options_new();
    options_add(s->options, "Running", running_options, s);
    options_add(s->options, "Following logs", following_options, s);
    options_add(s->options, "Reading lines", log_options, &s->log);
    options_add(s->options, "Profiling", profile_options, &s->profile);
    options_add(s->options, "Profiling", model_agent_options, &s->profile.model);
    models_add_options(s->options, &s->profile);
    options_add(s->options, "Profiling", profile_label_options, &s->profile);
    options_add(s->options, "Shipping", shipping_options, s);
    options_add(s->options, "Sharing names", profile_name_options, &s->profile);
    options_add(s->options, "Kafka", kafka_options, &s->kafka);
    options_add(s->options, "/metrics and /healthz (--listen off for neither)", http_server_options,
                &s->listener);
    options_default(s->options, "window", "5m");
    options_default(s->options, "listen", "127.0.0.1:9381");
    options_default(s->options, "max-connections", "64");
    return s;
}

void settings_free(agent_settings *s)
{
    if (!s)
        return;
    log_parser_free(s->parser);
    options_free(s->options);
    free(s);
}

bool settings_read(agent_settings *s, int count, char *const *arguments, error *err)
{
    if (!options_parse(s->options, count, arguments, NULL, err))
        return false;
    if (s->config && !options_load(s->options, s->config, err))
        return false;
    const text_list *repeats = options_repeats(s->options);
    for (size_t i = 0; i < repeats->count; i++)
        notice_warn("%s", repeats->items[i]);
    char host[UV_MAXHOSTNAMESIZE];
    if (!s->profile.server && uv_os_gethostname(host, &(size_t){sizeof host}) == 0)
        options_default(s->options, "server", host);
    if (s->profile.popularity && !options_given(s->options, "popularity-every"))
        options_default(s->options, "popularity-every", "1d");
    return true;
}

bool settings_listen(const agent_settings *s)
{
    return strcmp(s->listener.listen, "off") != 0 &&
           (!s->once || options_given(s->options, "listen"));
}

static bool require(bool given, const char *name, const char *example, error *err)
{
    return given ||
           error_usage(err, "--%s is needed, as in --%s %s. --help says more", name, name, example);
}

/* The settings of a parser and a profiler are checked by making one of each. */
static bool check_profiling(agent_settings *s, error *err)
{
    s->profile.model.is_live = s->profile.finds_causes = true;
    if (!model_choice_read(&s->profile.model, &s->log, s->profile.server, err))
        return false;
    class_table *classes = class_table_new((size_t)s->log.max_classes);
    s->parser = log_parser_new("--format", &s->log, classes, NULL, NULL, NULL, err);
    profiler *p = s->parser ? profiler_new(&s->profile, classes, 1, NULL, NULL, err) : NULL;
    profiler_free(p);
    class_table_free(classes);
    return p;
}

bool settings_check(agent_settings *s, error *err)
{
    return require(s->inputs.names.count, "input", "/var/log/nginx/access.log", err) &&
           require(s->output.target && *s->output.target, "output", "http://127.0.0.1:9380", err) &&
           require(s->state_directory && *s->state_directory, "state-dir",
                   "/var/lib/cacheprint-agent", err) &&
           check_profiling(s, err) && inputs_check(&s->inputs, err) &&
           output_check(&s->output, err) && disk_check_directory(s->state_directory, err) &&
           (!settings_listen(s) || http_server_check(&s->listener, err));
}
