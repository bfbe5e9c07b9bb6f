#include "agent/tail/rotation.h"

#include <errno.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum {
    FORGET_AFTER_MS = 600 * 1000,
    CLOCK_SLACK_S = 2,
    /* Fewer hashes than this may cover only a header, which unrelated logs share. */
    DISTINCTIVE_HASHES = 3,
};

static void free_patterns(rotation_pattern *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(patterns[i].glob);
        free(patterns[i].name);
    }
    free(patterns);
}

void rotation_clear(rotation_tracker *r)
{
    for (size_t i = 0; i < r->count; i++)
        cursor_free(r->cursors[i]);
    free(r->cursors);
    free_patterns(r->patterns, r->pattern_count);
    text_list_free(&r->directories);
}

static const rotation_pattern *find_pattern(const rotation_tracker *r, const char *name)
{
    for (size_t i = 0; i < r->pattern_count; i++)
        if (strcmp(r->patterns[i].name, name) == 0)
            return &r->patterns[i];
    return NULL;
}

json_t *rotation_save(const rotation_tracker *r)
{
    json_t *patterns = json_object(), *files = json_array();
    for (const rotation_pattern *p = r->patterns; p < r->patterns + r->pattern_count; p++)
        if (!p->unscanned)
            json_object_set_new(patterns, p->name, json_integer(p->since_s));
    for (size_t i = 0; i < r->count; i++)
        json_array_append_new(files, cursor_save(r->cursors[i]));
    return json_pack("{so so}", "followed_since", patterns, "files", files);
}

static void add_cursor(rotation_tracker *r, log_cursor *cursor)
{
    r->cursors = mem_resize(r->cursors, r->count + 1, sizeof *r->cursors);
    r->cursors[r->count++] = cursor;
}

void rotation_load(rotation_tracker *r, json_t *saved, uint64_t now_ms)
{
    json_t *patterns = json_object_get(saved, "followed_since"),
           *files = json_object_get(saved, "files");
    for (void *at = json_object_iter(patterns); at; at = json_object_iter_next(patterns, at))
        *MEM_PUSH(r->patterns, r->pattern_count) =
            (rotation_pattern){.name = mem_text(json_object_iter_key(at)),
                               .since_s = json_integer_value(json_object_iter_value(at))};
    for (size_t i = 0; i < json_array_size(files); i++) {
        log_cursor *cursor = cursor_load(json_array_get(files, i));
        if (cursor) {
            cursor->seen_ms = now_ms;
            add_cursor(r, cursor);
        }
    }
}

static rotation_pattern make_pattern(const rotation_tracker *r, const char *glob, bool archive)
{
    AUTO_FREE char *here = *glob == '/' ? NULL : getcwd(NULL, 0);
    rotation_pattern p = {here ? mem_printf("%s/%s", here, glob) : mem_text(glob),
                          .archive = archive};
    p.name = text_clean_copy(p.glob);
    const rotation_pattern *known = find_pattern(r, p.name);
    p.unscanned = !known || known->unscanned;
    p.since_s = known ? known->since_s : time(NULL);
    return p;
}

void rotation_configure(rotation_tracker *r, const text_list *logs, const text_list *archives,
                        bool from_start)
{
    size_t count = logs->count + archives->count;
    rotation_pattern *patterns = mem_array(count, sizeof *patterns);
    for (size_t i = 0; i < count; i++)
        patterns[i] = i < logs->count ? make_pattern(r, logs->items[i], false)
                                      : make_pattern(r, archives->items[i - logs->count], true);
    free_patterns(r->patterns, r->pattern_count);
    r->patterns = patterns;
    r->pattern_count = count;
    r->from_start = from_start;
    /* If a new pattern matches the same file, it is found again by its signature. */
    for (size_t i = 0; i < r->count; i++) {
        log_cursor *cursor = r->cursors[i];
        if (!find_pattern(r, cursor->pattern)) {
            cursor_close(cursor);
            cursor->inode = cursor->lost = 0;
        }
    }
}

/* A file that was truncated and then deleted is in no listing, so its new text needs a cursor
 * now. */
static void keep_if_deleted(rotation_tracker *r, const log_cursor *old)
{
    log_file *c = log_file_stat(old->file).st_nlink ? NULL : log_file_reopen(old->file);
    if (!c)
        return;
    log_cursor *cursor = cursor_new();
    signature s = signature_read(c);
    cursor->path = mem_text(old->path);
    cursor->pattern = mem_text(old->pattern);
    cursor_open(cursor, r->intake, c, &s);
    add_cursor(r, cursor);
}

