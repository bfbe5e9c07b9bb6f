#include "agent/state/journal.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"

enum { VERSION = 2, MAX_RECORDS = 1 << 16, MAX_ENTRY_BYTES = 8 << 20 };

/* All in little-endian words. Names follow a head, each with its NUL, and then the records. */
typedef struct {
    uint64_t checksum, name_bytes, record_count;
} entry_head;

typedef struct {
    uint64_t key, time_us, size, bytes, small_fields;
    uint64_t fetch_fields; /* from version 2 on: the upstream's bytes, the outcome, is_partial */
} stored_record;

struct journal {
    int fd;
    uint64_t serial, bytes;
    size_t names_written;
    bool failed;
    buffer entry;
};

static stored_record store_record(const request *r)
{
    uint64_t small =
        r->ttl_s | (uint64_t)r->class_id << 32 | (uint64_t)r->flags << 48 | (uint64_t)r->skip << 56;
    uint64_t fetch =
        (uint64_t)r->upstream_bytes | (uint64_t)r->outcome << 50 | (uint64_t)r->is_partial << 54;
    return (stored_record){htole64(r->key),  htole64((uint64_t)r->time_us),
                           htole64(r->size), htole64(r->bytes),
                           htole64(small),   htole64(fetch)};
}

static size_t record_bytes(unsigned version)
{
    return version == 1 ? offsetof(stored_record, fetch_fields) : sizeof(stored_record);
}

static request load_record(const char *bytes, unsigned version, const uint16_t *class_ids,
                           size_t class_count)
{
    stored_record s = {0};
    memcpy(&s, bytes, record_bytes(version));
    uint64_t small = le64toh(s.small_fields), fetch = le64toh(s.fetch_fields);
    uint16_t id = (uint16_t)(small >> 32);
    return (request){.key = le64toh(s.key),
                     .time_us = (int64_t)le64toh(s.time_us),
                     .size = le64toh(s.size),
                     .bytes = le64toh(s.bytes),
                     .upstream_bytes = fetch & ((UINT64_C(1) << 50) - 1),
                     .outcome = fetch >> 50 & 15,
                     .is_partial = fetch >> 54 & 1,
                     .ttl_s = (uint32_t)small,
                     .class_id = id < class_count ? class_ids[id] : REQUEST_NO_CLASS,
                     .flags = (uint8_t)(small >> 48),
                     .skip = (uint8_t)(small >> 56)};
}

/* The seed ties an entry to its checkpoint, and is all that states its version. */
static uint64_t checksum_of(const journal *j, unsigned version)
{
    return XXH3_64bits_withSeed(j->entry.data + sizeof(uint64_t),
                                j->entry.length - sizeof(uint64_t), j->serial << 8 | version);
}

/* Returns the entry's version: 0 at the end, or at an entry that was cut short. */
static unsigned read_entry(journal *j, size_t *name_bytes, size_t *count)
{
    entry_head head;
    if (pread(j->fd, &head, sizeof head, (off_t)j->bytes) != sizeof head)
        return 0;
    *name_bytes = le64toh(head.name_bytes);
    *count = le64toh(head.record_count);
    if (*name_bytes > MAX_ENTRY_BYTES || *count > MAX_RECORDS)
        return 0;
    for (unsigned version = VERSION; version; version--) {
        size_t length = sizeof head + *name_bytes + *count * record_bytes(version);
        j->entry.length = 0;
        if (pread(j->fd, buffer_extend(&j->entry, length), length, (off_t)j->bytes) ==
                (ssize_t)length &&
            checksum_of(j, version) == le64toh(head.checksum))
            return version;
    }
    return 0;
}

static void replay(journal *j, class_table *classes, request_sink *sink, void *context)
{
    uint16_t class_ids[CLASS_LIMIT + 1];
    size_t class_count = 0, name_bytes, count;
    for (unsigned version; (version = read_entry(j, &name_bytes, &count));
         j->bytes += j->entry.length) {
        const char *at = j->entry.data + sizeof(entry_head), *records = at + name_bytes;
        for (; at < records; at += strlen(at) + 1) {
            if (!*at) /* the numbering starts again */
                class_count = 0;
            else if (class_count < COUNT_OF(class_ids))
                class_ids[class_count++] = class_table_restore(classes, at);
        }
        AUTO_FREE request *requests = mem_array(count, sizeof *requests);
        for (size_t i = 0; i < count; i++)
            requests[i] =
                load_record(records + i * record_bytes(version), version, class_ids, class_count);
        sink(context, requests, count);
    }
}

static void truncate_to_entries(journal *j)
{
    j->failed = ftruncate(j->fd, (off_t)j->bytes) != 0;
    j->names_written = 0;
}

journal *journal_open(const char *directory, uint64_t serial, class_table *classes,
                      request_sink *sink, void *context, error *err)
{
    AUTO_FREE char *path = mem_printf("%s/journal", directory);
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        error_set(err, "%s: %s. Let the agent's user write it", path, strerror(errno));
    if (fd < 0)
        return NULL;
    journal *j = MEM_NEW(journal, fd, serial);
    replay(j, classes, sink, context);
    truncate_to_entries(j);
    return j;
}

void journal_close(journal *j)
{
    if (!j)
        return;
    close(j->fd);
    buffer_free(&j->entry);
    free(j);
}

static void append_entry(journal *j, const class_table *classes, const request *requests,
                         size_t count)
{
    entry_head head = {.record_count = htole64(count)};
    j->entry.length = 0;
    buffer_extend(&j->entry, sizeof head);
    if (!j->names_written)
        buffer_append(&j->entry, "", 1);
    for (; j->names_written < class_table_count(classes); j->names_written++) {
        const char *name = class_table_name(classes, (uint16_t)j->names_written);
        buffer_append(&j->entry, name, strlen(name) + 1);
    }
    head.name_bytes = htole64(j->entry.length - sizeof head);
    char *records = buffer_extend(&j->entry, count * sizeof(stored_record));
    for (size_t i = 0; i < count; i++) {
        stored_record s = store_record(&requests[i]);
        memcpy(records + i * sizeof s, &s, sizeof s);
    }
    memcpy(j->entry.data, &head, sizeof head);
    head.checksum = htole64(checksum_of(j, VERSION));
    memcpy(j->entry.data, &head, sizeof head);
    j->failed =
        pwrite(j->fd, j->entry.data, j->entry.length, (off_t)j->bytes) != (ssize_t)j->entry.length;
    j->bytes += j->entry.length;
}

void journal_append(journal *j, const class_table *classes, const request *requests, size_t count)
{
    for (size_t done = 0; done < count && !j->failed; done += MAX_RECORDS)
        append_entry(j, classes, requests + done,
                     count - done < MAX_RECORDS ? count - done : MAX_RECORDS);
}

void journal_restart(journal *j, uint64_t serial)
{
    j->serial = serial;
    j->bytes = 0;
    truncate_to_entries(j);
}

uint64_t journal_bytes(const journal *j)
{
    return j->bytes;
}
