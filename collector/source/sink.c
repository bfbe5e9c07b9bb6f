#include "collector/source/sink.h"

#include <sys/stat.h>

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

bool sink_would_replace(const char *path, const char *other)
{
    struct stat first, second;
    return stat(path, &first) == 0 && stat(other, &second) == 0 && S_ISREG(first.st_mode) &&
           first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}
