#include "agent/tail/cursor.h"

#include <string.h>
#include <xxhash.h>

#include "core/base/mem.h"

enum { HEAD_BYTES = 16 << 10 };

log_cursor *cursor_new(void)
{
    return MEM_NEW(log_cursor, .role = ROLE_NONE);
}

static void release_file(log_cursor *cursor)
{
    log_file_close(cursor->file);
    line_reader_free(cursor->reader);
    free(cursor->queue);
    cursor->file = NULL;
    cursor->reader = NULL;
    cursor->queue = NULL;
    cursor->queued = cursor->queue_room = 0;
}

void cursor_free(log_cursor *cursor)
{
    if (!cursor)
        return;
    release_file(cursor);
    MEM_FREE(cursor->path, cursor->pattern, cursor);
}

/* A copy may end where reading did, so only that part of the signature can be required of it. */
static signature signature_of_what_was_read(const log_cursor *cursor)
{
    signature s = cursor->signature;
    if (!cursor->finished && (cursor->queued || !cursor->emitted))
        signature_trim(&s, cursor->emitted ? cursor->next.offset : cursor->position.offset);
    return s;
}

json_t *cursor_save(const log_cursor *cursor)
{
    signature s = signature_of_what_was_read(cursor);
    json_t *hashes = json_array();
    for (size_t i = 0; i < s.count; i++)
        json_array_append_new(hashes, json_integer((json_int_t)s.hashes[i]));
    return json_pack("{ss ss sI sI so sI sI sb sI sb sb sb}", "path", cursor->path, "pattern",
                     cursor->pattern, "device", (json_int_t)cursor->device, "inode",
                     (json_int_t)cursor->inode, "signature", hashes, "offset",
                     (json_int_t)cursor->position.offset, "mark", (json_int_t)cursor->position.hash,
                     "in_long_line", cursor->position.in_long_line, "taken",
                     (json_int_t)cursor->emitted, "finished", cursor->finished, "open",
                     cursor->lost || cursor->file, "brief", s.may_be_brief);
}

log_cursor *cursor_load(json_t *saved)
{
    const char *path, *pattern;
    json_int_t device, inode, offset, hash, emitted;
    int in_long_line, finished, open, brief = true;
    json_t *hashes;
    if (json_unpack(saved, "{ss ss sI sI so sI sI sb sI sb sb s?b}", "path", &path, "pattern",
                    &pattern, "device", &device, "inode", &inode, "signature", &hashes, "offset",
                    &offset, "mark", &hash, "in_long_line", &in_long_line, "taken", &emitted,
                    "finished", &finished, "open", &open, "brief", &brief) != 0 ||
        json_array_size(hashes) > SIGNATURE_HASHES)
        return NULL;
    log_cursor *cursor = cursor_new();
    cursor->path = mem_text(path);
    cursor->pattern = mem_text(pattern);
    cursor->device = (uint64_t)device;
    cursor->inode = (uint64_t)inode;
    cursor->position = (cursor_position){(uint64_t)offset, (uint64_t)hash, in_long_line};
    cursor->emitted = (uint64_t)emitted;
    cursor->finished = finished;
    cursor->signature.may_be_brief = brief;
    cursor->signature.count = json_array_size(hashes);
    for (size_t i = 0; i < cursor->signature.count; i++)
        cursor->signature.hashes[i] = (uint64_t)json_integer_value(json_array_get(hashes, i));
    cursor->lost = open && cursor->signature.count;
    return cursor;
}

static size_t hashed_bytes(uint64_t offset)
{
    return offset < CURSOR_HASHED_BYTES ? offset : CURSOR_HASHED_BYTES;
}

/* `at` points to the byte at `offset`, in a buffer that also has the hashed bytes before it. */
static uint64_t hash_before(const char *at, uint64_t offset)
{
    return offset ? XXH3_64bits(at - hashed_bytes(offset), hashed_bytes(offset)) : 0;
}

/* False if the text is shorter. */
static bool read_hash(log_file *file, uint64_t offset, uint64_t *hash)
{
    char bytes[CURSOR_HASHED_BYTES];
    size_t wanted = hashed_bytes(offset), got;
    while (log_file_read(file, offset - wanted, bytes, wanted, &got) == LOG_FILE_BUSY)
        continue;
    if (got == wanted)
        *hash = hash_before(bytes + wanted, offset);
    return got == wanted;
}

