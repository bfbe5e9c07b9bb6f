#include "agent/tail/track.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "core/base/mem.h"

enum { PRIME_BYTES = 16 << 10 };

track *track_new(void)
{
    track *t = mem_array(1, sizeof *t);
    t->role = ROLE_NONE;
    return t;
}

static void release_file(track *t)
{
    content_close(t->content);
    line_reader_free(t->reader);
    free(t->queue);
    t->content = NULL;
    t->reader = NULL;
    t->queue = NULL;
    t->queued = t->queue_room = 0;
}

void track_free(track *t)
{
    if (!t)
        return;
    release_file(t);
    free(t->path);
    free(t->pattern);
    free(t);
}

/* A copy need not have more than was read, so the rest of the signature must not be asked of it. */
static signature signature_of_what_was_read(const track *t)
{
    signature s = t->signature;
    if (!t->finished && (t->queued || !t->taken))
        signature_trim(&s, t->taken ? t->next.offset : t->place.offset);
    return s;
}

json_t *track_save(const track *t)
{
    signature s = signature_of_what_was_read(t);
    json_t *hashes = json_array();
    for (size_t i = 0; i < s.count; i++)
        json_array_append_new(hashes, json_integer((json_int_t)s.hashes[i]));
    return json_pack("{ss ss sI sI so sI sI sb sI sb sb sb}", "path", t->path, "pattern",
                     t->pattern, "device", (json_int_t)t->device, "inode", (json_int_t)t->inode,
                     "signature", hashes, "offset", (json_int_t)t->place.offset, "mark",
                     (json_int_t)t->place.mark, "in_long_line", t->place.in_long_line, "taken",
                     (json_int_t)t->taken, "finished", t->finished, "open", t->lost || t->content,
                     "brief", s.may_be_brief);
}

track *track_load(json_t *saved)
{
    const char *path, *pattern;
    json_int_t device, inode, offset, mark, taken;
    int in_long_line, finished, open, brief = true;
    json_t *hashes;
    if (json_unpack(saved, "{ss ss sI sI so sI sI sb sI sb sb s?b}", "path", &path, "pattern",
                    &pattern, "device", &device, "inode", &inode, "signature", &hashes, "offset",
                    &offset, "mark", &mark, "in_long_line", &in_long_line, "taken", &taken,
                    "finished", &finished, "open", &open, "brief", &brief) != 0 ||
        json_array_size(hashes) > SIGNATURE_RUNGS)
        return NULL;
    track *t = track_new();
    t->path = mem_text(path);
    t->pattern = mem_text(pattern);
    t->device = (uint64_t)device;
    t->inode = (uint64_t)inode;
    t->place = (track_place){(uint64_t)offset, (uint64_t)mark, in_long_line};
    t->taken = (uint64_t)taken;
    t->finished = finished;
    t->signature.may_be_brief = brief;
    t->signature.count = json_array_size(hashes);
    for (size_t i = 0; i < t->signature.count; i++)
        t->signature.hashes[i] = (uint64_t)json_integer_value(json_array_get(hashes, i));
    t->lost = open && t->signature.count;
    return t;
}

static size_t mark_bytes(uint64_t offset)
{
    return offset < TRACK_MARK_BYTES ? offset : TRACK_MARK_BYTES;
}

/* `at` points to the byte at `offset`, in a buffer that has the mark's bytes before it. */
static uint64_t mark_before(const char *at, uint64_t offset)
{
    return offset ? XXH3_64bits(at - mark_bytes(offset), mark_bytes(offset)) : 0;
}

/* False if the text is shorter. */
static bool read_mark(content *c, uint64_t offset, uint64_t *mark)
{
    char bytes[TRACK_MARK_BYTES];
    size_t wanted = mark_bytes(offset), got;
    while (content_read(c, offset - wanted, bytes, wanted, &got) == CONTENT_BUSY)
        continue;
    if (got == wanted)
        *mark = mark_before(bytes + wanted, offset);
    return got == wanted;
}

