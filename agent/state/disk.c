#include "agent/state/disk.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

bool disk_put(const char *directory, const char *name, const void *bytes, size_t length, error *err)
{
    AUTO_FREE char *path = mem_printf("%s/%s", directory, name);
    return file_write(path, FILE_STATE, bytes, length, err);
}

void disk_remove(const char *directory, const char *name)
{
    AUTO_FREE char *path = mem_printf("%s/%s", directory, name);
    if (unlink(path) == 0)
        file_sync_name(path);
}

void disk_rename(const char *directory, const char *from, const char *to)
{
    AUTO_FREE char *old = mem_printf("%s/%s", directory, from),
                   *new = mem_printf("%s/%s", directory, to);
    if (rename(old, new) == 0)
        file_sync_name(new);
}

bool disk_check_directory(const char *path, error *err)
{
    AUTO_FREE char *nearest = mem_text(path);
    struct stat status;
    int result;
    while ((result = stat(nearest, &status)) != 0 && errno == ENOENT && strcmp(nearest, ".") != 0) {
        char *parent = mem_text(dirname(nearest));
        free(nearest);
        nearest = parent;
    }
    if (result == 0 && !S_ISDIR(status.st_mode))
        errno = ENOTDIR;
    return (result == 0 && S_ISDIR(status.st_mode) && access(nearest, W_OK | X_OK) == 0) ||
           file_cannot_write(path, err);
}

bool disk_make_directory(const char *path, unsigned mode, error *err)
{
    AUTO_FREE char *parents = mem_text(path);
    for (char *slash = parents; *slash && (slash = strchr(slash + 1, '/')) && slash[1];) {
        *slash = '\0';
        mkdir(parents, 0777);
        *slash = '/';
    }
    if (mkdir(path, mode) != 0 && errno != EEXIST)
        return file_cannot_write(path, err);
    return disk_check_directory(path, err);
}
