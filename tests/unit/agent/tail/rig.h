/* A directory of logs, and a tail that can be crashed and resumed. Each line that is written has a
 * serial number as its size, so the tests know of every line how often it was counted. */
#pragma once

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "agent/tail/tail.h"
#include "core/base/mem.h"
#include "tests/support/check.h"

#define HEADER "time,key,size\n"

enum { MAX_LINES = 60000, EPOCH_S = 1767225600 };

typedef struct {
    uint8_t times[MAX_LINES];
    size_t skipped[SKIP_COUNT];
    int64_t newest_us, worst_lateness_us;
} counts;

typedef struct {
    char *directory;
    uv_loop_t loop;
    log_settings log;
    log_parser *model;
    intake intake;
    tail_settings settings;
    tail *tail;
    size_t written;
    counts counted, saved_counts;
    json_t *saved;
    char paths[4][512];
    unsigned path_turn;
} rig;

static inline void count_records(void *context, const request *requests, size_t count)
{
    counts *c = &((rig *)context)->counted;
    for (const request *r = requests; r < requests + count; r++) {
        c->skipped[r->skip]++;
        if (r->skip)
            continue;
        assert_in_range(r->size, 1, MAX_LINES);
        c->times[r->size - 1]++;
        if (c->newest_us - r->time_us > c->worst_lateness_us)
            c->worst_lateness_us = c->newest_us - r->time_us;
        c->newest_us = r->time_us > c->newest_us ? r->time_us : c->newest_us;
    }
}

static inline const char *in(rig *r, const char *name)
{
    char *path = r->paths[r->path_turn++ % COUNT_OF(r->paths)];
    snprintf(path, sizeof *r->paths, "%s/%s", r->directory, name);
    return path;
}

static inline rig *rig_new(const char *name, const char *pattern)
{
    rig *r = mem_array(1, sizeof *r);
    r->directory = mem_text(scratch_path(name));
    assert_int_equal(mkdir(r->directory, 0700), 0);
    uv_loop_init(&r->loop);
    class_table *classes = class_table_new(16);
    error err;
    r->model = log_parser_new("model", &r->log, classes, NULL, NULL, NULL, &err);
    r->intake = (intake){r->model, classes, .add_replayable = count_records, .context = r};
    r->settings = (tail_settings){.from_start = true, .rotate_wait_s = 1000};
    text_list_add(&r->settings.logs, in(r, pattern));
    return r;
}

static inline void checkpoint(rig *r)
{
    json_decref(r->saved);
    r->saved = tail_save(r->tail);
    r->saved_counts = r->counted;
}

static inline void start(rig *r)
{
    r->tail = tail_open(&r->loop, &r->intake, r->saved);
    tail_configure(r->tail, &r->settings);
    checkpoint(r);
}

static inline void crash(rig *r)
{
    tail_close(r->tail);
    r->tail = NULL;
    uv_run(&r->loop, UV_RUN_DEFAULT);
    r->counted = r->saved_counts;
}

static inline void catch_up(rig *r)
{
    tail_scan(r->tail);
    while (tail_read(r->tail, 1000))
        continue;
    tail_read(r->tail, 1000); /* which lets go of the files that are done with */
}

static inline void stop(rig *r)
{
    catch_up(r);
    checkpoint(r);
    crash(r);
}

static inline void rig_free(rig *r)
{
    crash(r);
    uv_loop_close(&r->loop);
    json_decref(r->saved);
    log_parser_free(r->model);
    class_table_free(r->intake.classes);
    intake_clear(&r->intake);
    text_list_free(&r->settings.logs);
    text_list_free(&r->settings.archives);
    free(r->directory);
    free(r);
}

/* Lines before number `first` must not have been counted, and the rest once each. */
static inline void assert_counted_from(rig *r, size_t first)
{
    catch_up(r);
    for (size_t i = 0; i < r->written; i++)
        if (r->counted.times[i] != (i >= first))
            fail_msg("%s: line %zu of %zu was counted %d times", r->directory, i + 1, r->written,
                     r->counted.times[i]);
    assert_int_equal(r->counted.skipped[SKIP_MALFORMED], 0);
}

static inline void make_lines(rig *r, size_t count, buffer *text)
{
    for (; count && r->written < MAX_LINES; count--, r->written++)
        buffer_printf(text, "%zu,/object/%zu,%zu\n", EPOCH_S + r->written, r->written % 97,
                      r->written + 1);
}

static inline void put(int fd, const void *bytes, size_t length)
{
    assert_int_equal(length ? write(fd, bytes, length) : 0, length);
}

static inline void append(rig *r, const char *name, const void *bytes, size_t length)
{
    int fd = open(in(r, name), O_WRONLY | O_CREAT | O_APPEND, 0600);
    put(fd, bytes, length);
    close(fd);
}

static inline void log_lines(rig *r, const char *name, size_t count)
{
    buffer text = {0};
    make_lines(r, count, &text);
    append(r, name, text.data, text.length);
    buffer_free(&text);
}

static inline buffer whole_file(rig *r, const char *name)
{
    buffer text = {0};
    error err;
    assert_ok(buffer_read_file(&text, in(r, name), 1 << 30, &err), err);
    return text;
}

static inline void copy(rig *r, const char *from, const char *to)
{
    buffer text = whole_file(r, from);
    append(r, to, text.data, text.length);
    buffer_free(&text);
}

static inline void move(rig *r, const char *from, const char *to)
{
    assert_int_equal(rename(in(r, from), in(r, to)), 0);
}

static inline void pack(buffer *text, bool zstd)
{
    buffer packed = {0};
    size_t room = 2 * text->length + 256;
    buffer_extend(&packed, room);
    if (zstd) {
        packed.length = ZSTD_compress(packed.data, room, text->data, text->length, 1);
    } else {
        z_stream z = {(Bytef *)text->data, (uInt)text->length, 0, (Bytef *)packed.data, (uInt)room};
        deflateInit2(&z, 1, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY);
        assert_int_equal(deflate(&z, Z_FINISH), Z_STREAM_END);
        packed.length = z.total_out;
        deflateEnd(&z);
    }
    buffer_free(text);
    *text = packed;
}