static void enqueue(void *context, const request *requests, size_t count)
{
    track *t = context;
    if (t->queued + count > t->queue_room) {
        t->queue_room = 2 * (t->queued + count);
        t->queue = mem_resize(t->queue, t->queue_room, sizeof *t->queue);
    }
    if (count)
        memcpy(t->queue + t->queued, requests, count * sizeof *requests);
    t->queued += count;
}

static void start_reader(track *t)
{
    t->reader = line_reader_new(t->intake, t->pattern, enqueue, t);
    uint64_t start = content_skip_hole(t->content, 0);
    if (t->place.offset <= start)
        return;
    char head[PRIME_BYTES];
    size_t passed = t->place.offset - start, got;
    content_read(t->content, start, head, passed < sizeof head ? passed : sizeof head, &got);
    line_reader_prime(t->reader, head, got);
}

void track_open(track *t, intake *in, content *c, const signature *s)
{
    track_close(t);
    struct stat status = content_stat(c);
    t->device = status.st_dev;
    t->inode = status.st_ino;
    t->content = c;
    content_rest(c); /* most of a directory's old files will never be read */
    t->intake = in;
    t->signature = *s;
    t->lost = t->at_end = t->cut = false;
    t->finished |= t->place.offset && content_ends_at(c, t->place.offset);
}

void track_close(track *t)
{
    if (!t->content)
        return;
    track_hand_over(t, INT64_MAX);
    t->signature = signature_of_what_was_read(t);
    release_file(t);
}

void track_skip_to_end(track *t)
{
    t->finished = content_is_packed(t->content);
    if (t->finished)
        return;
    uint64_t end = (uint64_t)content_stat(t->content).st_size;
    if (t->role <= ROLE_NAMED) {
        size_t span = end < LOG_MAX_LINE_BYTES ? end : LOG_MAX_LINE_BYTES, got;
        char *text = mem_array(span + 1, 1);
        content_read(t->content, end - span, text, span, &got);
        const char *newline = memrchr(text, '\n', got);
        end -= span - (newline ? (size_t)(newline - text) + 1 : 0);
        free(text);
    }
    t->place.offset = read_mark(t->content, end, &t->place.mark) ? end : 0;
}

track_likeness track_compare(const track *t, content *c, const signature *s)
{
    if (signature_is_brief_of(&t->signature, s))
        s = &t->signature;
    if (!signature_agree(&t->signature, s))
        return TRACK_DIFFERS;
    if (t->finished && s->count > t->signature.count)
        return TRACK_DIFFERS;
    if (t->finished || content_is_packed(c)) {
        if (s->count < t->signature.count)
            return TRACK_SHORTER;
        /* Unpacking all the way to a distant mark is left to track_read(). */
        if (t->place.offset > SIGNATURE_MAX_BYTES)
            return TRACK_CONTINUES;
    }
    uint64_t mark;
    if (!read_mark(c, t->place.offset, &mark))
        return TRACK_SHORTER;
    return mark == t->place.mark ? TRACK_CONTINUES : TRACK_DIFFERS;
}

bool track_is_intact(const track *t, content *own)
{
    const track_place *read = t->queued ? &t->next : &t->place;
    uint64_t mark;
    return content_is_packed(own) || (read_mark(own, read->offset, &mark) && mark == read->mark);
}

bool track_refresh(track *t)
{
    if (content_is_packed(t->content) && t->signature.full)
        return true;
    signature now = signature_read(t->content);
    if (t->signature.count &&
        (now.count < t->signature.count || !signature_agree(&t->signature, &now)))
        return false;
    t->signature = now;
    return true;
}

static void advance_if_done(track *t)
{
    if (t->taken < t->queued)
        return;
    t->taken -= t->queued;
    t->queued = 0;
    t->place = t->next;
}

