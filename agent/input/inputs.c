#include "agent/input/inputs.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/tail/listing.h"
#include "core/base/mem.h"
#include "core/net/address.h"

/* NULL for a file or a glob. */
static const stream_input_kind *kind_of(const char *name)
{
    static const stream_input_kind *const kinds[] = {&topic_input, &syslog_input, &pipe_input};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (kinds[i]->matches(name))
            return kinds[i];
    return NULL;
}

static bool check_file(const char *name, error *err)
{
    struct stat status;
    if (!*name || strstr(name, "://"))
        return error_usage(err,
                           "--input: '%.*s' is not known. Give a path, a glob, -, "
                           "udp://HOST:PORT, unix://PATH or kafka://HOST:PORT/TOPIC",
                           address_shown_length(name), name);
    if (listing_looks_unreadable(name))
        return error_set(err, "%s: not a log that the agent can read. Give plain text, .gz or .zst",
                         name);
    bool exists = stat(name, &status) == 0;
    if (exists && !S_ISREG(status.st_mode))
        return error_set(err, "%s: not a file. Name the log, or give a glob such as '%s/*.log'",
                         name, name);
    if (exists ? access(name, R_OK) != 0 : errno == EACCES)
        return error_set(err, "%s: %s. Let the agent's user read it", name, strerror(errno));
    return true;
}

bool inputs_check(const inputs_settings *settings, error *err)
{
    for (size_t i = 0; i < settings->names.count; i++) {
        const char *name = settings->names.items[i];
        const stream_input_kind *kind = kind_of(name);
        if (text_list_find(&settings->names, name) < i)
            return error_usage(err, "--input: '%.200s' is given twice. Give it once", name);
        if (kind ? kind->check &&
                       !kind->check(&(stream_input_args){.name = name, .kafka = settings->kafka},
                                    err)
                 : !check_file(name, err))
            return false;
    }
    return true;
}

static bool wants_no_other(void *context, uint64_t inode)
{
    (void)context, (void)inode;
    return false;
}

/* A rotated file counts, as the live one may be about to be made again. */
static bool matches_a_file(const char *pattern)
{
    listing found = {wants_no_other};
    listing_add(&found, pattern, 0, false);
    bool any = found.count;
    listing_free(&found);
    return any;
}

bool inputs_check_present(const inputs_settings *settings, error *err)
{
    for (size_t i = 0; i < settings->names.count; i++) {
        const char *name = settings->names.items[i];
        if (!kind_of(name) && !matches_a_file(name))
            return error_set(err,
                             "--input: %s: no such file. Check the path, and that the server "
                             "writes this log. The other settings are good",
                             name);
    }
    return true;
}

void inputs_open(inputs *all, uv_loop_t *loop, intake *in, json_t *saved)
{
    json_t *streams = json_object_get(saved, "streams");
    *all = (inputs){loop, in, tail_open(loop, in, json_object_get(saved, "logs")),
                    .saved = streams ? json_copy(streams) : json_object()};
}

static void close_stream(stream_input *in)
{
    char *name = in->name;
    in->kind->close(in);
    free(name);
}

void inputs_close(inputs *all)
{
    for (size_t i = 0; i < all->stream_count; i++)
        close_stream(all->streams[i]);
    free(all->streams);
    tail_close(all->tail);
    json_decref(all->saved);
    *all = (inputs){0};
}

static void save_streams(const inputs *all)
{
    for (size_t i = 0; i < all->stream_count; i++) {
        const stream_input *in = all->streams[i];
        if (in->kind->save)
            json_object_set_new(all->saved, in->name, in->kind->save(in));
    }
}

static bool contains(stream_input *const *streams, size_t count, const stream_input *in)
{
    for (size_t i = 0; i < count; i++)
        if (streams[i] == in)
            return true;
    return false;
}

