/* A directory of .fd files, as an agent writes them or rsync brings them. Files are only read. Each
 * is known by its name, size and time, and read again if those change: repeats count once anyway.
 */
#include "collector/service/inputs/input.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/mem.h"

enum { BATCH_BYTES = 4 << 20, BATCH_FRAMES = 1024 };

/* A file that was changed this lately may still be being written. */
#define SETTLE_S 2.0
/* Listing takes at most this share of the time. */
#define LISTING_SHARE 0.02

/* How far a file has been read. */
typedef struct {
    char *name;
    int64_t bytes, changed_ns, offset;
    buffer read;
} progress;

typedef struct {
    service *service;
    char *path;
    bool busy, closed;
    double next_s, max_frame_bytes;
    int64_t lag;
    error trouble;
    intake_log log;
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
    ssize_t got = pread(fd, buffer_extend(&p->read, length), length, p->offset + (off_t)had);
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
        char *origin =
            p->offset ? mem_printf("%s/%s past byte %lld", d->path, p->name, (long long)p->offset)
                      : mem_printf("%s/%s", d->path, p->name);
        ingest_read(&d->batch, p->read.data, p->read.length, d->max_frame_bytes, origin);
        free(origin);
    }
    if (ok)
        p->offset = ended ? p->bytes : p->offset + (int64_t)p->read.length;
    return ok;
}

static void look_at(directory *d, store *reader, int at, const char *name)
{
    struct stat info;
    if (fstatat(at, name, &info, 0) != 0 || !S_ISREG(info.st_mode))
        return;
    progress p = {NULL, info.st_size, info.st_mtim.tv_sec * 1000000000 + info.st_mtim.tv_nsec};
    p.offset = sql_integer(reader->db,
                           "SELECT next FROM inputs_files WHERE directory = ?1 AND name = ?2"
                           " AND bytes = ?3 AND changed_ns = ?4",
                           "ttll", d->path, name, p.bytes, p.changed_ns);
    double age_s = service_now_s() - (double)p.changed_ns / 1e9;
    if (p.offset < p.bytes && (age_s < 0 || age_s > SETTLE_S) && d->bytes < BATCH_BYTES) {
        int fd = openat(at, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        p.name = mem_text(name);
        if ((fd < 0 || !read_frames(d, fd, &p)) && errno != ENOENT)
            error_set(&d->unreadable, "%s/%s: %s. Check its permissions", d->path, name,
                      strerror(errno));
        if (fd >= 0)
            close(fd);
        *MEM_PUSH(d->files, d->file_count) = p;
    }
    d->waiting += p.offset < p.bytes;
}

static int is_snapshot_file(const struct dirent *entry)
{
    const char *suffix = strrchr(entry->d_name, '.');
    return entry->d_name[0] != '.' && suffix && strcmp(suffix, ".fd") == 0;
}

static bool list_files(void *job, store *reader, error *err)
{
    directory *d = job;
    double began_s = store_stopwatch_s();
    struct dirent **entries = NULL;
    int at = open(d->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int count = at < 0 ? -1 : scandirat(at, ".", &entries, is_snapshot_file, versionsort);
    bool ok = count >= 0 || error_set(err, "%s: %s. Check the path and its permissions", d->path,
                                      strerror(errno));
    for (int i = 0; i < count; i++) {
        look_at(d, reader, at, entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
    sqlite3_stmt *rows =
        sql_query(reader->db, "SELECT name FROM inputs_files WHERE directory = ?1", "t", d->path);
    while (ok && sql_row(reader->db, rows))
        if (faccessat(at, sql_text(rows, 0), F_OK, 0) != 0)
            text_list_add(&d->gone, sql_text(rows, 0));
    if (at >= 0)
        close(at);
    d->listing_s = store_stopwatch_s() - began_s;
    return ok && sql_ok(reader->db, err);
}

static bool store_files(directory *d, error *err)
{
    sql *db = service_store(d->service)->db;
    if (!d->file_count && !d->gone.count)
        return true;
    sql_begin(db);
    for (const progress *p = d->files; p < d->files + d->file_count; p++)
        sql_run(db, "REPLACE INTO inputs_files VALUES (?1, ?2, ?3, ?4, ?5)", "ttlll", d->path,
                p->name, p->bytes, p->changed_ns, p->offset);
    for (size_t i = 0; i < d->gone.count; i++)
        sql_run(db, "DELETE FROM inputs_files WHERE directory = ?1 AND name = ?2", "tt", d->path,
                d->gone.items[i]);
    return intake_commit(d->service, &d->batch, &d->log, err);
}

static void close_directory(void *input)
{
    directory *d = input;
    d->closed = true;
    if (d->busy)
        return;
    free(d->path);
    free(d);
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
    d->next_s = more ? 0 : store_stopwatch_s() + d->listing_s / LISTING_SHARE;
    for (size_t i = 0; i < d->file_count; i++) {
        free(d->files[i].name);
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
    if (d->busy || store_stopwatch_s() < d->next_s)
        return;
    d->busy = true;
    d->max_frame_bytes = service_settings_of(d->service)->max_snapshot_bytes;
    service_run(d->service, SERVICE_INTAKE, list_files, on_listed, d);
}

static bool takes(const char *name)
{
    return !strstr(name, "://");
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
    return d;
}

static int64_t lag(const void *input)
{
    return ((const directory *)input)->lag;
}

static const char *trouble(const void *input)
{
    const directory *d = input;
    return d->trouble.kind ? d->trouble.text : NULL;
}

const input_kind directory_input = {"directory",     takes,          check, open_directory,
                                    close_directory, poll_directory, lag,   trouble};
