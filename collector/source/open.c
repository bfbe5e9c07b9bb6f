#include "collector/source/open.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "collector/source/files.h"
#include "collector/source/foreign/foreign.h"
#include "collector/source/remote.h"
#include "collector/source/sink.h"
#include "core/base/mem.h"
#include "core/descriptor/codec.h"

enum { MOST_DEPTH = 8 };

static bool keep_or_close(file_feed *f, FILE *file, bool filled, const char *name, error *err)
{
    if (filled)
        return file_feed_add_stream(f, file, name, err);
    if (file)
        fclose(file);
    return false;
}

static bool ends_with(const char *text, const char *end)
{
    size_t length = strlen(text), end_length = strlen(end);
    return length >= end_length && strcmp(text + length - end_length, end) == 0;
}

bool operand_is_snapshots(const char *path)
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

static bool is_url(const char *operand)
{
    return strncmp(operand, "http://", 7) == 0 || strncmp(operand, "https://", 8) == 0;
}

bool operand_is_log(const char *operand)
{
    return !is_url(operand) && !is_directory(operand) && !operand_is_snapshots(operand) &&
           !foreign_is_file(operand);
}

static bool add_directory(file_feed *f, const char *path, int depth, size_t *found,
                          text_list *foreign, error *err)
{
    struct dirent **names;
    int count = scandir(path, &names, NULL, alphasort);
    if (count < 0)
        return error_set(err, "%s: %s. Check its permissions", path, strerror(errno));
    bool ok = true;
    for (int i = 0; i < count; i++) {
        char *child = mem_printf("%s/%s", path, names[i]->d_name);
        if (ok && names[i]->d_name[0] != '.') {
            if (is_directory(child)) {
                ok = depth == MOST_DEPTH || add_directory(f, child, depth + 1, found, foreign, err);
            } else if (ends_with(child, ".fd")) {
                ok = file_feed_add_path(f, child, err);
                ++*found;
            } else if (foreign_kind_of_name(child) != FOREIGN_UNKNOWN) {
                text_list_add(foreign, child);
                ++*found;
            }
        }
        free(child);
        free(names[i]);
    }
    free(names);
    return ok;
}

static bool add_operand(file_feed *f, const char *operand, const selection *which, text_list *logs,
                        text_list *foreign, error *err)
{
    if (is_url(operand)) {
        FILE *file = file_temporary(NULL, err);
        return keep_or_close(f, file, file && remote_fetch(operand, which, file, err), operand,
                             err);
    }
    if (is_directory(operand)) {
        size_t found = 0;
        return add_directory(f, operand, 0, &found, foreign, err) &&
               (found || error_set(err,
                                   "%s: no snapshot files (*.fd) in this directory. To read "
                                   "logs, name the files",
                                   operand));
    }
    bool is_foreign = foreign_is_file(operand);
    if (!is_foreign && operand_is_snapshots(operand))
        return file_feed_add_path(f, operand, err);
    text_list_add(is_foreign ? foreign : logs, operand);
    return true;
}

/* Tragen's and JEDI's files describe a class and not a date, so they join the other sources' time.
 */
static bool add_foreign(file_feed *f, const text_list *paths, const selection *which, error *err)
{
    span_times times;
    snapshot *s = foreign_snapshot(paths, file_feed_times(f, &times) ? &times : NULL, err);
    FILE *file = s ? file_temporary(NULL, err) : NULL;
    if (file) {
        snapshot named = *s;
        named.server = (char *)(which->server ? which->server : "");
        named.pop = (char *)(which->pop ? which->pop : "");
        sink_write(file, &named);
    }
    snapshot_free(s);
    return keep_or_close(f, file, file, paths->items[0], err);
}

feed *feed_open(const text_list *operands, const scan_settings *scan, const selection *which,
                error *err)
{
    scan_settings labelled = *scan;
    labelled.profile.pop = which->pop;
    labelled.profile.server = which->server;
    file_feed *f = file_feed_new(which);
    text_list logs = {0}, foreign = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < operands->count; i++)
        ok = add_operand(f, operands->items[i], which, &logs, &foreign, err);
    for (size_t i = 0, step = scan->logs_apart ? 1 : logs.count; ok && i < logs.count; i += step) {
        text_list stream = {logs.items + i, step};
        FILE *file = file_temporary(NULL, err);
        ok = keep_or_close(f, file, file && scan_logs(&stream, &labelled, sink_take, file, err),
                           stream.items[0], err);
    }
    ok = ok && (!foreign.count || add_foreign(f, &foreign, which, err));
    text_list_free(&foreign);
    text_list_free(&logs);
    if (ok)
        return file_feed_finish(f, err);
    file_feed_free(f);
    return NULL;
}
