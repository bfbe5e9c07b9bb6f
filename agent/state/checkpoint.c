#include "agent/state/checkpoint.h"

#include <endian.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#include "core/base/file.h"
#include "core/base/mem.h"

#define MAGIC "cacheprint checkpoint "
#define FIRST_LINE MAGIC "1\n"

typedef struct {
    XXH3_state_t hash;
    FILE *stream;
} writer;

static bool write_bytes(void *context, const void *bytes, size_t length)
{
    writer *w = context;
    XXH3_64bits_update(&w->hash, bytes, length);
    return !length || fwrite(bytes, 1, length, w->stream) == length;
}

bool checkpoint_write(const char *directory, const char *name, const json_t *head, profiler *p,
                      error *err)
{
    AUTO_FREE char *path = mem_printf("%s/%s", directory, name);
    file_draft draft;
    if (!file_draft_open(&draft, path, FILE_STATE, err))
        return false;
    char room[64 << 10];
    setvbuf(draft.file, room, _IOFBF, sizeof room);
    writer w = {.stream = draft.file};
    XXH3_64bits_reset(&w.hash);
    AUTO_FREE char *json = json_dumps(head, JSON_COMPACT),
                   *lines = mem_printf(FIRST_LINE "%s\n", json);
    /* A failed write sets the stream's error flag, which file_draft_close() checks. */
    if (write_bytes(&w, lines, strlen(lines)) && (!p || profiler_save(p, write_bytes, &w))) {
        uint64_t sum = htole64(XXH3_64bits_digest(&w.hash));
        fwrite(&sum, sizeof sum, 1, draft.file);
    }
    return file_draft_close(&draft, true, err);
}

static bool has_right_checksum(FILE *file)
{
    struct stat status;
    uint64_t sum;
    if (fstat(fileno(file), &status) != 0 || status.st_size < (off_t)sizeof sum)
        return false;
    XXH3_state_t hash;
    XXH3_64bits_reset(&hash);
    char chunk[64 << 10];
    for (size_t left = (size_t)status.st_size - sizeof sum, got; left; left -= got) {
        got = fread(chunk, 1, left < sizeof chunk ? left : sizeof chunk, file);
        if (!got)
            return false;
        XXH3_64bits_update(&hash, chunk, got);
    }
    return fread(&sum, sizeof sum, 1, file) == 1 && le64toh(sum) == XXH3_64bits_digest(&hash);
}

static checkpoint_status read_head(checkpoint *c, error *err)
{
    if (!has_right_checksum(c->rest)) {
        error_set(err, "its checksum is wrong");
        return CHECKPOINT_DAMAGED;
    }
    rewind(c->rest);
    AUTO_FREE char *line = NULL;
    size_t room = 0;
    bool known = getline(&line, &room, c->rest) > 0 && strcmp(line, FIRST_LINE) == 0;
    if (known && getline(&line, &room, c->rest) > 0)
        c->head = json_loads(line, 0, NULL);
    if (c->head)
        return CHECKPOINT_OK;
    error_set(err, "a later release of Cacheprint wrote it. Run that release, or give this one "
                   "another --state-dir");
    return CHECKPOINT_UNUSABLE;
}

checkpoint_status checkpoint_open(checkpoint *c, const char *directory, const char *name,
                                  error *err)
{
    AUTO_FREE char *path = mem_printf("%s/%s", directory, name);
    *c = (checkpoint){.rest = fopen(path, "rbe")};
    checkpoint_status status = errno == ENOENT ? CHECKPOINT_ABSENT : CHECKPOINT_UNUSABLE;
    if (c->rest)
        status = read_head(c, err);
    else
        error_set(err, "%s. Let the agent's user read it", strerror(errno));
    if (status != CHECKPOINT_OK)
        error_at(err, "%s", path);
    return status;
}

void checkpoint_close(checkpoint *c)
{
    json_decref(c->head);
    if (c->rest)
        fclose(c->rest);
    *c = (checkpoint){0};
}