void rotation_rewritten(rotation_tracker *r, log_cursor *cursor, uint64_t now_ms)
{
    /* A compressed file does not change: it was matched wrongly, by its start alone. */
    if (log_file_is_compressed(cursor->file)) {
        cursor->position = (cursor_position){0};
        cursor->emitted = cursor->queued = 0;
        cursor->signature = signature_read(cursor->file);
        return;
    }
    keep_if_deleted(r, cursor);
    cursor_close(cursor);
    cursor->inode = 0;
    cursor->role = ROLE_NONE;
    cursor->lost = cursor->signature.count;
    cursor->seen_ms = now_ms;
    r->intake->losses[LOSS_TRUNCATION]++;
    r->intake->wants_checkpoint = true;
    notice_warn_limited(&r->truncation_limit,
                        "%s was truncated. Lines written between its copy and the cut are in "
                        "neither file; rotating by rename loses none",
                        cursor->path);
}

void rotation_report_losses(rotation_tracker *r, uint64_t since_ms)
{
    for (size_t i = 0; i < r->count; i++) {
        log_cursor *cursor = r->cursors[i];
        if (!cursor->lost || cursor->seen_ms >= since_ms)
            continue;
        cursor->lost = false;
        r->intake->losses[LOSS_FILE]++;
        notice_warn_limited(&r->loss_limit,
                            "what was %s has gone, and any lines after its first %s with it. Keep "
                            "rotated logs beside the live one, or name them with --rotated",
                            cursor->path, units_bytes((double)cursor->position.offset).text);
    }
}

/* ---- One scan ---- */

typedef struct {
    rotation_tracker *rotation;
    listing listing;
    uint64_t now_ms;
    bool searching; /* for a lost cursor, among files of any name */
    bool refreshed; /* the open cursors' signatures are newer than the listing */
    bool files_moved;
} scan;

/* A listed file, opened. */
typedef struct {
    listing_entry *entry;
    log_file *file;
    signature signature;
} candidate;

static bool wants_other(void *context, uint64_t inode)
{
    const scan *s = context;
    bool wanted = s->searching;
    for (size_t i = 0; !wanted && i < s->rotation->count; i++)
        wanted = s->rotation->cursors[i]->inode == inode;
    return wanted;
}

static void note_listed(const scan *s, log_cursor *cursor, listing_entry *e)
{
    e->claimed = true;
    cursor->role = e->role;
    cursor->seen_ms = s->now_ms;
    if (!cursor->path || strcmp(cursor->path, e->path) != 0) {
        free(cursor->path);
        cursor->path = text_clean_copy(e->path);
    }
}

static bool open_candidate(scan *s, listing_entry *e, candidate *c)
{
    *c = (candidate){e, log_file_open(e->path)};
    if (!c->file && errno != ENOENT) {
        if (e->role == ROLE_OTHER)
            return false;
        error_set(&s->rotation->trouble, "%s: %s. Let the agent's user read it", e->path,
                  strerror(errno));
        notice_warn_limited(&s->rotation->open_limit, "%s", s->rotation->trouble.text);
        return false;
    }
    if (!c->file || log_file_stat(c->file).st_ino != e->status.st_ino) {
        log_file_close(c->file);
        s->files_moved |= e->role != ROLE_OTHER;
        return false;
    }
    c->signature = signature_read(c->file);
    return true;
}

static void attach(const scan *s, log_cursor *cursor, candidate *c)
{
    cursor_open(cursor, s->rotation->intake, c->file, &c->signature);
    c->file = NULL;
    note_listed(s, cursor, c->entry);
    free(cursor->pattern);
    cursor->pattern = mem_text(s->rotation->patterns[c->entry->pattern].name);
}

