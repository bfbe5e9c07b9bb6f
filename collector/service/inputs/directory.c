/* A directory of .fd files, as an agent writes them or rsync brings them. Files are only read. Each
 * is known by its name, size and time, and read again if those change: repeats count once anyway.
 */
#include "collector/service/inputs/input.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "collector/store/state/inputs.h"
#include "core/base/clock.h"
#include "core/base/mem.h"

enum { BATCH_BYTES = 4 << 20, BATCH_FRAMES = 1024 };

/* A file that was changed this recently may still be being written. */
#define SETTLE_S 2.0
/* Listing takes at most this share of the time. */
#define LISTING_SHARE 0.02

typedef struct {
    store_file file;
    buffer read; /* by this job */
} progress;

typedef struct {
    service *service;
    char *path;
    char *key; /* its name in the store */
    bool busy, closed;
    double next_s, max_frame_bytes;
    int64_t lag;
    error trouble;
    input_log log;
    notice_limit limit;

    /* The job's. */
    progress *files;
    size_t file_count, bytes;
    text_list gone;
    int64_t waiting;
    double listing_s;
    error unreadable;
    ingest_batch batch;
} directory;

static bool read_at(int fd, progress *p, size_t length)
{
    size_t had = p->read.length;
    ssize_t got = pread(fd, buffer_extend(&p->read, length), length, p->file.offset + (off_t)had);
    p->read.length = had + (got > 0 ? (size_t)got : 0);
    return got >= 0;
}

/* Reads whole frames, up to a batch. What is not a frame ends the file. */
static bool read_frames(directory *d, int fd, progress *p)
{
    bool ok = true, ended = false;
    for (size_t frames = 0; ok && !ended && d->bytes < BATCH_BYTES && frames < BATCH_FRAMES;
         frames++) {
        error ignored;
        size_t start = p->read.length, length = BATCH_BYTES;
        ok = read_at(fd, p, CODEC_SNIFF_BYTES);
        ended =
            !codec_frame_length(p->read.data + start, p->read.length - start, &length, &ignored);
        p->read.length = start;
        ok = ok && read_at(fd, p, length);
        ended |= p->read.length - start < length;
        d->bytes += p->read.length - start;
    }
    if (ok && p->read.length) {
        char *origin = p->file.offset ? mem_printf("%s/%s past byte %lld", d->path, p->file.name,
                                                   (long long)p->file.offset)
                                      : mem_printf("%s/%s", d->path, p->file.name);
        ingest_read(&d->batch, p->read.data, p->read.length, d->max_frame_bytes, origin);
        free(origin);
    }
    if (ok)
        p->file.offset = ended ? p->file.bytes : p->file.offset + (int64_t)p->read.length;
    return ok;
}

