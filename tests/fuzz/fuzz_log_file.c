/* Any bytes as a file: compressions, encodings, binary traces and the table of prefixes. */
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "core/stream/read/reader.h"
#include "tests/fuzz/scanning.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int fd = memfd_create("log", 0);
    ssize_t written = write(fd, data, size);
    assert(written == (ssize_t)size);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);

    uint64_t digest = 0;
    error err = {0};
    log_job job = {.paths = &(text_list){(char *[]){path}, 1},
                   .settings = &(log_settings){.format = "csv"},
                   .classes = class_table_new(8),
                   .on_requests = digest_records,
                   .context = &digest};
    bool ok = log_read(&job, &err);
    assert(ok || strstr(err.text, path));
    class_table_free(job.classes);

    prefix_table *prefixes = prefix_table_read(path, &err);
    assert(prefixes || strstr(err.text, path));
    prefix_table_free(prefixes);
    close(fd);
    return 0;
}