void track_hand_over(track *t, int64_t until_us)
{
    if (!track_is_waiting(t))
        return;
    size_t from = t->taken, to = until_us == INT64_MAX ? t->queued : from;
    while (to < t->queued && t->queue[to].time_us <= until_us)
        to++;
    t->intake->take(t->intake->context, t->queue + from, to - from);
    t->taken = to;
    advance_if_done(t);
}

/* Moves `next` past `length` bytes of the text that was read at `place`. */
static void pass(track *t, const char *text, size_t length, bool in_long_line)
{
    uint64_t offset = t->place.offset + length;
    t->next = (track_place){offset, mark_before(text + length, offset), in_long_line};
}

/* The length of the whole lines at the start, up to any that begins with a hole. */
static size_t whole_lines(const char *text, size_t length)
{
    const char *hole = memchr(text, '\0', length) ? memmem(text, length, "\n", 2) : NULL;
    const char *last = hole ? hole : memrchr(text, '\n', length);
    return last ? (size_t)(last - text) + 1 : 0;
}

static void take_text(track *t, char *text, size_t length, bool last)
{
    size_t lines = whole_lines(text, length);
    if (t->place.in_long_line) {
        const char *newline = memchr(text, '\n', length);
        pass(t, text, newline ? (size_t)(newline - text) + 1 : length, !newline);
    } else if (!text[0]) {
        uint64_t offset = content_skip_hole(t->content, t->place.offset);
        if (read_mark(t->content, offset, &t->next.mark))
            t->next.offset = offset;
        t->at_end = t->next.offset == t->place.offset;
        return;
    } else if (lines) {
        pass(t, text, lines, false);
        line_reader_feed(t->reader, text, lines);
    } else if (length > LOG_MAX_LINE_BYTES) {
        pass(t, text, length, true);
        line_reader_too_long(t->reader);
    } else if (last) {
        pass(t, text, length, false);
        text[length] = '\n';
        line_reader_feed(t->reader, text, length + 1);
    }
    /* There is more to do at once, unless all that is left is a line still being written. */
    size_t used = t->next.offset - t->place.offset;
    t->at_end &= used == length || (!last && !memchr(text + used, '\n', length - used));
}

track_status track_read(track *t, char scratch[TRACK_SCRATCH_BYTES], size_t gulp, bool last)
{
    t->at_end = t->finished;
    if (t->finished)
        return TRACK_OK;
    if (!t->reader)
        start_reader(t);
    bool packed = content_is_packed(t->content);
    size_t back = mark_bytes(t->place.offset), got;
    char *text = scratch + back;
    content_status status;
    for (;; gulp = LOG_MAX_LINE_BYTES + 1) {
        status = content_read(t->content, t->place.offset - back, scratch, back + gulp, &got);
        if (got < back + gulp || gulp > LOG_MAX_LINE_BYTES || memchr(text, '\n', gulp))
            break;
    }
    if (status == CONTENT_BUSY || status == CONTENT_FAILED)
        return status == CONTENT_BUSY ? TRACK_OK : TRACK_FAILED;
    t->at_end = got < back + gulp;
    t->cut = status == CONTENT_CUT;
    bool whole = packed && t->at_end && !t->cut;
    if (got < back ? !packed : mark_before(text, t->place.offset) != t->place.mark)
        return TRACK_REWRITTEN;
    /* The mark vouches only for what was read, and the signature may know more. It is checked after
     * the read, so that the text is known to be the signature's. */
    const signature *s = &t->signature;
    bool knows_more = s->count && s->ends[s->count - 1] > t->place.offset;
    if ((knows_more || (!s->full && got > back)) && !track_refresh(t))
        return TRACK_REWRITTEN;
    if (got <= back) {
        t->finished = whole;
        return TRACK_OK;
    }
    t->next = t->place;
    take_text(t, text, got - back, whole || (last && t->at_end && !packed));
    advance_if_done(t);
    return TRACK_OK;
}
