#include "agent/tail/listing.h"

#include <dirent.h>
#include <fnmatch.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

#define SEPARATORS "._-"
#define DIGITS "0123456789"

enum { DIGITS_IN_A_DATE = 8 };

static const char *const compressed[] = {".gz", ".zst", NULL};
static const char *const unreadable[] = {".bz2", ".xz", ".lz4", ".lzo", ".lzma", ".Z", ".fd", NULL};

static bool has_extension(const char *name, const char *const *extensions)
{
    const char *dot = strrchr(name, '.');
    while (dot && *extensions && strcmp(dot, *extensions) != 0)
        extensions++;
    return dot && *extensions;
}

bool listing_looks_compressed(const char *name)
{
    return has_extension(name, compressed);
}

bool listing_looks_unreadable(const char *name)
{
    return has_extension(name, unreadable);
}

static bool matches(const char *glob, const char *name)
{
    return strcmp(glob, name) == 0 || fnmatch(glob, name, FNM_PERIOD) == 0;
}

/* How many digits there are in a number or a date, such as ".1" or "-2026-01-31T12"; 0 if the text
 * is anything else. */
static size_t stamp_digits(const char *text, size_t length)
{
    size_t digits = 0;
    for (size_t i = 0; i < length; i++) {
        if (text[i] >= '0' && text[i] <= '9')
            digits++;
        else if (!strchr(SEPARATORS ":TZ", text[i]))
            return 0;
    }
    return digits;
}

/* A number or a date, with or without a word that says the file is old: ".1", ".old2", ".1.bak". */
static bool is_rotation_suffix(const char *suffix)
{
    static const char *const words[] = {"old", "bak", "backup", "prev", "rot", "rotated"};
    size_t before = strspn(suffix, SEPARATORS DIGITS);
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        size_t after = before + strlen(words[i]);
        if (strncmp(suffix + before, words[i], after - before) == 0 &&
            !suffix[after + strspn(suffix + after, SEPARATORS DIGITS)])
            return true;
    }
    return stamp_digits(suffix, strlen(suffix));
}

/* access.log.1, access.log-20260131, access-2026-01-31.log, and squid.log_HOST.DATES.old. */
static bool is_rotation(const char *glob, const char *name)
{
    const char *extension = strrchr(name, '.');
    bool old = extension && strcmp(extension, ".old") == 0;
    for (const char *cut = name; *cut && (cut = strpbrk(cut + 1, SEPARATORS));) {
        char origin[NAME_MAX + 1];
        snprintf(origin, sizeof origin, "%.*s", (int)(cut - name), name);
        if ((old || is_rotation_suffix(cut)) && matches(glob, origin))
            return true;
        /* A short number in the middle may well be a worker's or a port's. */
        if (extension <= cut || stamp_digits(cut, (size_t)(extension - cut)) < DIGITS_IN_A_DATE)
            continue;
        snprintf(origin, sizeof origin, "%.*s%s", (int)(cut - name), name, extension);
        if (matches(glob, origin))
            return true;
    }
    return false;
}

listing_role listing_role_of(const char *glob, const char *name)
{
    if (listing_looks_unreadable(name))
        return ROLE_NONE;
    bool is_compressed = listing_looks_compressed(name);
    char bare[NAME_MAX + 1];
    snprintf(bare, sizeof bare, "%.*s", is_compressed ? (int)(strrchr(name, '.') - name) : NAME_MAX,
             name);
    bool rotated = is_rotation(glob, bare) || (is_compressed && matches(glob, bare));
    if (matches(glob, name))
        return rotated || is_compressed ? ROLE_NAMED : ROLE_LIVE;
    return rotated ? ROLE_ROTATED : ROLE_OTHER;
}

typedef struct {
    listing *listing;
    const char *glob;
    size_t index;
    bool archive, behind_link;
} search;

static void search_directory(const search *s, const char *directory);

static void add_file(const search *s, const char *directory, const char *name, listing_role role)
{
    listing_entry entry = {mem_printf("%s/%s", directory, name), .role = role, .pattern = s->index};
    if (stat(entry.path, &entry.status) == 0 && S_ISREG(entry.status.st_mode))
        *MEM_PUSH(s->listing->entries, s->listing->count) = entry;
    else
        free(entry.path);
}

/* A log behind a symbolic link is rotated where it really is. */
static void search_behind_link(const search *s, const char *directory, const char *name)
{
    AUTO_FREE char *link = mem_printf("%s/%s", directory, name), *target = realpath(link, NULL);
    char *slash = target ? strrchr(target, '/') : NULL;
    if (slash && slash != target) {
        *slash = '\0';
        search_directory(&(search){s->listing, slash + 1, s->index, .behind_link = true}, target);
    }
}

static void search_directory(const search *s, const char *directory)
{
    DIR *names = opendir(directory);
    if (!names)
        return;
    listing *l = s->listing;
    text_list_intern(&l->directories, directory);
    /* Live files come last, so that no copy is ever listed without the file that it is made of. */
    for (int live = 0; live <= 1; live++, rewinddir(names)) {
        for (const struct dirent *e; (e = readdir(names));) {
            listing_role role = listing_role_of(s->glob, e->d_name);
            role = s->archive && role < ROLE_ROTATED ? ROLE_ROTATED : role;
            if (!live && role == ROLE_LIVE && e->d_type == DT_LNK && !s->behind_link)
                search_behind_link(s, directory, e->d_name);
            if ((role == ROLE_LIVE) == live && role != ROLE_NONE &&
                (role != ROLE_OTHER || l->wants_other(l->context, e->d_ino)))
                add_file(s, directory, e->d_name, role);
        }
    }
    closedir(names);
}

void listing_add(listing *l, const char *pattern, size_t index, bool archive)
{
    const char *slash = strrchr(pattern, '/');
    AUTO_FREE char *parent = !slash            ? mem_text(".")
                             : slash > pattern ? mem_printf("%.*s", (int)(slash - pattern), pattern)
                                               : mem_text("/");
    search s = {l, slash ? slash + 1 : pattern, index, archive};
    glob_t found = {0};
    if (glob(parent, GLOB_ONLYDIR | GLOB_NOCHECK, NULL, &found) == 0)
        for (size_t i = 0; i < found.gl_pathc; i++)
            search_directory(&s, found.gl_pathv[i]);
    globfree(&found);
}

COMPARATOR(compare_files, listing_entry, ASCENDING(status.st_dev), ASCENDING(status.st_ino));

COMPARATOR(compare_entries, listing_entry, compare_files(a, b), ASCENDING(role),
           ASCENDING(pattern));

void listing_finish(listing *l)
{
    mem_sort(l->entries, l->count, sizeof *l->entries, compare_entries);
    size_t kept = 0;
    for (size_t i = 0; i < l->count; i++) {
        if (kept && compare_files(&l->entries[kept - 1], &l->entries[i]) == 0)
            free(l->entries[i].path);
        else
            l->entries[kept++] = l->entries[i];
    }
    l->count = kept;
}

listing_entry *listing_find(const listing *l, uint64_t device, uint64_t inode)
{
    listing_entry key = {.status = {.st_dev = device, .st_ino = inode}};
    return l->count ? bsearch(&key, l->entries, l->count, sizeof key, compare_files) : NULL;
}

void listing_free(listing *l)
{
    for (size_t i = 0; i < l->count; i++)
        free(l->entries[i].path);
    free(l->entries);
    text_list_free(&l->directories);
}
