#include "agent/state/spool.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/state/disk.h"
#include "agent/state/frames.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/units.h"

enum {
    BLOCK_BYTES = 4096,
    SEGMENT_BYTES = 512 << 10, /* under the 1 MB that a proxy takes by default */
    MAX_SEGMENT_BYTES = 64 << 20,
    REFUSED_KEPT = 32,
};

typedef struct {
    uint64_t first, last;
    size_t bytes;
    int levels_tried; /* of merging */
    double since_s;   /* when its oldest snapshot was spooled, which is its file's time too */
} segment;

struct spool {
    char *directory, *refused_directory;
    segment *segments; /* in order; the staged ones follow the committed */
    size_t count, staged;
    uint64_t next;
    double cap_bytes;
    size_t frame_bytes;
    uint64_t merges, refusals;
    notice_limit cap_limit, disk_limit, refusal_limit;
};

typedef struct {
    char text[48];
} segment_name;

static segment_name name_of(const segment *seg)
{
    segment_name name;
    snprintf(name.text, sizeof name.text, "%010" PRIu64 "-%010" PRIu64 ".fd", seg->first,
             seg->last);
    return name;
}

static void push(spool *s, segment seg)
{
    s->segments = mem_resize(s->segments, s->count + s->staged + 1, sizeof seg);
    s->segments[s->count + s->staged++] = seg;
}

static void remove_entries(spool *s, size_t index, size_t count)
{
    s->count -= count;
    memmove(s->segments + index, s->segments + index + count,
            (s->count + s->staged - index) * sizeof *s->segments);
}

/* A merged segment comes before those that it replaces. */
COMPARATOR(compare_segments, segment, ASCENDING(first), DESCENDING(last));

static void list_segments(spool *s, DIR *names)
{
    for (const struct dirent *e; (e = readdir(names));) {
        char *rest;
        segment seg = {strtoull(e->d_name, &rest, 10)};
        seg.last = *rest ? strtoull(rest + 1, NULL, 10) : 0;
        struct stat status;
        if (strcmp(e->d_name, name_of(&seg).text) == 0 &&
            fstatat(dirfd(names), e->d_name, &status, 0) == 0) {
            seg.bytes = (size_t)status.st_size;
            seg.since_s = (double)status.st_mtim.tv_sec + (double)status.st_mtim.tv_nsec / 1e9;
            push(s, seg);
        } else if (e->d_name[0] == '.' && strstr(e->d_name, ".fd.tmp")) {
            unlinkat(dirfd(names), e->d_name, 0);
        }
    }
    mem_sort(s->segments, s->staged, sizeof *s->segments, compare_segments);
}

spool *spool_open(const char *directory, uint64_t next, error *err)
{
    spool *s =
        MEM_NEW(spool, mem_printf("%s/spool", directory), mem_printf("%s/refused", directory),
                .cap_bytes = MAX_SEGMENT_BYTES, .frame_bytes = FRAMES_MAX_BYTES);
    DIR *names = NULL;
    if (disk_make_directory(s->directory, 0700, err) && !(names = opendir(s->directory)))
        error_set(err, "%s: %s. Let the agent's user read it", s->directory, strerror(errno));
    if (!names) {
        spool_close(s);
        return NULL;
    }
    list_segments(s, names);
    closedir(names);
    for (const segment *seg = s->segments; seg < s->segments + s->staged; seg++) {
        if (seg->first >= next || seg->first < s->next) {
            disk_remove(s->directory, name_of(seg).text);
        } else {
            s->next = seg->last + 1;
            s->segments[s->count++] = *seg;
        }
    }
    s->staged = 0;
    if (next != UINT64_MAX && next > s->next)
        s->next = next;
    return s;
}

void spool_close(spool *s)
{
    if (!s)
        return;
    MEM_FREE(s->directory, s->refused_directory, s->segments, s);
}

void spool_set_limits(spool *s, double cap_bytes, size_t frame_bytes)
{
    s->cap_bytes = cap_bytes;
    s->frame_bytes = frame_bytes;
}

/* The oldest segment can never be merged, so it must leave most of the cap to the rest. */
static size_t segment_limit(const spool *s)
{
    return s->cap_bytes / 4 < SEGMENT_BYTES ? (size_t)(s->cap_bytes / 4) : SEGMENT_BYTES;
}

bool spool_stage(spool *s, const buffer *frames, error *err)
{
    for (size_t start = 0, end; start < frames->length; start = end) {
        end = start + frames_length_at(frames, start);
        while (end < frames->length &&
               end + frames_length_at(frames, end) - start <= segment_limit(s))
            end += frames_length_at(frames, end);
        segment seg = {spool_next(s), spool_next(s), end - start, .since_s = clock_wall_s()};
        if (!disk_put(s->directory, name_of(&seg).text, frames->data + start, seg.bytes, err))
            return false;
        push(s, seg);
    }
    return true;
}

uint64_t spool_next(const spool *s)
{
    return s->next + s->staged;
}

void spool_roll_back(spool *s)
{
    for (; s->staged; s->staged--)
        disk_remove(s->directory, name_of(&s->segments[s->count + s->staged - 1]).text);
}