static bool is_unchanged(const struct stat *a, const struct stat *b)
{
    return a->st_size == b->st_size && a->st_ctim.tv_sec == b->st_ctim.tv_sec &&
           a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

/* Whether another cursor matches more of this file, as when `cursor` has read only a header. */
static bool has_better_match(const rotation_tracker *r, const log_cursor *cursor,
                             const candidate *c)
{
    for (size_t i = 0; i < r->count; i++)
        if (r->cursors[i]->signature.count > cursor->signature.count &&
            signature_agree(&r->cursors[i]->signature, &c->signature))
            return true;
    return false;
}

/* An inode identifies a file only while it is held open. After that it may have been reused. */
static void match_by_inode(scan *s, log_cursor *cursor)
{
    listing_entry *e =
        cursor->inode ? listing_find(&s->listing, cursor->device, cursor->inode) : NULL;
    candidate c;
    /* Lines from a file that has just vanished could not be read again after a crash. */
    s->rotation->intake->wants_checkpoint |= !e && cursor->role != ROLE_NONE;
    cursor->role = ROLE_NONE;
    if (!e || e->claimed)
        return;
    if (cursor->file || (e->role != ROLE_LIVE && is_unchanged(&cursor->closed, &e->status))) {
        note_listed(s, cursor, e);
    } else if (open_candidate(s, e, &c)) {
        if (cursor_compare(cursor, c.file, &c.signature) == CURSOR_CONTINUES &&
            !has_better_match(s->rotation, cursor, &c))
            attach(s, cursor, &c);
        else
            cursor->inode = 0;
        log_file_close(c.file);
    }
}

static bool may_be_successor(const log_cursor *cursor, const candidate *c)
{
    const listing_entry *e = c->entry;
    bool distinctive = cursor->signature.count >= DISTINCTIVE_HASHES;
    if (cursor->role != ROLE_NONE || (cursor->finished && e->role == ROLE_LIVE))
        return false;
    if (e->role == ROLE_OTHER)
        return cursor->lost && distinctive;
    /* A deleted file that is still open is replaced only by a copy of it under a live name. */
    return !cursor->file ||
           (e->role == ROLE_LIVE && distinctive && log_file_stat(cursor->file).st_nlink == 0 &&
            log_file_compare(cursor->file, c->file) == LOG_FILE_PREFIX);
}

/* Different logs may begin with the same lines. So a file with a cursor's signature is also
 * compared with that cursor's own file, if there still is one. */
static bool may_be_copy(const scan *s, const log_cursor *cursor, const candidate *c)
{
    const listing_entry *e =
        cursor->inode ? listing_find(&s->listing, cursor->device, cursor->inode) : NULL;
    log_file *own = cursor->file ? log_file_reopen(cursor->file)
                    : e          ? log_file_open(e->path)
                                 : NULL;
    /* The original may be truncated at any moment, so it is checked last. */
    bool may = !own || log_file_stat(own).st_ino != cursor->inode ||
               log_file_compare(c->file, own) == LOG_FILE_PREFIX || !cursor_is_intact(cursor, own);
    log_file_close(own);
    return may;
}

static bool has_read_more(const log_cursor *cursor, const log_cursor *other)
{
    return !other || cursor->signature.count > other->signature.count ||
           (cursor->signature.count == other->signature.count &&
            cursor->position.offset > other->position.offset);
}

/* True if the file is a successor or a duplicate. Two live logs are never duplicates. */
static bool match_by_text(const scan *s, candidate *c)
{
    log_cursor *predecessor = NULL, *duplicate = NULL;
    for (size_t i = 0; i < s->rotation->count; i++) {
        log_cursor *cursor = s->rotation->cursors[i];
        cursor_match match = cursor_compare(cursor, c->file, &c->signature);
        if (match == CURSOR_DIFFERS)
            continue;
        if (match == CURSOR_CONTINUES && may_be_successor(cursor, c)) {
            predecessor = has_read_more(cursor, predecessor) ? cursor : predecessor;
        } else if (c->entry->role != ROLE_LIVE && c->signature.count <= cursor->signature.count &&
                   may_be_copy(s, cursor, c)) {
            duplicate = !duplicate || cursor->signature.count > duplicate->signature.count
                            ? cursor
                            : duplicate;
            cursor->seen_ms = cursor->lost ? cursor->seen_ms : s->now_ms;
        }
    }
    if (predecessor && !(duplicate && duplicate->signature.count > predecessor->signature.count))
        attach(s, predecessor, c);
    else if (duplicate && c->signature.count >= DISTINCTIVE_HASHES)
        duplicate->lost = false;
    return predecessor || duplicate;
}

/* Signatures may be older than the copy that is being compared with them. */
static void refresh_open_cursors(scan *s, const candidate *c)
{
    if (s->refreshed && log_file_stat(c->file).st_size == c->entry->status.st_size)
        return;
    s->refreshed = true;
    for (size_t i = 0; i < s->rotation->count; i++) {
        log_cursor *cursor = s->rotation->cursors[i];
        if (cursor->file && !(cursor_is_intact(cursor, cursor->file) && cursor_refresh(cursor))) {
            rotation_rewritten(s->rotation, cursor, s->now_ms);
            s->files_moved = true;
        }
    }
}

static bool predates_agent(const rotation_tracker *r, const listing_entry *e)
{
    const rotation_pattern *p = &r->patterns[e->pattern];
    if (e->role == ROLE_ROTATED)
        return p->unscanned || e->status.st_mtime < p->since_s - CLOCK_SLACK_S;
    return p->unscanned && !r->from_start;
}

static bool is_new(scan *s, candidate *c)
{
    listing_role role = c->entry->role;
    if ((role != ROLE_LIVE && !c->signature.count) || match_by_text(s, c) || role == ROLE_OTHER)
        return false;
    if (role == ROLE_LIVE)
        return true;
    refresh_open_cursors(s, c);
    return !s->files_moved && !match_by_text(s, c);
}

static void match_file(scan *s, listing_entry *e)
{
    candidate c;
    if (!open_candidate(s, e, &c))
        return;
    if (is_new(s, &c)) {
        log_cursor *cursor = cursor_new();
        attach(s, cursor, &c);
        add_cursor(s->rotation, cursor);
        if (predates_agent(s->rotation, e))
            cursor_skip_to_end(cursor);
    }
    log_file_close(c.file);
}

/* A file must be matched before any copy of it: live before rotated, plain before compressed. */
static unsigned match_order(const listing_entry *e)
{
    return e->role == ROLE_LIVE    ? 0
           : e->role == ROLE_OTHER ? 3
                                   : 1 + listing_looks_compressed(e->path);
}

/* A cursor is kept while its pattern matches nothing, as the disk may only be unmounted. */
static bool is_forgotten(const scan *s, const log_cursor *cursor)
{
    const rotation_pattern *p = find_pattern(s->rotation, cursor->pattern);
    return !cursor->file && (!cursor->signature.count ||
                             (s->now_ms - cursor->seen_ms > FORGET_AFTER_MS && (!p || p->files)));
}

static void forget_cursors(const scan *s)
{
    rotation_tracker *r = s->rotation;
    size_t kept = 0;
    for (size_t i = 0; i < r->count; i++) {
        if (is_forgotten(s, r->cursors[i]))
            cursor_free(r->cursors[i]);
        else
            r->cursors[kept++] = r->cursors[i];
    }
    r->count = kept;
}

static void list_files(scan *s)
{
    rotation_tracker *r = s->rotation;
    for (size_t i = 0; i < r->count; i++)
        s->searching |= r->cursors[i]->lost;
    s->listing = (listing){wants_other, s};
    for (size_t i = r->pattern_count; i--;) { /* rotated files before live ones, as in listing.c */
        r->patterns[i].files = 0;
        listing_add(&s->listing, r->patterns[i].glob, i, r->patterns[i].archive);
    }
    for (size_t i = 0; i < s->listing.count; i++)
        r->patterns[s->listing.entries[i].pattern].files +=
            s->listing.entries[i].role != ROLE_OTHER;
    listing_finish(&s->listing);
    text_list_free(&r->directories);
    r->directories = s->listing.directories;
    s->listing.directories = (text_list){0};
}

bool rotation_scan(rotation_tracker *r, uint64_t now_ms)
{
    scan s = {r, .now_ms = now_ms};
    r->trouble.kind = ERROR_NONE;
    list_files(&s);
    for (int open = 1; open >= 0; open--)
        for (size_t i = 0; i < r->count; i++)
            if (open ? r->cursors[i]->file != NULL : !r->cursors[i]->file)
                match_by_inode(&s, r->cursors[i]);
    for (unsigned order = 0; order <= 3; order++)
        for (size_t i = 0; i < s.listing.count && !s.files_moved; i++)
            if (!s.listing.entries[i].claimed && match_order(&s.listing.entries[i]) == order)
                match_file(&s, &s.listing.entries[i]);
    for (size_t i = 0; i < r->pattern_count && !s.files_moved; i++)
        r->patterns[i].unscanned = false;
    forget_cursors(&s);
    listing_free(&s.listing);
    return !s.files_moved;
}