static void enqueue(void *context, const request *requests, size_t count)
{
    log_cursor *cursor = context;
    if (cursor->queued + count > cursor->queue_room) {
        cursor->queue_room = 2 * (cursor->queued + count);
        cursor->queue = mem_resize(cursor->queue, cursor->queue_room, sizeof *cursor->queue);
    }
    if (count)
        memcpy(cursor->queue + cursor->queued, requests, count * sizeof *requests);
    cursor->queued += count;
}

static void start_reader(log_cursor *cursor)
{
    cursor->reader = line_reader_new(cursor->intake, cursor->pattern, enqueue, cursor);
    uint64_t start = log_file_skip_hole(cursor->file, 0);
    if (cursor->position.offset <= start)
        return;
    char head[HEAD_BYTES];
    size_t passed = cursor->position.offset - start, got;
    log_file_read(cursor->file, start, head, passed < sizeof head ? passed : sizeof head, &got);
    line_reader_set_head(cursor->reader, head, got);
}

void cursor_open(log_cursor *cursor, intake *in, log_file *file, const signature *s)
{
    cursor_close(cursor);
    struct stat status = log_file_stat(file);
    cursor->device = status.st_dev;
    cursor->inode = status.st_ino;
    cursor->file = file;
    log_file_free_decoder(file); /* most of a directory's old files will never be read */
    cursor->intake = in;
    cursor->signature = *s;
    cursor->lost = cursor->at_end = cursor->incomplete = false;
    cursor->finished |= cursor->position.offset && log_file_ends_at(file, cursor->position.offset);
}

void cursor_close(log_cursor *cursor)
{
    if (!cursor->file)
        return;
    cursor_emit(cursor, INT64_MAX);
    cursor->signature = signature_of_what_was_read(cursor);
    release_file(cursor);
}

void cursor_skip_to_end(log_cursor *cursor)
{
    cursor->finished = log_file_is_compressed(cursor->file);
    if (cursor->finished)
        return;
    uint64_t end = (uint64_t)log_file_stat(cursor->file).st_size;
    if (cursor->role <= ROLE_NAMED) {
        size_t span = end < LOG_MAX_LINE_BYTES ? end : LOG_MAX_LINE_BYTES, got;
        AUTO_FREE char *text = mem_array(span + 1, 1);
        log_file_read(cursor->file, end - span, text, span, &got);
        const char *newline = memrchr(text, '\n', got);
        end -= span - (newline ? (size_t)(newline - text) + 1 : 0);
    }
    cursor->position.offset = read_hash(cursor->file, end, &cursor->position.hash) ? end : 0;
}

cursor_match cursor_compare(const log_cursor *cursor, log_file *file, const signature *s)
{
    if (signature_is_brief_of(&cursor->signature, s))
        s = &cursor->signature;
    if (!signature_agree(&cursor->signature, s))
        return CURSOR_DIFFERS;
    if (cursor->finished && s->count > cursor->signature.count)
        return CURSOR_DIFFERS;
    if (cursor->finished || log_file_is_compressed(file)) {
        if (s->count < cursor->signature.count)
            return CURSOR_SHORTER;
        /* A distant position takes long to decompress to, so cursor_read() checks it later. */
        if (cursor->position.offset > SIGNATURE_MAX_BYTES)
            return CURSOR_CONTINUES;
    }
    uint64_t hash;
    if (!read_hash(file, cursor->position.offset, &hash))
        return CURSOR_SHORTER;
    return hash == cursor->position.hash ? CURSOR_CONTINUES : CURSOR_DIFFERS;
}

bool cursor_is_intact(const log_cursor *cursor, log_file *own)
{
    const cursor_position *read = cursor->queued ? &cursor->next : &cursor->position;
    uint64_t hash;
    return log_file_is_compressed(own) ||
           (read_hash(own, read->offset, &hash) && hash == read->hash);
}

bool cursor_refresh(log_cursor *cursor)
{
    if (log_file_is_compressed(cursor->file) && cursor->signature.full)
        return true;
    signature now = signature_read(cursor->file);
    if (cursor->signature.count &&
        (now.count < cursor->signature.count || !signature_agree(&cursor->signature, &now)))
        return false;
    cursor->signature = now;
    return true;
}

static void advance_if_done(log_cursor *cursor)
{
    if (cursor->emitted < cursor->queued)
        return;
    cursor->emitted -= cursor->queued;
    cursor->queued = 0;
    cursor->position = cursor->next;
}

