#include "agent/state/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

static bool explain(const char *path, error *err)
{
    bool full = errno == ENOSPC || errno == EDQUOT || errno == EFBIG;
    return error_set(err, "%s: %s. %s", path, strerror(errno),
                     full ? "Make room on that disk" : "Name a directory that this user may write");
}

static void sync_directory(const char *path)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
}

static void end_draft(disk_draft *d)
{
    free(d->path);
    free(d->draft_path);
}

bool disk_begin(disk_draft *d, const char *directory, const char *name, error *err)
{
    *d = (disk_draft){NULL, mem_printf("%s/%s", directory, name),
                      mem_printf("%s/.%s.tmp", directory, name), directory};
    d->stream = fopen(d->draft_path, "wbe");
    if (d->stream)
        return true;
    explain(d->path, err);
    end_draft(d);
    return false;
}

bool disk_commit(disk_draft *d, error *err)
{
    bool ok = (fflush(d->stream) == 0 && !ferror(d->stream) && fsync(fileno(d->stream)) == 0 &&
               rename(d->draft_path, d->path) == 0) ||
              explain(d->path, err);
    fclose(d->stream);
    if (ok)
        sync_directory(d->directory);
    else
        unlink(d->draft_path);
    end_draft(d);
    return ok;
}

bool disk_put(const char *directory, const char *name, const void *bytes, size_t length, error *err)
{
    disk_draft d;
    if (!disk_begin(&d, directory, name, err))
        return false;
    fwrite(bytes, 1, length, d.stream);
    return disk_commit(&d, err);
}

void disk_remove(const char *directory, const char *name)
{
    char *path = mem_printf("%s/%s", directory, name);
    if (unlink(path) == 0)
        sync_directory(directory);
    free(path);
}

void disk_rename(const char *directory, const char *from, const char *to)
{
    char *old = mem_printf("%s/%s", directory, from), *new = mem_printf("%s/%s", directory, to);
    if (rename(old, new) == 0)
        sync_directory(directory);
    free(old);
    free(new);
}

bool disk_check_directory(const char *path, error *err)
{
    char *nearest = mem_text(path);
    struct stat status;
    int result;
    while ((result = stat(nearest, &status)) != 0 && errno == ENOENT && strcmp(nearest, ".") != 0) {
        char *parent = mem_text(dirname(nearest));
        free(nearest);
        nearest = parent;
    }
    if (result == 0 && !S_ISDIR(status.st_mode))
        errno = ENOTDIR;
    bool ok = (result == 0 && S_ISDIR(status.st_mode) && access(nearest, W_OK | X_OK) == 0) ||
              explain(path, err);
    free(nearest);
    return ok;
}

bool disk_make_directory(const char *path, unsigned mode, error *err)
{
    char *parents = mem_text(path);
    for (char *slash = parents; *slash && (slash = strchr(slash + 1, '/')) && slash[1];) {
        *slash = '\0';
        mkdir(parents, 0777);
        *slash = '/';
    }
    free(parents);
    if (mkdir(path, mode) != 0 && errno != EEXIST)
        return explain(path, err);
    return disk_check_directory(path, err);
}
