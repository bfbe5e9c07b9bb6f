#include "collector/source/open.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "collector/source/files.h"
#include "collector/source/foreign/foreign.h"
#include "core/base/mem.h"
#include "core/descriptor/codec.h"
#include "core/net/http_client.h"

enum { MOST_DEPTH = 8 };

static bool ends_with(const char *text, const char *end)
{
    size_t length = strlen(text), end_length = strlen(end);
    return length >= end_length && strcmp(text + length - end_length, end) == 0;
}

static bool is_snapshot_file(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    char first[CODEC_SNIFF_BYTES];
    FILE *file = fopen(path, "rbe");
    size_t got = file ? fread(first, 1, sizeof first, file) : 0;
    if (file)
        fclose(file);
    /* By its name too, so that one whose start is damaged is reported as that. */
    return codec_sniff(first, got) || ends_with(path, ".fd");
}

static bool is_directory(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

operand_kind operand_kind_of(const char *operand)
{
    if (strncmp(operand, "http://", 7) == 0 || strncmp(operand, "https://", 8) == 0)
        return OPERAND_URL;
    return is_directory(operand)       ? OPERAND_DIRECTORY
           : foreign_is_file(operand)  ? OPERAND_FOREIGN
           : is_snapshot_file(operand) ? OPERAND_SNAPSHOTS
                                       : OPERAND_LOG;
}

bool operand_is_log(const char *operand)
{
    return operand_kind_of(operand) == OPERAND_LOG;
}

/* Adds the paths of the snapshot and descriptor files under a directory. */
static bool list_directory(const char *path, int depth, text_list *found, error *err)
{
    struct dirent **names;
    int count = scandir(path, &names, NULL, alphasort);
    if (count < 0)
        return error_set(err, "%s: %s. Check its permissions", path, strerror(errno));
    bool ok = true;
    for (int i = 0; i < count; i++) {
        AUTO_FREE char *child = mem_printf("%s/%s", path, names[i]->d_name);
        bool wanted = ok && names[i]->d_name[0] != '.';
        if (wanted && is_directory(child))
            ok = depth == MOST_DEPTH || list_directory(child, depth + 1, found, err);
        else if (wanted &&
                 (ends_with(child, ".fd") || foreign_kind_of_name(child) != FOREIGN_UNKNOWN))
            text_list_add(found, child);
        free(names[i]);
    }
    free(names);
    return ok;
}

static bool add_directory(file_feed *f, const char *path, text_list *foreign, error *err)
{
    AUTO(text_list) found = {0};
    bool ok = list_directory(path, 0, &found, err);
    if (ok && !found.count)
        ok = error_set(
            err, "%s: no snapshot files (*.fd) in this directory. To read logs, name the files",
            path);
    for (size_t i = 0; ok && i < found.count; i++)
        if (ends_with(found.items[i], ".fd"))
            ok = file_feed_add_path(f, found.items[i], err);
        else
            text_list_add(foreign, found.items[i]);
    return ok;
}

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

static bool add_collector(file_feed *f, const char *url, const selection *which, error *err)
{
    if (strchr(url, '?'))
        return error_usage(err, "a collector's URL has no query. Select with --pop, --server, "
                                "--since, --until and --last");
    AUTO(buffer) full = {0};
    http_client_route_url(&full, url, "/v1/snapshots");
    buffer_printf(&full, "?by-server=%d", which->by_server);
    http_client_add_parameter(&full, "pop", which->pop);
    http_client_add_parameter(&full, "server", which->server);
    if (selection_length_s(which))
        buffer_printf(&full, "&last=%.6f", selection_length_s(which));
    else if (which->since_s)
        buffer_printf(&full, "&since=%.6f", which->since_s);
    if (which->until_s)
        buffer_printf(&full, "&until=%.6f", which->until_s);
    http_client_settings settings = {variable("CACHEPRINT_TOKEN_FILE"),
                                     variable("CACHEPRINT_CA_FILE")};
    FILE *out = file_feed_open_temporary(f, url, err);
    bool ok = out && http_client_get(full.data, &settings, out, err);
    char head[64];
    ssize_t got = ok && fflush(out) == 0 ? pread(fileno(out), head, sizeof head, 0) : 0;
    if (got > 0 && !codec_sniff(head, (size_t)got))
        return error_set(err, "%s: the answer is not snapshots. Give the URL of a collector",
                         strchr(url, '@') ? strrchr(url, '@') + 1 : url); /* not the password */
    return ok && file_feed_add_download(f, err);
}

/* Tragen's and JEDI's files have no date, so they are given the time of the other sources. */
static bool add_foreign(file_feed *f, const text_list *paths, const selection *which, error *err)
{
    span_times times;
    AUTO(snapshot) *s = foreign_snapshot(paths, file_feed_times(f, &times) ? &times : NULL, err);
    FILE *file = s ? file_feed_open_temporary(f, paths->items[0], err) : NULL;
    if (file) {
        snapshot named = *s;
        named.server = (char *)(which->server ? which->server : "");
        named.pop = (char *)(which->pop ? which->pop : "");
        sink_write(file, &named);
    }
    return file && file_feed_add_temporary(f, err);
}

feed *feed_open(const text_list *operands, const scan_settings *scan, const selection *which,
                error *err)
{
    scan_settings labelled = *scan;
    labelled.profile.pop = which->pop;
    labelled.profile.server = which->server;
    file_feed *f = file_feed_new(*which);
    AUTO(text_list) logs = {0}, foreign = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < operands->count; i++) {
        const char *operand = operands->items[i];
        operand_kind kind = operand_kind_of(operand);
        if (kind == OPERAND_URL)
            ok = add_collector(f, operand, which, err);
        else if (kind == OPERAND_DIRECTORY)
            ok = add_directory(f, operand, &foreign, err);
        else if (kind == OPERAND_SNAPSHOTS)
            ok = file_feed_add_path(f, operand, err);
        else
            text_list_add(kind == OPERAND_FOREIGN ? &foreign : &logs, operand);
    }
    for (size_t i = 0, step = scan->logs_apart ? 1 : logs.count; ok && i < logs.count; i += step) {
        text_list stream = {logs.items + i, step};
        scan_sink sink = {file_feed_open_temporary(f, stream.items[0], err)};
        ok = sink.file && scan_logs(&stream, &labelled, &sink, err) &&
             file_feed_add_temporary(f, err);
    }
    ok = ok && (!foreign.count || add_foreign(f, &foreign, which, err));
    return file_feed_finish(f, ok, err);
}