/* Appends a segment's bytes. A file that has been deleted counts as empty. */
static bool read_segment(spool *s, size_t index, buffer *frames)
{
    AUTO_FREE char *path = mem_printf("%s/%s", s->directory, name_of(&s->segments[index]).text);
    error err;
    bool read = buffer_read_file(frames, path, MAX_SEGMENT_BYTES, &err);
    bool gone = !read && access(path, F_OK) != 0 && errno == ENOENT;
    if (!read)
        notice_warn_limited(&s->disk_limit, "%s", err.text);
    return read || gone;
}

static void keep_time(const spool *s, const segment *seg)
{
    AUTO_FREE char *path = mem_printf("%s/%s", s->directory, name_of(seg).text);
    struct timespec since = {(time_t)seg->since_s};
    utimensat(AT_FDCWD, path, (struct timespec[]){since, since}, 0);
}

/* Replaces `count` segments with one, in which frames are joined at `level`. */
static bool merge(spool *s, size_t index, size_t count, int level)
{
    AUTO(buffer) frames = {0};
    for (size_t i = 0; i < count; i++) {
        AUTO(buffer) one = {0};
        if (!read_segment(s, index + i, &one))
            return false;
        /* A broken length would hide every frame after it. */
        if (!frames_drop_damaged(&one)) {
            s->refusals++;
            notice_warn_limited(&s->refusal_limit, "%s/%s was damaged, and a part of it is lost",
                                s->directory, name_of(&s->segments[index + i]).text);
        }
        buffer_append(&frames, one.data, one.length);
    }
    size_t before = frames.length;
    frames_merge(&frames, level, s->frame_bytes);
    segment *seg = &s->segments[index];
    segment merged = {seg->first, seg[count - 1].last, frames.length, level + 1, seg->since_s};
    error err;
    if ((count > 1 || frames.length < before) &&
        !disk_put(s->directory, name_of(&merged).text, frames.data, frames.length, &err)) {
        notice_warn_limited(&s->disk_limit, "%s", err.text);
        return false;
    }
    keep_time(s, &merged);
    for (size_t i = 0; count > 1 && i < count; i++)
        disk_remove(s->directory, name_of(&seg[i]).text);
    *seg = merged;
    remove_entries(s, index + 1, count - 1);
    s->merges += frames.length < before;
    return true;
}

/* Merges the oldest run of segments, at the finest level not yet tried. False if there is none. */
static bool merge_some(spool *s)
{
    for (int level = 0; level < FRAMES_MERGE_LEVELS; level++) {
        size_t first = 1;
        while (first < s->count && s->segments[first].levels_tried > level)
            first++;
        if (first >= s->count)
            continue;
        /* The previous segment may hold the start of the same hour or day. */
        size_t end = first + 1;
        first -= first > 1 && (level == FRAMES_MERGE_LEVELS - 1 ||
                               s->segments[first - 1].bytes < SEGMENT_BYTES / 2);
        size_t bytes = s->segments[end - 1].bytes;
        while (end < s->count && bytes + s->segments[end].bytes <= segment_limit(s))
            bytes += s->segments[end++].bytes;
        return merge(s, first, end - first, level);
    }
    return false;
}

void spool_commit(spool *s)
{
    s->next += s->staged;
    s->count += s->staged;
    s->staged = 0;
    uint64_t merges = s->merges;
    while (spool_inspect(s).bytes > s->cap_bytes && merge_some(s))
        continue;
    if (s->merges > merges)
        notice_warn_limited(&s->cap_limit,
                            "%s has reached its cap of %s, so old windows are being merged into "
                            "longer ones. No request is dropped",
                            s->directory, units_bytes(s->cap_bytes).text);
}

/* Keeps a copy of the oldest segment. */
static void set_aside(spool *s, const char *why)
{
    AUTO_FREE char *from = mem_printf("%s/%s", s->directory, name_of(s->segments).text);
    AUTO_FREE char *to =
        mem_printf("%s/%02" PRIu64 ".fd", s->refused_directory, s->segments->first % REFUSED_KEPT);
    mkdir(s->refused_directory, 0700);
    unlink(to);
    bool kept = link(from, to) == 0;
    s->refusals++;
    notice_warn_limited(&s->refusal_limit, "%s. Those snapshots are %s%s", why,
                        kept ? "set aside as " : "dropped", kept ? to : "");
}

bool spool_peek(spool *s, buffer *frames)
{
    while (s->count && read_segment(s, 0, frames)) {
        if (!frames_drop_damaged(frames))
            set_aside(s, "a file in the spool is damaged, and only its sound part is shipped");
        if (frames->length)
            return true;
        spool_delivered(s);
    }
    return false;
}

void spool_delivered(spool *s)
{
    disk_remove(s->directory, name_of(s->segments).text);
    remove_entries(s, 0, 1);
}

void spool_refused(spool *s, const char *why)
{
    set_aside(s, why);
    spool_delivered(s);
}

double spool_oldest_s(const spool *s)
{
    return s->count ? s->segments->since_s : 0;
}

spool_state spool_inspect(const spool *s)
{
    spool_state state = {s->count, 0, s->merges, s->refusals};
    for (size_t i = 0; i < s->count; i++) {
        size_t blocks = (s->segments[i].bytes + BLOCK_BYTES - 1) / BLOCK_BYTES;
        state.bytes += (double)blocks * BLOCK_BYTES;
    }
    return state;
}
