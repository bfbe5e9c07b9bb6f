#include "collector/source/files.h"

#include <assert.h>
#include <errno.h>
#include <math.h>
#include <string.h>

#include "core/base/file.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/units.h"
#include "core/descriptor/codec.h"

typedef struct {
    char *name;
    FILE *stream;  /* NULL for a path, which is opened when it is needed: there may be thousands */
    bool selected; /* by a collector */
} input_file;

typedef struct {
    snapshot *head;
    size_t file, length;
    off_t offset;
} entry;

struct file_feed {
    feed base;
    selection which;
    const char *only_pop; /* during file_feed_each_pop() */
    input_file *files;
    size_t file_count;
    entry *entries;
    size_t count, next;
    buffer frame;

    /* What the files hold, for the error if nothing is selected. */
    text_list pops, servers;
    double first_s, last_s;
};

file_feed *file_feed_new(selection which)
{
    return MEM_NEW(file_feed, .which = which, .first_s = INFINITY);
}

static void close_feed(feed *base)
{
    AUTO_FREE file_feed *f = (file_feed *)base;
    for (size_t i = 0; i < f->file_count; i++) {
        free(f->files[i].name);
        if (f->files[i].stream)
            fclose(f->files[i].stream);
    }
    for (size_t i = 0; i < f->count; i++)
        snapshot_free(f->entries[i].head);
    free(f->files);
    free(f->entries);
    buffer_free(&f->frame);
    text_list_free(&f->pops);
    text_list_free(&f->servers);
}

/* Reads the next frame, or as much of it as there is. The buffer is empty at the file's end. */
static bool read_frame(FILE *stream, buffer *frame, error *err)
{
    frame->length = 0;
    size_t got = fread(buffer_extend(frame, CODEC_SNIFF_BYTES), 1, CODEC_SNIFF_BYTES, stream),
           length;
    frame->length = got;
    if (got && !codec_frame_length(frame->data, got, &length, err))
        return false;
    if (got && length > got)
        frame->length = got + fread(buffer_extend(frame, length - got), 1, length - got, stream);
    return !ferror(stream) || error_set(err, "%s. Check the disk", strerror(errno));
}

static void add_choice(text_list *list, const char *name)
{
    enum { MOST_NAMED = 12 };
    if (*name && list->count < MOST_NAMED)
        text_list_intern(list, name);
}

static bool is_selected(const selection *which, const snapshot *s)
{
    return (!which->pop || strcmp(which->pop, s->pop) == 0) &&
           (!which->server || strcmp(which->server, s->server) == 0) &&
           (double)(s->window_start_s + s->window_s) > which->since_s &&
           (!which->until_s || (double)s->window_start_s < which->until_s);
}

/* A scan writes its snapshots in order, to one file, and marks the last. */
static bool continues_scan(const snapshot *before, const snapshot *s)
{
    if (!before || !before->from_scan || before->ends_scan)
        return true;
    return s && s->id.stream == before->id.stream && s->id.first == before->id.last + 1;
}

static bool index_frames(file_feed *f, FILE *stream, bool whole_scans, error *err)
{
    const char *name = f->files[f->file_count - 1].name;
    snapshot before = {0};
    for (off_t offset = 0;; offset += (off_t)f->frame.length) {
        snapshot *head = NULL;
        if (!read_frame(stream, &f->frame, err) ||
            (f->frame.length && !(head = codec_decode_head(f->frame.data, f->frame.length, err))))
            return error_at(err, "%s: at byte %lld", name, (long long)offset);
        if (whole_scans && !continues_scan(&before, head))
            notice_warn("%s: at byte %lld: the scan's later windows are missing, so the file may "
                        "have been cut short. Copy it again, or scan its log again",
                        name, (long long)offset);
        if (!head)
            return true;
        before = *head;
        add_choice(&f->pops, head->pop);
        add_choice(&f->servers, head->server);
        f->first_s = fmin(f->first_s, (double)head->window_start_s);
        f->last_s = fmax(f->last_s, (double)(head->window_start_s + head->window_s));
        if (is_selected(&f->which, head))
            *MEM_PUSH(f->entries, f->count) =
                (entry){head, f->file_count - 1, f->frame.length, offset};
        else
            snapshot_free(head);
    }
}

static FILE *open_path(const char *path, error *err)
{
    FILE *stream = fopen(path, "rbe");
    if (!stream)
        error_set(err, "%s: %s. Check the path and its permissions", path, strerror(errno));
    return stream;
}

bool file_feed_add_path(file_feed *f, const char *path, error *err)
{
    FILE *stream = open_path(path, err);
    if (!stream)
        return false;
    *MEM_PUSH(f->files, f->file_count) = (input_file){mem_text(path)};
    bool ok = index_frames(f, stream, true, err);
    fclose(stream);
    return ok;
}

FILE *file_feed_open_temporary(file_feed *f, const char *name, error *err)
{
    FILE *stream = file_temporary(NULL, err);
    *MEM_PUSH(f->files, f->file_count) = (input_file){mem_text(name), stream};
    return stream;
}

bool file_feed_add_download(file_feed *f, error *err)
{
    f->files[f->file_count - 1].selected = true;
    return file_feed_add_temporary(f, err);
}

bool file_feed_add_temporary(file_feed *f, error *err)
{
    FILE *stream = f->files[f->file_count - 1].stream;
    if (fflush(stream) != 0 || ferror(stream) || fseeko(stream, 0, SEEK_SET) != 0)
        return error_set(err,
                         "%s: cannot keep its snapshots in a temporary file: %s. Set TMPDIR to "
                         "a directory that has room",
                         f->files[f->file_count - 1].name, strerror(errno));
    return index_frames(f, stream, false, err);
}