static void read_file(directory *d, store *reader, int at, char *name)
{
    struct stat info;
    if (fstatat(at, name, &info, 0) != 0 || !S_ISREG(info.st_mode))
        return;
    progress p = {{name, info.st_size, info.st_mtim.tv_sec * 1000000000 + info.st_mtim.tv_nsec}};
    p.file.offset = store_file_offset(reader, d->key, &p.file);
    double age_s = clock_wall_s() - (double)p.file.changed_ns / 1e9;
    if (p.file.offset < p.file.bytes && (age_s < 0 || age_s > SETTLE_S) && d->bytes < BATCH_BYTES) {
        int fd = openat(at, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        p.file.name = mem_text(name);
        if ((fd < 0 || !read_frames(d, fd, &p)) && errno != ENOENT)
            error_set(&d->unreadable, "%s/%s: %s. Check its permissions", d->path, name,
                      strerror(errno));
        if (fd >= 0)
            close(fd);
        *MEM_PUSH(d->files, d->file_count) = p;
    }
    d->waiting += p.file.offset < p.file.bytes;
}

static int is_snapshot_file(const struct dirent *entry)
{
    const char *suffix = strrchr(entry->d_name, '.');
    return entry->d_name[0] != '.' && suffix && strcmp(suffix, ".fd") == 0;
}

static bool list_files(void *job, store *reader, error *err)
{
    directory *d = job;
    double began_s = clock_monotonic_s();
    struct dirent **entries = NULL;
    int at = open(d->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int count = at < 0 ? -1 : scandirat(at, ".", &entries, is_snapshot_file, versionsort);
    bool ok = count >= 0 || error_set(err, "%s: %s. Check the path and its permissions", d->path,
                                      strerror(errno));
    for (int i = 0; i < count; i++) {
        read_file(d, reader, at, entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
    text_list known = {0};
    store_list_files(reader, d->key, &known);
    for (size_t i = 0; ok && i < known.count; i++)
        if (faccessat(at, known.items[i], F_OK, 0) != 0)
            text_list_add(&d->gone, known.items[i]);
    text_list_free(&known);
    if (at >= 0)
        close(at);
    d->listing_s = clock_monotonic_s() - began_s;
    return ok && store_ok(reader, err);
}

static bool store_files(directory *d, error *err)
{
    store *db = service_store(d->service);
    if (!d->file_count && !d->gone.count)
        return true;
    store_begin(db);
    for (const progress *p = d->files; p < d->files + d->file_count; p++)
        store_save_file(db, d->key, &p->file);
    for (size_t i = 0; i < d->gone.count; i++)
        store_forget_file(db, d->key, d->gone.items[i]);
    return input_commit(d->service, &d->batch, &d->log, err);
}

static void close_directory(void *input)
{
    directory *d = input;
    d->closed = true;
    if (d->busy)
        return;
    MEM_FREE(d->path, d->key, d);
}

static void poll_directory(void *input);

static void on_listed(void *job, const error *failure)
{
    directory *d = job;
    error err;
    bool stored = !failure && store_files(d, &err), more = stored && d->waiting && d->batch.count;
    d->trouble = failure ? *failure : d->unreadable;
    if (d->trouble.kind && !service_stopping(d->service))
        notice_warn_limited(&d->limit, "%s", d->trouble.text);
    d->lag = d->waiting;
    d->next_s = more ? 0 : clock_monotonic_s() + d->listing_s / LISTING_SHARE;
    for (size_t i = 0; i < d->file_count; i++) {
        free(d->files[i].file.name);
        buffer_free(&d->files[i].read);
    }
    free(d->files);
    d->files = NULL;
    d->file_count = d->bytes = d->waiting = 0;
    d->unreadable.kind = ERROR_NONE;
    text_list_free(&d->gone);
    ingest_clear(&d->batch);
    d->busy = false;
    if (d->closed)
        close_directory(d);
    else if (more)
        poll_directory(d);
}

static void poll_directory(void *input)
{
    directory *d = input;
    if (d->busy || clock_monotonic_s() < d->next_s)
        return;
    d->busy = true;
    d->max_frame_bytes = service_settings_of(d->service)->max_snapshot_bytes;
    service_run(d->service, SERVICE_INGEST, list_files, on_listed, d);
}

static bool check(const char *name, const service_settings *settings, error *err)
{
    (void)settings;
    DIR *listing = opendir(name);
    if (!listing)
        return error_usage(err, "%s: %s. Give a directory of .fd files, or kafka://HOST:PORT/TOPIC",
                           name, strerror(errno));
    closedir(listing);
    return true;
}

static void *open_directory(service *s, const char *name, error *err)
{
    (void)err;
    directory *d = mem_array(1, sizeof *d);
    d->service = s;
    d->path = mem_text(name);
    /* Collectors that share a store may each have other files at the same path. */
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    d->key = service_settings_of(s)->place.url ? mem_printf("%s:%s", host, name) : mem_text(name);
    return d;
}

static input_state state(const void *input)
{
    const directory *d = input;
    return (input_state){d->lag, d->trouble.kind ? d->trouble.text : NULL};
}

const input_kind directory_input = {"directory",     check,          open_directory,
                                    close_directory, poll_directory, state};
