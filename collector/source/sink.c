#include "collector/source/sink.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/descriptor/codec.h"

void sink_write(FILE *file, const snapshot *s)
{
    buffer frame = {0};
    codec_encode(s, CODEC_FINE, &frame);
    fwrite(frame.data, 1, frame.length, file);
    buffer_free(&frame);
}

void sink_take(void *file, snapshot *s)
{
    sink_write(file, s);
    snapshot_free(s);
}

static bool cannot_write(const char *path, error *err)
{
    return error_set(err,
                     "%s: cannot write: %s. Name a file in a directory that exists and has room",
                     path, strerror(errno));
}

bool sink_open(sink *out, const char *path, error *err)
{
    struct stat status;
    *out = (sink){stdout, path};
    if (strcmp(path, "-") == 0)
        return true;
    if (lstat(path, &status) != 0 || S_ISREG(status.st_mode))
        out->draft_path = mem_printf("%s.%d.part", path, (int)getpid());
    out->file = fopen(out->draft_path ? out->draft_path : path, "wbe");
    if (out->file)
        return true;
    cannot_write(path, err);
    free(out->draft_path);
    return false;
}

bool sink_close(sink *out, bool keep, error *err)
{
    bool written = fflush(out->file) == 0 && !ferror(out->file);
    if (out->file != stdout)
        written &= fclose(out->file) == 0;
    if (keep && (!written || (out->draft_path && rename(out->draft_path, out->path) != 0)))
        keep = cannot_write(out->path, err);
    if (!keep && out->draft_path)
        unlink(out->draft_path);
    free(out->draft_path);
    return keep;
}

bool sink_would_replace(const char *path, const char *other)
{
    struct stat first, second;
    return stat(path, &first) == 0 && stat(other, &second) == 0 && S_ISREG(first.st_mode) &&
           first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

FILE *sink_temporary(error *err)
{
    const char *directory = getenv("TMPDIR");
    directory = directory && *directory ? directory : "/tmp";
    char *path = mem_printf("%s/cacheprint-XXXXXX", directory);
    int descriptor_number = mkostemp(path, O_CLOEXEC);
    FILE *file = descriptor_number < 0 ? NULL : fdopen(descriptor_number, "w+b");
    if (file)
        unlink(path);
    else
        error_set(err,
                  "%s: cannot make a temporary file: %s. Set TMPDIR to a directory that can be "
                  "written",
                  directory, strerror(errno));
    free(path);
    return file;
}