static bool next(feed *base, snapshot **out, error *err)
{
    file_feed *f = (file_feed *)base;
    *out = NULL;
    while (f->only_pop && f->next < f->count &&
           strcmp(f->entries[f->next].head->pop, f->only_pop) != 0)
        f->next++;
    if (f->next == f->count)
        return true;
    const entry *e = &f->entries[f->next++];
    const input_file *from = &f->files[e->file];
    FILE *stream = from->stream ? from->stream : open_path(from->name, err);
    if (!stream)
        return false;
    f->frame.length = 0;
    char *bytes = buffer_extend(&f->frame, e->length);
    size_t got = fseeko(stream, e->offset, SEEK_SET) == 0 ? fread(bytes, 1, e->length, stream) : 0;
    if (!from->stream)
        fclose(stream);
    *out = codec_decode(bytes, got, err);
    return *out || error_at(err, "%s: at byte %lld", from->name, (long long)e->offset);
}

static void rewind_feed(feed *base)
{
    ((file_feed *)base)->next = 0;
}

COMPARATOR(by_cache, entry, strcmp(a->head->pop, b->head->pop),
           strcmp(a->head->server, b->head->server), ASCENDING(head->shard));
COMPARATOR(by_window, entry, ASCENDING(head->window_start_s), by_cache(a, b),
           ASCENDING(head->from_us), ASCENDING(head->id.stream), ASCENDING(head->id.first));

/* A stream's snapshots by their numbers, with the widest and the newest first. */
COMPARATOR(by_id, entry, ASCENDING(head->id.stream), ASCENDING(head->id.first),
           DESCENDING(head->id.last), DESCENDING(head->revision));

static void drop_repeats(file_feed *f)
{
    mem_sort(f->entries, f->count, sizeof *f->entries, by_id);
    size_t kept = 0;
    for (size_t i = 0; i < f->count; i++) {
        const snapshot *s = f->entries[i].head, *last = kept ? f->entries[kept - 1].head : NULL;
        bool same_place = last && (!s->revision || (s->window_start_s == last->window_start_s &&
                                                    strcmp(s->pop, last->pop) == 0));
        if (same_place && s->id.first && s->id.stream == last->id.stream &&
            s->id.last <= last->id.last)
            snapshot_free(f->entries[i].head);
        else
            f->entries[kept++] = f->entries[i];
    }
    f->count = kept;
}

static void list_choices(buffer *text, const char *what, const text_list *names)
{
    buffer_printf(text, names->count ? "; %s:" : "; no named %s", what);
    for (size_t i = 0; i < names->count; i++)
        buffer_printf(text, "%s %s", i ? "," : "", names->items[i]);
}

static void explain_no_match(const file_feed *f, error *err)
{
    const char *name = f->file_count ? f->files[0].name : "the source";
    if (f->first_s > f->last_s) {
        const selection *w = &f->which;
        error_set(err, "%s: no snapshots%s. Check that its agents have sent a window", name,
                  w->pop || w->server || w->since_s || w->until_s
                      ? " match --pop, --server, --since and --until"
                      : "");
        return;
    }
    AUTO(buffer) choices = {0};
    list_choices(&choices, "POPs", &f->pops);
    list_choices(&choices, "servers", &f->servers);
    error_set(
        err, "%s: no snapshot matches --pop, --server, --since and --until. Choose from %s to %s%s",
        name, units_time(f->first_s).text, units_time(f->last_s).text, choices.data);
}

bool file_feed_times(const file_feed *f, span_times *times)
{
    *times = SPAN_NO_TIMES;
    for (size_t i = 0; i < f->count; i++)
        *times = span_times_union(*times, span_times_of(f->entries[i].head));
    return times->until_us > times->from_us;
}

/* Settles a relative selection, now that the newest window is known. */
static void keep_last(file_feed *f)
{
    double newest_s = 0;
    for (size_t i = 0; i < f->count; i++)
        newest_s = fmax(
            newest_s, (double)(f->entries[i].head->window_start_s + f->entries[i].head->window_s));
    selection which = selection_settle(f->which, newest_s, 0);
    size_t kept = 0;
    for (size_t i = 0; i < f->count; i++) {
        const entry *e = &f->entries[i];
        if (f->files[e->file].selected || is_selected(&which, e->head))
            f->entries[kept++] = *e;
        else
            snapshot_free(e->head);
    }
    f->count = kept;
}

feed *file_feed_finish(file_feed *f, bool ok, error *err)
{
    if (selection_length_s(&f->which))
        keep_last(f);
    if (ok && !f->count)
        explain_no_match(f, err);
    if (!ok || !f->count) {
        close_feed(&f->base);
        return NULL;
    }
    drop_repeats(f);
    mem_sort(f->entries, f->count, sizeof *f->entries, by_window);
    f->base = (feed){next, rewind_feed, close_feed};
    for (size_t i = 0; i < f->count; i++)
        f->base.guessed |= f->entries[i].head->guessed;
    return &f->base;
}

bool file_feed_each_pop(feed *files, file_feed_pop_fn *on_pop, void *context, error *err)
{
    assert(files->next == next);
    file_feed *f = (file_feed *)files;
    AUTO(text_list) pops = {0};
    for (size_t i = 0; i < f->count; i++)
        text_list_intern(&pops, f->entries[i].head->pop);
    bool ok = true;
    for (size_t i = 0; ok && i < pops.count; i++) {
        f->only_pop = pops.items[i];
        f->next = 0;
        ok = on_pop(context, f->only_pop, files, err);
    }
    f->only_pop = NULL;
    return ok;
}
