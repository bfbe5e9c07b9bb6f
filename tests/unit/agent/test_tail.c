/* Each line that is written has a serial number as its size, so the tests know of every line how
 * often it was counted. */
#include "agent/tail/tail.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "agent/tail/listing.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "tests/support/check.h"

#define HEADER "time,key,size\n"

enum { MOST_LINES = 60000, EPOCH_S = 1767225600 };

typedef struct {
    uint8_t times[MOST_LINES];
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

static void count_records(void *context, const request *requests, size_t count)
{
    counts *c = &((rig *)context)->counted;
    for (const request *r = requests; r < requests + count; r++) {
        c->skipped[r->skip]++;
        if (r->skip)
            continue;
        assert_in_range(r->size, 1, MOST_LINES);
        c->times[r->size - 1]++;
        if (c->newest_us - r->time_us > c->worst_lateness_us)
            c->worst_lateness_us = c->newest_us - r->time_us;
        c->newest_us = r->time_us > c->newest_us ? r->time_us : c->newest_us;
    }
}

static const char *in(rig *r, const char *name)
{
    char *path = r->paths[r->path_turn++ % COUNT_OF(r->paths)];
    snprintf(path, sizeof *r->paths, "%s/%s", r->directory, name);
    return path;
}

static rig *rig_new(const char *name, const char *pattern)
{
    rig *r = mem_array(1, sizeof *r);
    r->directory = mem_text(scratch_path(name));
    assert_int_equal(mkdir(r->directory, 0700), 0);
    uv_loop_init(&r->loop);
    class_table *classes = class_table_new(16);
    error err;
    r->model = log_parser_new("model", &r->log, classes, NULL, NULL, NULL, &err);
    r->intake = (intake){r->model, classes, .take = count_records, .context = r};
    r->settings = (tail_settings){.from_start = true, .rotate_wait_s = 1000};
    text_list_add(&r->settings.logs, in(r, pattern));
    return r;
}

static void checkpoint(rig *r)
{
    json_decref(r->saved);
    r->saved = tail_save(r->tail);
    r->saved_counts = r->counted;
}

static void start(rig *r)
{
    r->tail = tail_open(&r->loop, &r->intake, r->saved);
    tail_configure(r->tail, &r->settings);
    checkpoint(r);
}

static void crash(rig *r)
{
    tail_close(r->tail);
    r->tail = NULL;
    uv_run(&r->loop, UV_RUN_DEFAULT);
    r->counted = r->saved_counts;
}

static void catch_up(rig *r)
{
    tail_scan(r->tail);
    while (tail_read(r->tail, 1000))
        continue;
    tail_read(r->tail, 1000); /* which lets go of the files that are done with */
}

static void stop(rig *r)
{
    catch_up(r);
    checkpoint(r);
    crash(r);
}

static void rig_free(rig *r)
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
static void assert_counted_from(rig *r, size_t first)
{
    catch_up(r);
    for (size_t i = 0; i < r->written; i++)
        if (r->counted.times[i] != (i >= first))
            fail_msg("%s: line %zu of %zu was counted %d times", r->directory, i + 1, r->written,
                     r->counted.times[i]);
    assert_int_equal(r->counted.skipped[SKIP_MALFORMED], 0);
}

static void make_lines(rig *r, size_t count, buffer *text)
{
    for (; count && r->written < MOST_LINES; count--, r->written++)
        buffer_printf(text, "%zu,/object/%zu,%zu\n", EPOCH_S + r->written, r->written % 97,
                      r->written + 1);
}

static void put(int fd, const void *bytes, size_t length)
{
    assert_int_equal(length ? write(fd, bytes, length) : 0, length);
}

static void append(rig *r, const char *name, const void *bytes, size_t length)
{
    int fd = open(in(r, name), O_WRONLY | O_CREAT | O_APPEND, 0600);
    put(fd, bytes, length);
    close(fd);
}

static void log_lines(rig *r, const char *name, size_t count)
{
    buffer text = {0};
    make_lines(r, count, &text);
    append(r, name, text.data, text.length);
    buffer_free(&text);
}

static buffer whole_file(rig *r, const char *name)
{
    buffer text = {0};
    error err;
    assert_ok(buffer_read_file(&text, in(r, name), 1 << 30, &err), err);
    return text;
}

static void copy(rig *r, const char *from, const char *to)
{
    buffer text = whole_file(r, from);
    append(r, to, text.data, text.length);
    buffer_free(&text);
}

static void move(rig *r, const char *from, const char *to)
{
    assert_int_equal(rename(in(r, from), in(r, to)), 0);
}

static void pack(buffer *text, bool zstd)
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

TEST(names_have_the_roles_that_rotation_gives_them)
{
    static const struct {
        const char *glob, *name;
        listing_role role;
    } cases[] = {
        {"access.log", "access.log", ROLE_LIVE},
        {"access.log", "access.log.1", ROLE_ROTATED},
        {"access.log", "access.log.12.gz", ROLE_ROTATED},
        {"access.log", "access.log.gz", ROLE_ROTATED},
        {"access.log", "access.log-20260131.zst", ROLE_ROTATED},
        {"access.log", "access-2026-01-31T10-00-00.000.log.gz", ROLE_ROTATED},
        {"squid.log", "squid.log_edge1.20260131.00h00m00s-20260201.00h00m00s.old", ROLE_ROTATED},
        {"access.log", "access.8080.log", ROLE_OTHER},
        {"access.log", "access.log.shop", ROLE_OTHER},
        {"access.log", "access.log2", ROLE_OTHER},
        {"access.log", "error.log.1", ROLE_OTHER},
        {"access.log", "access.log.2.xz", ROLE_NONE},
        {"*.log", "shop.log", ROLE_LIVE},
        {"*.log", "shop.log.1", ROLE_ROTATED},
        {"*.log", ".hidden.log", ROLE_OTHER},
        {"access.log*", "access.log", ROLE_LIVE},
        {"access.log*", "access.log.1", ROLE_NAMED},
        {"access-*.log", "access-20260131.log", ROLE_LIVE},
        {"old.gz", "old.gz", ROLE_NAMED},
        {"a[1].log", "a[1].log", ROLE_LIVE},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if (listing_role_of(cases[i].glob, cases[i].name) != cases[i].role)
            fail_msg("%s under %s", cases[i].name, cases[i].glob);
}

TEST(a_new_log_is_read_from_its_last_whole_line_and_its_past_is_left)
{
    rig *r = rig_new("end", "a.log");
    r->settings.from_start = false;
    log_lines(r, "a.log.1", 50);
    append(r, "a.log", "key,size,time\n/a,51,1767225600\n/b,52,17672", 42);
    r->written = 52;
    start(r);
    crash(r);
    append(r, "a.log", "25601\n", 6);
    start(r);
    assert_counted_from(r, 51);
    rig_free(r);
}

TEST(from_start_takes_in_rotated_files_only_if_the_glob_names_them)
{
    for (int globbed = 0; globbed <= 1; globbed++) {
        rig *r = rig_new(globbed ? "globbed" : "literal", globbed ? "a.log*" : "a.log");
        buffer text = {0};
        make_lines(r, 20000, &text);
        pack(&text, false);
        append(r, "a.log.2.gz", text.data, text.length);
        buffer_free(&text);
        log_lines(r, "a.log.1", 20000);
        log_lines(r, "a.log", 100);
        start(r);
        assert_counted_from(r, globbed ? 0 : 40000);
        assert_int_equal(r->counted.worst_lateness_us, 0);
        rig_free(r);
    }
}

TEST(several_logs_come_in_time_order_across_restarts)
{
    rig *r = rig_new("order", "*.log");
    for (int i = 0; i < 50; i++) {
        log_lines(r, "busy.log", 700);
        log_lines(r, "quiet.log", 1);
        log_lines(r, "middling.log", 40);
    }
    start(r);
    while (tail_read(r->tail, 0)) {
        checkpoint(r);
        if (r->counted.skipped[SKIP_NONE] % 5 == 0 && r->counted.skipped[SKIP_NONE]) {
            tail_read(r->tail, 0);
            crash(r);
            start(r);
            for (int i = 0; i < 4; i++)
                tail_read(r->tail, 0);
        }
    }
    assert_counted_from(r, 0);
    assert_int_equal(r->counted.worst_lateness_us, 0);
    rig_free(r);
}

TEST(a_reused_inode_is_a_new_file_and_the_old_one_is_reported_lost)
{
    rig *r = rig_new("inode", "a.log");
    append(r, "a.log", HEADER, strlen(HEADER));
    log_lines(r, "a.log", 100);
    start(r);
    stop(r);
    assert_int_equal(truncate(in(r, "a.log"), (off_t)strlen(HEADER)), 0);
    log_lines(r, "a.log", 300);
    start(r);
    assert_counted_from(r, 0);
    tail_conclude(r->tail);
    assert_int_equal(r->intake.losses[LOSS_FILE], 1);
    rig_free(r);
}

TEST(a_log_is_found_under_a_new_inode_a_strange_name_or_another_directory)
{
    rig *r = rig_new("moved", "a.log");
    mkdir(in(r, "old"), 0700);
    text_list_add(&r->settings.archives, in(r, "old/*"));
    log_lines(r, "a.log", 100);
    start(r);
    for (int running = 1; running >= 0; running--) {
        running ? catch_up(r) : stop(r);
        copy(r, "a.log", "draft");
        log_lines(r, "draft", 10);
        move(r, "draft", "a.log");
    }
    static const char *const names[] = {"yesterday", "old/x"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        start(r);
        stop(r);
        log_lines(r, "a.log", 10);
        move(r, "a.log", names[i]);
        log_lines(r, "a.log", 10);
    }
    append(r, "notes.txt", "no log\n", 7);
    start(r);
    assert_counted_from(r, 0);
    tail_conclude(r->tail);
    assert_int_equal(r->intake.losses[LOSS_FILE], 0);
    rig_free(r);
}

TEST(a_log_behind_a_link_is_followed_where_it_is_rotated)
{
    rig *r = rig_new("link", "current");
    mkdir(in(r, "real"), 0700);
    log_lines(r, "real/0.log", 10);
    assert_int_equal(symlink("real/0.log", in(r, "current")), 0);
    start(r);
    stop(r);
    log_lines(r, "real/0.log", 10);
    move(r, "real/0.log", "real/0.log.20260131-120000");
    log_lines(r, "real/0.log", 10);
    start(r);
    assert_counted_from(r, 0);
    rig_free(r);
}

TEST(a_long_line_counts_once_and_a_hole_not_at_all)
{
    rig *r = rig_new("long", "a.log");
    start(r);
    log_lines(r, "a.log", 5);
    char *filler = memset(mem_array(LOG_MAX_LINE_BYTES, 1), 'x', LOG_MAX_LINE_BYTES);
    for (int i = 0; i < 3; i++) {
        append(r, "a.log", filler, LOG_MAX_LINE_BYTES);
        stop(r);
        start(r);
    }
    free(filler);
    append(r, "a.log", "\n", 1);
    log_lines(r, "a.log", 5);
    assert_counted_from(r, 0);
    assert_int_equal(truncate(in(r, "a.log"), 0), 0);
    assert_int_equal(truncate(in(r, "a.log"), (off_t)5 << 30), 0);
    catch_up(r);
    log_lines(r, "a.log", 5);
    assert_counted_from(r, 0);
    assert_int_equal(r->counted.skipped[SKIP_TOO_LONG], 1);
    assert_int_equal(r->intake.losses[LOSS_TRUNCATION], 1);
    rig_free(r);
}

TEST(a_log_that_is_truncated_and_deleted_between_two_reads_is_still_read)
{
    rig *r = rig_new("both", "a.log");
    log_lines(r, "a.log", 10);
    start(r);
    catch_up(r);
    assert_int_equal(truncate(in(r, "a.log"), 0), 0);
    log_lines(r, "a.log", 20);
    unlink(in(r, "a.log"));
    assert_counted_from(r, 0);
    rig_free(r);
}

TEST(a_last_line_with_no_newline_counts_once_its_file_is_retired)
{
    rig *r = rig_new("last", "a.log");
    r->settings.rotate_wait_s = 0;
    start(r);
    append(r, "a.log", "1767225600,/a,1\n1767225601,/b,2", 31);
    catch_up(r);
    assert_int_equal(r->counted.skipped[SKIP_NONE], 1);
    r->written = 2;
    move(r, "a.log", "a.log.1");
    assert_counted_from(r, 0);
    assert_int_equal(tail_inspect(r->tail).open_files, 0);
    rig_free(r);
}

TEST(a_compressed_log_that_is_cut_short_is_reported)
{
    rig *r = rig_new("cut", "a.log");
    r->settings.rotate_wait_s = 0;
    start(r);
    buffer text = {0};
    make_lines(r, 5000, &text);
    pack(&text, false);
    append(r, "a.log.1.gz", text.data, text.length / 2);
    buffer_free(&text);
    catch_up(r);
    assert_in_range(r->counted.skipped[SKIP_NONE], 1000, 4000);
    assert_int_equal(r->counted.skipped[SKIP_MALFORMED], 0);
    assert_int_equal(r->intake.losses[LOSS_FILE], 1);
    rig_free(r);
}

/* ---- Any rotations, with the agent doing anything between any two of their steps ---- */

typedef struct {
    rig *rig;
    uint64_t random;
    int fd;
    bool header, appends;
    unsigned generation;
    text_list plain; /* rotated, and not yet compressed */
} world;

static uint64_t roll(world *w, uint64_t sides)
{
    return random_below(&w->random, sides);
}

static void agent_turn(world *w)
{
    rig *r = w->rig;
    for (uint64_t turns = roll(w, 4); turns; turns--) {
        uint64_t what = roll(w, 20);
        if (!r->tail && what < 3)
            start(r);
        else if (r->tail && what < 1)
            crash(r);
        else if (r->tail && what < 5)
            checkpoint(r);
        else if (r->tail && what < 11)
            tail_scan(r->tail);
        else if (r->tail)
            tail_read(r->tail, what % 2 * 1000);
    }
}

/* In two pieces that break anywhere. */
static void write_slowly(world *w, int fd, buffer *bytes)
{
    size_t first = roll(w, bytes->length + 1);
    put(fd, bytes->data, first);
    agent_turn(w);
    if (bytes->length)
        put(fd, bytes->data + first, bytes->length - first);
    agent_turn(w);
    buffer_free(bytes);
}

static void write_some(world *w)
{
    static const unsigned most[] = {1, 3, 10, 60, 1500};
    buffer text = {0};
    make_lines(w->rig, roll(w, most[roll(w, COUNT_OF(most))] + 1), &text);
    write_slowly(w, w->fd, &text);
}

static void write_new_file(world *w, const char *name, buffer *bytes)
{
    int fd = open(in(w->rig, name), O_WRONLY | O_CREAT | O_EXCL, 0600);
    agent_turn(w);
    write_slowly(w, fd, bytes);
    close(fd);
}

static void open_log(world *w)
{
    if (w->fd)
        close(w->fd);
    w->fd = open(in(w->rig, "a.log"), O_WRONLY | O_CREAT | (w->appends ? O_APPEND : 0), 0600);
    if (w->header)
        put(w->fd, HEADER, strlen(HEADER));
}

static const char *next_name(world *w)
{
    char name[32];
    snprintf(name, sizeof name, "a.log.%u", ++w->generation);
    text_list_add(&w->plain, name);
    return w->plain.items[w->plain.count - 1];
}

static void rotate_by_rename(world *w)
{
    move(w->rig, "a.log", next_name(w));
    write_some(w);
    append(w->rig, "a.log", "", 0);
    write_some(w);
    open_log(w);
}

static void rotate_by_copy(world *w)
{
    buffer text = whole_file(w->rig, "a.log");
    write_new_file(w, next_name(w), &text);
    assert_int_equal(ftruncate(w->fd, 0), 0);
    agent_turn(w);
    if (w->header)
        put(w->fd, HEADER, strlen(HEADER));
}

/* Only an agent that has the file open can read it then, and only its next checkpoint is safe. */
static void rotate_by_deleting(world *w)
{
    rig *r = w->rig;
    if (!r->tail || r->settings.rotate_wait_s == 0)
        return;
    catch_up(r);
    unlink(in(r, "a.log"));
    tail_scan(r->tail);
    buffer text = {0};
    make_lines(r, roll(w, 20), &text);
    put(w->fd, text.data, text.length);
    buffer_free(&text);
    open_log(w);
    catch_up(r);
    checkpoint(r);
}

static void rename_again(world *w)
{
    if (!w->plain.count)
        return;
    char *old = w->plain.items[--w->plain.count];
    move(w->rig, old, next_name(w));
    free(old);
}

static void compress_one(world *w)
{
    if (!w->plain.count)
        return;
    char *name = w->plain.items[--w->plain.count];
    bool zstd = roll(w, 2);
    char *packed_name = mem_printf("%s.%s", name, zstd ? "zst" : "gz");
    buffer text = whole_file(w->rig, name);
    pack(&text, zstd);
    write_new_file(w, packed_name, &text);
    unlink(in(w->rig, name));
    free(packed_name);
    free(name);
}

static void live_through(uint64_t seed)
{
    static void (*const deeds[])(world *) = {write_some,     write_some,       write_some,
                                             write_some,     rotate_by_rename, rotate_by_copy,
                                             rename_again,   compress_one,     rotate_by_deleting};
    char name[32];
    snprintf(name, sizeof name, "seed-%u", (unsigned)seed);
    world w = {rig_new(name, seed & 1 ? "a.log" : "a.log*"), seed, .header = seed & 2,
               .appends = seed & 4};
    /* With no wait, a file that is let go must be taken up again when it grows. */
    w.rig->settings.rotate_wait_s = (seed & 9) == 8 ? 0 : 1000;
    open_log(&w);
    start(w.rig);
    for (int i = 0; i < 40; i++) {
        deeds[roll(&w, COUNT_OF(deeds))](&w);
        agent_turn(&w);
    }
    if (!w.rig->tail)
        start(w.rig);
    assert_counted_from(w.rig, 0);
    close(w.fd);
    text_list_free(&w.plain);
    rig_free(w.rig);
}

TEST(every_line_counts_once_whatever_is_done_to_the_log)
{
    /* A log that is cut before it is read, or whose header is all that an old track knows. */
    static const uint64_t rare_seeds[] = {97, 114, 716, 983, 999};
    const char *asked = getenv("CACHEPRINT_TAIL_SEEDS");
    for (uint64_t seed = 1; seed <= (asked ? strtoul(asked, NULL, 10) : 32); seed++)
        live_through(seed);
    for (size_t i = 0; !asked && i < COUNT_OF(rare_seeds); i++)
        live_through(rare_seeds[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_have_the_roles_that_rotation_gives_them),
        cmocka_unit_test(a_new_log_is_read_from_its_last_whole_line_and_its_past_is_left),
        cmocka_unit_test(from_start_takes_in_rotated_files_only_if_the_glob_names_them),
        cmocka_unit_test(several_logs_come_in_time_order_across_restarts),
        cmocka_unit_test(a_reused_inode_is_a_new_file_and_the_old_one_is_reported_lost),
        cmocka_unit_test(a_log_is_found_under_a_new_inode_a_strange_name_or_another_directory),
        cmocka_unit_test(a_log_behind_a_link_is_followed_where_it_is_rotated),
        cmocka_unit_test(a_long_line_counts_once_and_a_hole_not_at_all),
        cmocka_unit_test(a_log_that_is_truncated_and_deleted_between_two_reads_is_still_read),
        cmocka_unit_test(a_last_line_with_no_newline_counts_once_its_file_is_retired),
        cmocka_unit_test(a_compressed_log_that_is_cut_short_is_reported),
        cmocka_unit_test(every_line_counts_once_whatever_is_done_to_the_log),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