void cursor_emit(log_cursor *cursor, int64_t until_us)
{
    if (!cursor_is_waiting(cursor))
        return;
    size_t from = cursor->emitted, to = until_us == INT64_MAX ? cursor->queued : from;
    while (to < cursor->queued && cursor->queue[to].time_us <= until_us)
        to++;
    cursor->intake->add_replayable(cursor->intake->context, cursor->queue + from, to - from);
    cursor->emitted = to;
    advance_if_done(cursor);
}

/* Moves `next` past `length` bytes of the text that was read at `place`. */
static void set_next(log_cursor *cursor, const char *text, size_t length, bool in_long_line)
{
    uint64_t offset = cursor->position.offset + length;
    cursor->next = (cursor_position){offset, hash_before(text + length, offset), in_long_line};
}

/* The length of the whole lines at the start, up to any that begins with a hole. */
static size_t whole_lines(const char *text, size_t length)
{
    const char *hole = memchr(text, '\0', length) ? memmem(text, length, "\n", 2) : NULL;
    const char *last = hole ? hole : memrchr(text, '\n', length);
    return last ? (size_t)(last - text) + 1 : 0;
}

static void parse_text(log_cursor *cursor, char *text, size_t length, bool last)
{
    size_t lines = whole_lines(text, length);
    if (cursor->position.in_long_line) {
        const char *newline = memchr(text, '\n', length);
        set_next(cursor, text, newline ? (size_t)(newline - text) + 1 : length, !newline);
    } else if (!text[0]) {
        uint64_t offset = log_file_skip_hole(cursor->file, cursor->position.offset);
        if (read_hash(cursor->file, offset, &cursor->next.hash))
            cursor->next.offset = offset;
        cursor->at_end = cursor->next.offset == cursor->position.offset;
        return;
    } else if (lines) {
        set_next(cursor, text, lines, false);
        line_reader_feed(cursor->reader, text, lines);
    } else if (length > LOG_MAX_LINE_BYTES) {
        set_next(cursor, text, length, true);
        line_reader_too_long(cursor->reader);
    } else if (last) {
        set_next(cursor, text, length, false);
        text[length] = '\n';
        line_reader_feed(cursor->reader, text, length + 1);
    }
    /* There is more to do at once, unless all that is left is a line still being written. */
    size_t used = cursor->next.offset - cursor->position.offset;
    cursor->at_end &= used == length || (!last && !memchr(text + used, '\n', length - used));
}

cursor_status cursor_read(log_cursor *cursor, char scratch[CURSOR_SCRATCH_BYTES],
                          size_t chunk_bytes, bool last)
{
    cursor->at_end = cursor->finished;
    if (cursor->finished)
        return CURSOR_OK;
    if (!cursor->reader)
        start_reader(cursor);
    bool compressed = log_file_is_compressed(cursor->file);
    size_t back = hashed_bytes(cursor->position.offset), got;
    char *text = scratch + back;
    log_file_status status;
    for (;; chunk_bytes = LOG_MAX_LINE_BYTES + 1) {
        status = log_file_read(cursor->file, cursor->position.offset - back, scratch,
                               back + chunk_bytes, &got);
        if (got < back + chunk_bytes || chunk_bytes > LOG_MAX_LINE_BYTES ||
            memchr(text, '\n', chunk_bytes))
            break;
    }
    if (status == LOG_FILE_BUSY || status == LOG_FILE_FAILED)
        return status == LOG_FILE_BUSY ? CURSOR_OK : CURSOR_FAILED;
    cursor->at_end = got < back + chunk_bytes;
    cursor->incomplete = status == LOG_FILE_INCOMPLETE;
    bool whole = compressed && cursor->at_end && !cursor->incomplete;
    if (got < back ? !compressed
                   : hash_before(text, cursor->position.offset) != cursor->position.hash)
        return CURSOR_REWRITTEN;
    /* The position's hash covers only text that was read, and the signature may cover more. It is
     * checked after the read, so that the bytes just read are known to be of the same file. */
    const signature *s = &cursor->signature;
    bool covers_unread = s->count && s->ends[s->count - 1] > cursor->position.offset;
    if ((covers_unread || (!s->full && got > back)) && !cursor_refresh(cursor))
        return CURSOR_REWRITTEN;
    if (got <= back) {
        cursor->finished = whole;
        return CURSOR_OK;
    }
    cursor->next = cursor->position;
    parse_text(cursor, text, got - back, whole || (last && cursor->at_end && !compressed));
    advance_if_done(cursor);
    return CURSOR_OK;
}