/* Closes the streams that are not in `kept`, and frees the array. */
static void close_all_but(stream_input **streams, size_t count, stream_input *const *kept,
                          size_t kept_count)
{
    for (size_t i = 0; i < count; i++)
        if (!contains(kept, kept_count, streams[i]))
            close_stream(streams[i]);
    free(streams);
}

static stream_input *find_or_open(const inputs *all, const stream_input_kind *kind,
                                  const char *name, const inputs_settings *settings, error *err)
{
    for (size_t i = 0; i < all->stream_count && !kind->reopens; i++)
        if (strcmp(all->streams[i]->name, name) == 0)
            return all->streams[i];
    stream_input_args args = {all->loop, all->intake, name, settings->kafka,
                              json_object_get(all->saved, name)};
    stream_input *in = kind->open(&args, err);
    if (in) {
        in->kind = kind;
        in->name = mem_text(name);
    }
    return in;
}

void inputs_add_trials(const inputs *all, const inputs_settings *next, kafka_trial *trial)
{
    for (size_t i = 0; i < all->stream_count; i++) {
        const stream_input *in = all->streams[i];
        if (in->kind->add_trial && text_list_find(&next->names, in->name) < next->names.count)
            in->kind->add_trial(in, next->kafka, trial);
    }
}

bool inputs_prepare(inputs *all, const inputs_settings *settings, error *err)
{
    all->prepared = mem_array(settings->names.count, sizeof *all->prepared);
    save_streams(all);
    for (size_t i = 0; i < settings->names.count; i++) {
        const char *name = settings->names.items[i];
        const stream_input_kind *kind = kind_of(name);
        if (!kind)
            continue;
        stream_input *in = find_or_open(all, kind, name, settings, err);
        if (!in)
            return false;
        all->prepared[all->prepared_count++] = in;
    }
    return true;
}

void inputs_switch(inputs *all, const inputs_settings *settings)
{
    close_all_but(all->streams, all->stream_count, all->prepared, all->prepared_count);
    all->streams = all->prepared;
    all->stream_count = all->prepared_count;
    all->prepared = NULL;
    all->prepared_count = 0;
    tail_settings files = settings->files;
    for (size_t i = 0; i < settings->names.count; i++)
        if (!kind_of(settings->names.items[i]))
            text_list_add(&files.logs, settings->names.items[i]);
    all->has_files = files.logs.count;
    tail_configure(all->tail, &files);
    text_list_free(&files.logs);
}

void inputs_abandon(inputs *all)
{
    close_all_but(all->prepared, all->prepared_count, all->streams, all->stream_count);
    all->prepared = NULL;
    all->prepared_count = 0;
}

bool inputs_read(inputs *all, uint64_t budget_ms)
{
    bool more = tail_read(all->tail, budget_ms);
    for (size_t i = 0; i < all->stream_count; i++)
        if (all->streams[i]->kind->poll)
            more |= all->streams[i]->kind->poll(all->streams[i]);
    return more;
}

bool inputs_have_open_stream(const inputs *all)
{
    for (size_t i = 0; i < all->stream_count; i++)
        if (!all->streams[i]->ended)
            return true;
    return false;
}

const char *inputs_endless(const inputs *all)
{
    for (size_t i = 0; i < all->stream_count; i++)
        if (all->streams[i]->endless)
            return all->streams[i]->name;
    return NULL;
}

json_t *inputs_save(const inputs *all)
{
    save_streams(all);
    return json_pack("{so so}", "logs", tail_save(all->tail), "streams", json_copy(all->saved));
}

void inputs_committed(inputs *all)
{
    for (size_t i = 0; i < all->stream_count; i++)
        if (all->streams[i]->kind->committed)
            all->streams[i]->kind->committed(all->streams[i]);
}

const char *inputs_trouble(const inputs *all)
{
    const char *trouble = all->tail ? tail_inspect(all->tail).trouble : NULL;
    for (size_t i = 0; !trouble && i < all->stream_count; i++)
        if (all->streams[i]->kind->trouble)
            trouble = all->streams[i]->kind->trouble(all->streams[i]);
    return trouble;
}
