#include "collector/demo/fleet.h"

#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "collector/demo/process.h"
#include "core/base/buffer.h"
#include "core/base/file.h"
#include "core/base/mem.h"
#include "core/net/http_client.h"

enum { POLL_US = 20000, OPENING_S = 180, MAX_LOG_BYTES = 1 << 24 };

struct fleet {
    char *directory, *url;
    text_list paths;
    process collector;
};

static volatile sig_atomic_t interrupted;

static void note_signal(int number)
{
    (void)number;
    interrupted = 1;
}

static const char *path_of(fleet *f, const char *name, const char *ending)
{
    AUTO_FREE char *path = mem_printf("%s/%s%s", f->directory, name, ending);
    size_t index = text_list_intern(&f->paths, path);
    return f->paths.items[index];
}

static void add_words(text_list *list, const char *const *words)
{
    for (; *words; words++)
        text_list_add(list, *words);
}

#define ADD_WORDS(list, ...) add_words(list, (const char *const[]){__VA_ARGS__, NULL})

/* Fails with what the program `name` said. */
static bool fail_with_output(fleet *f, const char *name, error *err)
{
    if (interrupted)
        return error_set(err, "interrupted");
    AUTO(buffer) said = {0};
    if (buffer_read_file(&said, path_of(f, name, ".out"), MAX_LOG_BYTES, err))
        error_set(err, "%s failed:\n%.*s", name, said.length ? (int)said.length - 1 : 0,
                  said.length ? said.data : "");
    return false;
}

/* A pause between two looks at the collector. False if there is no point in looking again. */
static bool pause_briefly(fleet *f, error *err)
{
    usleep(POLL_US);
    return (!interrupted && !process_has_ended(&f->collector)) ||
           fail_with_output(f, "collector", err);
}

/* Waits for `text` and a line's end in the collector's log, and returns what is between them. */
static char *await_line(fleet *f, const char *text, error *err)
{
    char *rest = NULL;
    while (!rest && pause_briefly(f, err)) {
        AUTO(buffer) said = {0};
        buffer_read_file(&said, path_of(f, "collector", ".out"), MAX_LOG_BYTES, err);
        const char *start = said.length ? strstr(said.data, text) : NULL;
        const char *end = start ? strchr(start += strlen(text), '\n') : NULL;
        rest = end ? mem_printf("%.*s", (int)(end - start), start) : NULL;
    }
    return rest;
}

static bool start_collector(fleet *f, const char *listen, error *err)
{
    const char *config = fleet_write(f, "collector.yaml", "{}\n", err);
    if (!config)
        return false;
    /* A week of logs comes in seconds, so an agent that waits for the CPU is days late. */
    AUTO(text_list) words = {0};
    ADD_WORDS(&words, "cacheprint", "collect", "--data-dir", path_of(f, "store", ""), "--listen",
              listen, "--merge-delay", "2s", "--alert-patience", "1h", "-c", config);
    process_streams streams = {.log_path = path_of(f, "collector", ".out")};
    if (process_start(&f->collector, &words, streams, err))
        f->url = await_line(f, "listening on ", err);
    return f->url != NULL;
}

