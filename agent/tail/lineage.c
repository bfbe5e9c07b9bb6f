#include "agent/tail/lineage.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum {
    FORGET_AFTER_MS = 600 * 1000,
    CLOCK_SLACK_S = 2,
    /* Fewer rungs than this may be no more than a header, which unrelated logs share. */
    TELLING_RUNGS = 3,
};

static char *shown(const char *path)
{
    char text[PATH_MAX];
    text_clean(text, sizeof text, path, strlen(path));
    return mem_text(text);
}

static void free_patterns(lineage_pattern *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(patterns[i].glob);
        free(patterns[i].name);
    }
    free(patterns);
}

void lineage_clear(lineage *l)
{
    for (size_t i = 0; i < l->count; i++)
        track_free(l->tracks[i]);
    free(l->tracks);
    free_patterns(l->patterns, l->pattern_count);
    text_list_free(&l->directories);
}

static const lineage_pattern *find_pattern(const lineage *l, const char *name)
{
    for (size_t i = 0; i < l->pattern_count; i++)
        if (strcmp(l->patterns[i].name, name) == 0)
            return &l->patterns[i];
    return NULL;
}

json_t *lineage_save(const lineage *l)
{
    json_t *patterns = json_object(), *files = json_array();
    for (const lineage_pattern *p = l->patterns; p < l->patterns + l->pattern_count; p++)
        if (!p->fresh)
            json_object_set_new(patterns, p->name, json_integer(p->since_s));
    for (size_t i = 0; i < l->count; i++)
        json_array_append_new(files, track_save(l->tracks[i]));
    return json_pack("{so so}", "followed_since", patterns, "files", files);
}

static void add_track(lineage *l, track *t)
{
    l->tracks = mem_resize(l->tracks, l->count + 1, sizeof *l->tracks);
    l->tracks[l->count++] = t;
}

void lineage_load(lineage *l, json_t *saved, uint64_t now_ms)
{
    json_t *patterns = json_object_get(saved, "followed_since"),
           *files = json_object_get(saved, "files");
    for (void *at = json_object_iter(patterns); at; at = json_object_iter_next(patterns, at))
        *MEM_PUSH(l->patterns, l->pattern_count) =
            (lineage_pattern){.name = mem_text(json_object_iter_key(at)),
                              .since_s = json_integer_value(json_object_iter_value(at))};
    for (size_t i = 0; i < json_array_size(files); i++) {
        track *t = track_load(json_array_get(files, i));
        if (t) {
            t->seen_ms = now_ms;
            add_track(l, t);
        }
    }
}

static lineage_pattern make_pattern(const lineage *l, const char *glob, bool archive)
{
    char *here = *glob == '/' ? NULL : getcwd(NULL, 0);
    lineage_pattern p = {here ? mem_printf("%s/%s", here, glob) : mem_text(glob),
                         .archive = archive};
    free(here);
    p.name = shown(p.glob);
    const lineage_pattern *known = find_pattern(l, p.name);
    p.fresh = !known || known->fresh;
    p.since_s = known ? known->since_s : time(NULL);
    return p;
}

void lineage_configure(lineage *l, const text_list *logs, const text_list *archives,
                       bool from_start)
{
    size_t count = logs->count + archives->count;
    lineage_pattern *patterns = mem_array(count, sizeof *patterns);
    for (size_t i = 0; i < count; i++)
        patterns[i] = i < logs->count ? make_pattern(l, logs->items[i], false)
                                      : make_pattern(l, archives->items[i - logs->count], true);
    free_patterns(l->patterns, l->pattern_count);
    l->patterns = patterns;
    l->pattern_count = count;
    l->from_start = from_start;
    /* If its file is only named in another way now, it is found again by its text. */
    for (size_t i = 0; i < l->count; i++) {
        track *t = l->tracks[i];
        if (!find_pattern(l, t->pattern)) {
            track_close(t);
            t->inode = t->lost = 0;
        }
    }
}

