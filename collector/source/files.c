#include "collector/source/files.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/units.h"
#include "core/descriptor/codec.h"

typedef struct {
    char *name;
    FILE *stream; /* NULL for a path, which is opened when it is needed: there may be thousands */
} origin;

typedef struct {
    snapshot *head;
    size_t origin, length;
    off_t offset;
} entry;

struct file_feed {
    feed base;
    const selection *which;
    origin *origins;
    size_t origin_count;
    entry *entries;
    size_t count, next;
    buffer frame;

    /* What there was to select from. */
    text_list pops, servers;
    double first_s, last_s;
};

file_feed *file_feed_new(const selection *which)
{
    file_feed *f = mem_array(1, sizeof *f);
    f->which = which;
    f->first_s = INFINITY;
    return f;
}

void file_feed_free(file_feed *f)
{
    for (size_t i = 0; i < f->origin_count; i++) {
        free(f->origins[i].name);
        if (f->origins[i].stream)
            fclose(f->origins[i].stream);
    }
    for (size_t i = 0; i < f->count; i++)
        snapshot_free(f->entries[i].head);
    free(f->origins);
    free(f->entries);
    buffer_free(&f->frame);
    text_list_free(&f->pops);
    text_list_free(&f->servers);
    free(f);
}

/* Reads the next frame, or as much of it as there is. None is left if the buffer comes back empty.
 */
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

static void note_choice(text_list *list, const char *name)
{
    enum { MOST_NAMED = 12 };
    if (*name && list->count < MOST_NAMED)
        text_list_intern(list, name);
}

/* A scan writes its snapshots in order, to one file, and marks the last. */
static bool follows(const snapshot *before, const snapshot *s)
{
    if (!before || !before->from_scan || before->ends_scan)
        return true;
    return s && s->id.stream == before->id.stream && s->id.first == before->id.last + 1;
}

static bool index_frames(file_feed *f, FILE *stream, bool whole_scans, error *err)
{
    const char *name = f->origins[f->origin_count - 1].name;
    snapshot before = {0};
    for (off_t offset = 0;; offset += (off_t)f->frame.length) {
        snapshot *head = NULL;
        if (!read_frame(stream, &f->frame, err) ||
            (f->frame.length && !(head = codec_decode_head(f->frame.data, f->frame.length, err))))
            return error_at(err, "%s: at byte %lld", name, (long long)offset);
        if (whole_scans && !follows(&before, head))
            notice_warn("%s: at byte %lld: the scan's later windows are missing, so the file may "
                        "have been cut short. Copy it again, or scan its log again",
                        name, (long long)offset);
        if (!head)
            return true;
        before = *head;
        note_choice(&f->pops, head->pop);
        note_choice(&f->servers, head->server);
        f->first_s = fmin(f->first_s, (double)head->window_start_s);
        f->last_s = fmax(f->last_s, (double)(head->window_start_s + head->window_s));
        if (selection_takes(f->which, head))
            *MEM_PUSH(f->entries, f->count) =
                (entry){head, f->origin_count - 1, f->frame.length, offset};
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
    *MEM_PUSH(f->origins, f->origin_count) = (origin){mem_text(path)};
    bool ok = index_frames(f, stream, true, err);
    fclose(stream);
    return ok;
}

bool file_feed_add_stream(file_feed *f, FILE *stream, const char *name, error *err)
{
    *MEM_PUSH(f->origins, f->origin_count) = (origin){mem_text(name), stream};
    if (fflush(stream) != 0 || ferror(stream) || fseeko(stream, 0, SEEK_SET) != 0)
        return error_set(err,
                         "%s: cannot keep its snapshots in a temporary file: %s. Set TMPDIR to "
                         "a directory that has room",
                         name, strerror(errno));
    return index_frames(f, stream, false, err);
}

static bool next(feed *base, snapshot **out, error *err)
{
    file_feed *f = (file_feed *)base;
    *out = NULL;
    if (f->next == f->count)
        return true;
    const entry *e = &f->entries[f->next++];
    const origin *from = &f->origins[e->origin];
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

static void start_again(feed *base)
{
    ((file_feed *)base)->next = 0;
}

static void close_feed(feed *base)
{
    file_feed_free((file_feed *)base);
}

COMPARATOR(by_feed_order, entry, feed_order(a->head, b->head));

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

static void say_nothing_selected(const file_feed *f, error *err)
{
    const char *name = f->origin_count ? f->origins[0].name : "the source";
    if (f->first_s > f->last_s) {
        const selection *w = f->which;
        error_set(err, "%s: no snapshots%s. Check that its agents have sent a window", name,
                  w->pop || w->server || w->since_s || w->until_s
                      ? " match --pop, --server, --since and --until"
                      : "");
        return;
    }
    buffer choices = {0};
    list_choices(&choices, "POPs", &f->pops);
    list_choices(&choices, "servers", &f->servers);
    error_set(
        err, "%s: no snapshot matches --pop, --server, --since and --until. Choose from %s to %s%s",
        name, units_time(f->first_s).text, units_time(f->last_s).text, choices.data);
    buffer_free(&choices);
}

bool file_feed_times(const file_feed *f, span_times *times)
{
    *times = SPAN_NO_TIMES;
    for (size_t i = 0; i < f->count; i++)
        *times = span_times_union(*times, span_times_of(f->entries[i].head));
    return times->until_us > times->from_us;
}

feed *file_feed_finish(file_feed *f, error *err)
{
    if (!f->count) {
        say_nothing_selected(f, err);
        file_feed_free(f);
        return NULL;
    }
    drop_repeats(f);
    mem_sort(f->entries, f->count, sizeof *f->entries, by_feed_order);
    f->base = (feed){next, start_again, close_feed};
    for (size_t i = 0; i < f->count; i++)
        f->base.guessed |= f->entries[i].head->guessed;
    return &f->base;
}