fleet *fleet_start(const char *listen, error *err)
{
    const char *scratch = getenv("TMPDIR");
    char *directory = mem_printf("%s/cacheprint-demo-XXXXXX", scratch ? scratch : "/tmp");
    if (!mkdtemp(directory)) {
        error_set(err, "%s: %s. Set TMPDIR to a directory that can be written", directory,
                  strerror(errno));
        free(directory);
        return NULL;
    }
    signal(SIGINT, note_signal);
    signal(SIGTERM, note_signal);
    signal(SIGPIPE, SIG_IGN);
    fleet *f = MEM_NEW(fleet, .directory = directory);
    if (start_collector(f, listen, err))
        return f;
    fleet_free(f);
    return NULL;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

void fleet_free(fleet *f)
{
    if (!f)
        return;
    process_stop(&f->collector);
    nftw(f->directory, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    text_list_free(&f->paths);
    MEM_FREE(f->directory, f->url, f);
}

const char *fleet_url(const fleet *f)
{
    return f->url;
}

static text_list agent_words(fleet *f, const char *pop, const char *server)
{
    text_list words = {0};
    ADD_WORDS(&words, "cacheprint-agent", "--output", f->url, "--state-dir", path_of(f, server, ""),
              "--pop", pop, "--server", server, "--window", "1h", "--listen", "off", "--once");
    return words;
}

static bool run_agents(fleet *f, const network_pop *pop, network_span span, const char *memory,
                       error *err)
{
    process agents[NETWORK_SERVERS] = {0};
    FILE *logs[NETWORK_SERVERS];
    char names[NETWORK_SERVERS][32], size[32];
    snprintf(size, sizeof size, "%.0f", pop->cache_bytes);
    bool started = true;
    for (int i = 0; started && i < NETWORK_SERVERS; i++) {
        snprintf(names[i], sizeof names[i], "%s%d", pop->name, i + 1);
        AUTO(text_list) words = agent_words(f, pop->name, names[i]);
        ADD_WORDS(&words, "--input", "-", "--cache-size", size, "--memory", memory, "--sample-size",
                  "150");
        process_streams streams = {true, path_of(f, names[i], ".out")};
        started = process_start(&agents[i], &words, streams, err);
        logs[i] = agents[i].input;
    }
    bool ok =
        started && (network_write_logs(pop, span, logs) || fail_with_output(f, names[0], err));
    for (int i = 0; i < NETWORK_SERVERS; i++)
        if ((!process_wait(&agents[i]) || interrupted) && started)
            ok = fail_with_output(f, names[i], err);
    return ok;
}

/* The collector waits only for the servers that it has heard of. So each first sends a few minutes,
 * or one might have days judged for drift before another's first snapshot came. */
bool fleet_run_pop(fleet *f, const network_pop *pop, network_span span, const char *memory,
                   error *err)
{
    network_span opening = span;
    opening.until_s = span.logged_from_s = span.from_s + OPENING_S;
    return run_agents(f, pop, opening, memory, err) && run_agents(f, pop, span, memory, err);
}

bool fleet_run_agent(fleet *f, const char *pop, const text_list *flags, error *err)
{
    AUTO(text_list) words = agent_words(f, pop, "agent");
    for (size_t i = 0; i < flags->count; i++)
        text_list_add(&words, flags->items[i]);
    process agent;
    return process_start(&agent, &words, (process_streams){0}, err) &&
           (process_wait(&agent) || error_set(err, "the agent could not read the log"));
}

json_t *fleet_get(fleet *f, const char *path, error *err)
{
    AUTO_FREE char *url = mem_printf("%s%s", f->url, path), *body = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&body, &length);
    bool ok = out && http_client_get(url, &(http_client_settings){0}, out, err);
    if (out)
        fclose(out);
    json_t *answer = ok ? json_loadb(body, length, 0, NULL) : NULL;
    if (!out || (ok && !answer))
        error_set(err, "%s: the answer cannot be read", url);
    return answer;
}

bool fleet_settle(fleet *f, const char *part, error *err)
{
    while (pause_briefly(f, err)) {
        json_auto_t *status = fleet_get(f, "/v1/status", err);
        if (!status || json_is_true(json_object_get(json_object_get(status, part), "settled")))
            return status != NULL;
    }
    return false;
}

bool fleet_await_run(fleet *f, const char *planner, error *err)
{
    AUTO_FREE char *path = mem_printf("/v1/plans/%s/history", planner);
    size_t runs = 0;
    for (json_t *history; !runs && pause_briefly(f, err) && (history = fleet_get(f, path, err));
         json_decref(history))
        runs = json_array_size(json_object_get(history, "runs"));
    return runs > 0;
}

const char *fleet_write(fleet *f, const char *name, const char *content, error *err)
{
    const char *path = path_of(f, name, "");
    return file_write(path, FILE_OUTPUT, content, strlen(content), err) ? path : NULL;
}

bool fleet_configure(fleet *f, const char *yaml, error *err)
{
    if (!fleet_write(f, "collector.yaml", yaml, err))
        return false;
    kill(f->collector.id, SIGHUP);
    AUTO_FREE char *rest = await_line(f, "reloaded", err);
    return rest != NULL;
}

bool fleet_show(fleet *f, const char *const *words, error *err)
{
    AUTO(text_list) all = {0};
    ADD_WORDS(&all, "cacheprint");
    add_words(&all, words);
    size_t skipped = strlen(f->directory);
    printf("$");
    for (size_t i = 0; i < all.count; i++) {
        bool own = strncmp(all.items[i], f->directory, skipped) == 0;
        printf(" %s", all.items[i] + (own ? skipped + 1 : 0));
    }
    printf("\n\n");
    process command;
    return process_start(&command, &all, (process_streams){0}, err) &&
           (process_wait(&command) || error_set(err, "%s failed", words[0]));
}

bool fleet_serve(fleet *f, error *err)
{
    fflush(stdout);
    while (pause_briefly(f, err))
        ;
    return interrupted;
}