/* No listing will show the new text of a file that has been deleted as well. */
static void keep_if_deleted(lineage *l, const track *old)
{
    content *c = content_stat(old->content).st_nlink ? NULL : content_reopen(old->content);
    if (!c)
        return;
    track *t = track_new();
    signature s = signature_read(c);
    t->path = mem_text(old->path);
    t->pattern = mem_text(old->pattern);
    track_open(t, l->intake, c, &s);
    add_track(l, t);
}

void lineage_rewritten(lineage *l, track *t, uint64_t now_ms)
{
    if (content_is_packed(t->content)) { /* it only starts like the text that it was taken for */
        t->place = (track_place){0};
        t->taken = t->queued = 0;
        t->signature = signature_read(t->content);
        return;
    }
    keep_if_deleted(l, t);
    track_close(t);
    t->inode = 0;
    t->role = ROLE_NONE;
    t->lost = t->signature.count;
    t->seen_ms = now_ms;
    l->intake->losses[LOSS_TRUNCATION]++;
    l->intake->wants_checkpoint = true;
    notice_warn_limited(&l->truncation_limit,
                        "%s was truncated. Lines written between its copy and the cut are in "
                        "neither file; rotating by rename loses none",
                        t->path);
}

void lineage_report_losses(lineage *l, uint64_t since_ms)
{
    for (size_t i = 0; i < l->count; i++) {
        track *t = l->tracks[i];
        if (!t->lost || t->seen_ms >= since_ms)
            continue;
        t->lost = false;
        l->intake->losses[LOSS_FILE]++;
        notice_warn_limited(&l->loss_limit,
                            "what was %s has gone, and any lines after its first %s with it. Keep "
                            "rotated logs beside the live one, or name them with --rotated",
                            t->path, units_bytes((double)t->place.offset).text);
    }
}

/* ---- One scan ---- */

typedef struct {
    lineage *lineage;
    listing listing;
    uint64_t now_ms;
    bool searching; /* for a lost track, among files of any name */
    bool refreshed; /* the open tracks' signatures are newer than the listing */
    bool disturbed;
} scan;

/* A listed file, opened. */
typedef struct {
    listing_entry *entry;
    content *content;
    signature signature;
} candidate;

static bool wants_other(void *context, uint64_t inode)
{
    const scan *s = context;
    bool wanted = s->searching;
    for (size_t i = 0; !wanted && i < s->lineage->count; i++)
        wanted = s->lineage->tracks[i]->inode == inode;
    return wanted;
}

static void note_listed(const scan *s, track *t, listing_entry *e)
{
    e->claimed = true;
    t->role = e->role;
    t->seen_ms = s->now_ms;
    if (!t->path || strcmp(t->path, e->path) != 0) {
        free(t->path);
        t->path = shown(e->path);
    }
}

static bool open_candidate(scan *s, listing_entry *e, candidate *c)
{
    *c = (candidate){e, content_open(e->path)};
    if (!c->content && errno != ENOENT) {
        if (e->role == ROLE_OTHER)
            return false;
        error_set(&s->lineage->trouble, "%s: %s. Let the agent's user read it", e->path,
                  strerror(errno));
        notice_warn_limited(&s->lineage->open_limit, "%s", s->lineage->trouble.text);
        return false;
    }
    if (!c->content || content_stat(c->content).st_ino != e->status.st_ino) {
        content_close(c->content);
        s->disturbed |= e->role != ROLE_OTHER;
        return false;
    }
    c->signature = signature_read(c->content);
    return true;
}

static void attach(const scan *s, track *t, candidate *c)
{
    track_open(t, s->lineage->intake, c->content, &c->signature);
    c->content = NULL;
    note_listed(s, t, c->entry);
    free(t->pattern);
    t->pattern = mem_text(s->lineage->patterns[c->entry->pattern].name);
}

