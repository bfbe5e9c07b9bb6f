#include "core/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

bool file_cannot_write(const char *path, error *err)
{
    bool full = errno == ENOSPC || errno == EDQUOT || errno == EFBIG;
    return error_set(err, "%s: cannot write: %s. %s", path, strerror(errno),
                     full ? "Make room on that disk"
                          : "Name a place in a directory that exists and can be written");
}

bool file_sync_name(const char *path)
{
    AUTO_FREE char *copy = mem_text(path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = fd >= 0 && fsync(fd) == 0;
    if (fd >= 0)
        close(fd);
    return ok;
}

static FILE *open_draft(file_draft *d)
{
    const char *path = d->path, *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    struct stat status;
    if (d->kind == FILE_BACKUP) {
        /* "./" keeps SQLite from reading a name such as file:x as a URI. */
        d->draft_path = mem_printf("%s%s.partial-XXXXXX", *path == '/' ? "" : "./", path);
        int fd = mkostemp(d->draft_path, O_CLOEXEC);
        return fd < 0 ? NULL : fdopen(fd, "wb");
    }
    if (d->kind == FILE_STATE)
        d->draft_path = mem_printf("%.*s.%s.tmp", (int)(name - path), path, name);
    else if (strcmp(path, "-") == 0)
        return stdout;
    else if (d->kind == FILE_OUTPUT && (lstat(path, &status) != 0 || S_ISREG(status.st_mode)))
        d->draft_path = mem_printf("%s.%d.part", path, (int)getpid());
    return fopen(d->draft_path ? d->draft_path : path, "wbe");
}

bool file_draft_open(file_draft *d, const char *path, file_kind kind, error *err)
{
    *d = (file_draft){.kind = kind, .path = mem_text(path)};
    d->file = open_draft(d);
    if (d->file)
        return true;
    file_cannot_write(path, err);
    free(d->path);
    free(d->draft_path);
    return false;
}

bool file_draft_close(file_draft *d, bool keep, error *err)
{
    bool durable = keep && (d->kind == FILE_STATE || d->kind == FILE_BACKUP);
    bool ok = fflush(d->file) == 0 && !ferror(d->file) && (!durable || fsync(fileno(d->file)) == 0);
    if (d->file != stdout)
        ok &= fclose(d->file) == 0;
    ok = ok && keep && (!d->draft_path || rename(d->draft_path, d->path) == 0);
    /* The new file is already in place, so a failure of this must not be reported as the old one's
     * being kept. Some file systems cannot sync a directory at all. */
    if (ok && durable)
        file_sync_name(d->path);
    if (keep && !ok)
        file_cannot_write(d->path, err);
    if (!ok && d->draft_path)
        unlink(d->draft_path);
    free(d->path);
    free(d->draft_path);
    return ok;
}

bool file_write(const char *path, file_kind kind, const void *bytes, size_t length, error *err)
{
    file_draft d;
    if (!file_draft_open(&d, path, kind, err))
        return false;
    if (length)
        fwrite(bytes, 1, length, d.file);
    return file_draft_close(&d, true, err);
}

FILE *file_temporary(const char *directory, error *err)
{
    const char *cure = directory ? "Check its disk and permissions"
                                 : "Set TMPDIR to a directory that can be written";
    directory = directory ? directory : getenv("TMPDIR");
    directory = directory && *directory ? directory : "/tmp";
    AUTO_FREE char *path = mem_printf("%s/cacheprint-XXXXXX", directory);
    int fd = mkostemp(path, O_CLOEXEC);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w+b");
    if (!file)
        error_set(err, "%s: cannot make a temporary file: %s. %s", directory, strerror(errno),
                  cure);
    if (fd >= 0)
        unlink(path);
    return file;
}