static bool is_unchanged(const struct stat *a, const struct stat *b)
{
    return a->st_size == b->st_size && a->st_ctim.tv_sec == b->st_ctim.tv_sec &&
           a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

/* Whether another track knows more of this text, as when `t` has read no more than a header. */
static bool has_better_claim(const lineage *l, const track *t, const candidate *c)
{
    for (size_t i = 0; i < l->count; i++)
        if (l->tracks[i]->signature.count > t->signature.count &&
            signature_agree(&l->tracks[i]->signature, &c->signature))
            return true;
    return false;
}

/* An inode is proof only while the file is held open. After that it may have been used again. */
static void match_by_inode(scan *s, track *t)
{
    listing_entry *e = t->inode ? listing_find(&s->listing, t->device, t->inode) : NULL;
    candidate c;
    /* What was read from a file that has just gone could not be read again after a crash. */
    s->lineage->intake->wants_checkpoint |= !e && t->role != ROLE_NONE;
    t->role = ROLE_NONE;
    if (!e || e->claimed)
        return;
    if (t->content || (e->role != ROLE_LIVE && is_unchanged(&t->closed, &e->status))) {
        note_listed(s, t, e);
    } else if (open_candidate(s, e, &c)) {
        if (track_compare(t, c.content, &c.signature) == TRACK_CONTINUES &&
            !has_better_claim(s->lineage, t, &c))
            attach(s, t, &c);
        else
            t->inode = 0;
        content_close(c.content);
    }
}

static bool may_succeed(const track *t, const candidate *c)
{
    const listing_entry *e = c->entry;
    bool telling = t->signature.count >= TELLING_RUNGS;
    if (t->role != ROLE_NONE || (t->finished && e->role == ROLE_LIVE))
        return false;
    if (e->role == ROLE_OTHER)
        return t->lost && telling;
    /* An open file that has been deleted gives way only to a copy that was put in its place. */
    return !t->content ||
           (e->role == ROLE_LIVE && telling && content_stat(t->content).st_nlink == 0 &&
            content_compare(t->content, c->content) == CONTENT_WITHIN);
}

/* Logs may all begin with the same lines, so a file that starts like a track's is held against
 * that track's own file, where there is one. */
static bool may_be_copy(const scan *s, const track *t, const candidate *c)
{
    const listing_entry *e = t->inode ? listing_find(&s->listing, t->device, t->inode) : NULL;
    content *own = t->content ? content_reopen(t->content) : e ? content_open(e->path) : NULL;
    /* The original may be truncated at any moment, so it is checked last. */
    bool may = !own || content_stat(own).st_ino != t->inode ||
               content_compare(c->content, own) == CONTENT_WITHIN || !track_is_intact(t, own);
    content_close(own);
    return may;
}

static bool knows_more(const track *t, const track *other)
{
    return !other || t->signature.count > other->signature.count ||
           (t->signature.count == other->signature.count && t->place.offset > other->place.offset);
}

/* True if the file is a successor or a twin. Two live logs are never twins. */
static bool match_by_text(const scan *s, candidate *c)
{
    track *origin = NULL, *twin = NULL;
    for (size_t i = 0; i < s->lineage->count; i++) {
        track *t = s->lineage->tracks[i];
        track_likeness likeness = track_compare(t, c->content, &c->signature);
        if (likeness == TRACK_DIFFERS)
            continue;
        if (likeness == TRACK_CONTINUES && may_succeed(t, c)) {
            origin = knows_more(t, origin) ? t : origin;
        } else if (c->entry->role != ROLE_LIVE && c->signature.count <= t->signature.count &&
                   may_be_copy(s, t, c)) {
            twin = !twin || t->signature.count > twin->signature.count ? t : twin;
            t->seen_ms = t->lost ? t->seen_ms : s->now_ms;
        }
    }
    if (origin && !(twin && twin->signature.count > origin->signature.count))
        attach(s, origin, c);
    else if (twin && c->signature.count >= TELLING_RUNGS)
        twin->lost = false;
    return origin || twin;
}

/* Signatures may be older than the copy that is being compared with them. */
static void refresh_open_tracks(scan *s, const candidate *c)
{
    if (s->refreshed && content_stat(c->content).st_size == c->entry->status.st_size)
        return;
    s->refreshed = true;
    for (size_t i = 0; i < s->lineage->count; i++) {
        track *t = s->lineage->tracks[i];
        if (t->content && !(track_is_intact(t, t->content) && track_refresh(t))) {
            lineage_rewritten(s->lineage, t, s->now_ms);
            s->disturbed = true;
        }
    }
}

static bool is_from_before(const lineage *l, const listing_entry *e)
{
    const lineage_pattern *p = &l->patterns[e->pattern];
    if (e->role == ROLE_ROTATED)
        return p->fresh || e->status.st_mtime < p->since_s - CLOCK_SLACK_S;
    return p->fresh && !l->from_start;
}

static bool is_new(scan *s, candidate *c)
{
    listing_role role = c->entry->role;
    if ((role != ROLE_LIVE && !c->signature.count) || match_by_text(s, c) || role == ROLE_OTHER)
        return false;
    if (role == ROLE_LIVE)
        return true;
    refresh_open_tracks(s, c);
    return !s->disturbed && !match_by_text(s, c);
}

static void take_up(scan *s, listing_entry *e)
{
    candidate c;
    if (!open_candidate(s, e, &c))
        return;
    if (is_new(s, &c)) {
        track *t = track_new();
        attach(s, t, &c);
        add_track(s->lineage, t);
        if (is_from_before(s->lineage, e))
            track_skip_to_end(t);
    }
    content_close(c.content);
}

/* A file must be taken up before any copy of it: live before rotated, and plain before packed. */
static unsigned turn_of(const listing_entry *e)
{
    return e->role == ROLE_LIVE ? 0 : e->role == ROLE_OTHER ? 3 : 1 + listing_looks_packed(e->path);
}

/* While its pattern finds nothing at all, the disk may only be unmounted. */
static bool is_forgotten(const scan *s, const track *t)
{
    const lineage_pattern *p = find_pattern(s->lineage, t->pattern);
    return !t->content &&
           (!t->signature.count || (s->now_ms - t->seen_ms > FORGET_AFTER_MS && (!p || p->files)));
}

static void forget_tracks(const scan *s)
{
    lineage *l = s->lineage;
    size_t kept = 0;
    for (size_t i = 0; i < l->count; i++) {
        if (is_forgotten(s, l->tracks[i]))
            track_free(l->tracks[i]);
        else
            l->tracks[kept++] = l->tracks[i];
    }
    l->count = kept;
}

static void list_files(scan *s)
{
    lineage *l = s->lineage;
    for (size_t i = 0; i < l->count; i++)
        s->searching |= l->tracks[i]->lost;
    s->listing = (listing){wants_other, s};
    for (size_t i = l->pattern_count; i--;) { /* archives first, as for rotated files in general */
        l->patterns[i].files = 0;
        listing_add(&s->listing, l->patterns[i].glob, i, l->patterns[i].archive);
    }
    for (size_t i = 0; i < s->listing.count; i++)
        l->patterns[s->listing.entries[i].pattern].files +=
            s->listing.entries[i].role != ROLE_OTHER;
    listing_finish(&s->listing);
    text_list_free(&l->directories);
    l->directories = s->listing.directories;
    s->listing.directories = (text_list){0};
}

bool lineage_scan(lineage *l, uint64_t now_ms)
{
    scan s = {l, .now_ms = now_ms};
    l->trouble.kind = ERROR_NONE;
    list_files(&s);
    for (int open = 1; open >= 0; open--)
        for (size_t i = 0; i < l->count; i++)
            if (open ? l->tracks[i]->content != NULL : !l->tracks[i]->content)
                match_by_inode(&s, l->tracks[i]);
    for (unsigned turn = 0; turn <= 3; turn++)
        for (size_t i = 0; i < s.listing.count && !s.disturbed; i++)
            if (!s.listing.entries[i].claimed && turn_of(&s.listing.entries[i]) == turn)
                take_up(&s, &s.listing.entries[i]);
    for (size_t i = 0; i < l->pattern_count && !s.disturbed; i++)
        l->patterns[i].fresh = false;
    forget_tracks(&s);
    listing_free(&s.listing);
    return !s.disturbed;
}
