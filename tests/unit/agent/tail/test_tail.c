/* Each way in which a log can start, move and end. */
#include <xxhash.h>

#include "agent/tail/listing.h"
#include "tests/unit/agent/tail/rig.h"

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
        {"access.log", "access.log.old2", ROLE_ROTATED},
        {"access.log", "access.log.3.bak.gz", ROLE_ROTATED},
        {"access.log", "access.log.rotterdam", ROLE_OTHER},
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

/* Starts a.log with lines that are the same each time, and cannot be read. */
static void begin_alike(rig *r, size_t same_lines)
{
    buffer text = {0};
    buffer_printf(&text, HEADER);
    for (size_t i = 0; i < same_lines; i++)
        buffer_printf(&text, "%d,/health,unknown\n", EPOCH_S);
    append(r, "a.log", text.data, text.length);
    buffer_free(&text);
}

TEST(logs_that_begin_with_the_same_lines_are_not_taken_for_copies)
{
    static const size_t same_lines[] = {20, 300, 3000}, own_lines[] = {900, 1, 3, 2000, 2, 40};
    for (size_t run = 0; run < 6 * COUNT_OF(same_lines); run++) {
        bool copied = run % 3 == 1, packed = run % 3 == 2, down = run % 6 < 3;
        char name[32];
        snprintf(name, sizeof name, "alike%zu", run);
        rig *r = rig_new(name, "a.log");
        begin_alike(r, same_lines[run / 6]);
        start(r);
        for (size_t i = 0; i < COUNT_OF(own_lines); i++) {
            log_lines(r, "a.log", own_lines[i]);
            if (down && i == 0)
                stop(r);
            snprintf(name, sizeof name, "a.log.%zu%s", i + 1, packed ? ".gz" : "");
            buffer text = whole_file(r, "a.log");
            if (packed)
                pack(&text, false);
            if (copied || packed)
                append(r, name, text.data, text.length);
            buffer_free(&text);
            assert_int_equal(copied   ? truncate(in(r, "a.log"), 0)
                             : packed ? unlink(in(r, "a.log"))
                                      : rename(in(r, "a.log"), in(r, name)),
                             0);
            begin_alike(r, same_lines[run / 6]);
            if (!down)
                catch_up(r);
        }
        if (down)
            start(r);
        catch_up(r);
        catch_up(r);
        for (size_t i = 0; i < r->written; i++)
            if (r->counted.times[i] != 1)
                fail_msg("run %zu: line %zu was counted %d times", run, i + 1, r->counted.times[i]);
        rig_free(r);
    }
}

/* Rewrites the checkpoint's signatures as hashes of the first 1, 2, 3, 4, 8 ... 256 lines, or of
 * the first 64 KiB where those do not fit. `texts` are the files, which it knows by their lengths.
 */
static void make_brief(json_t *saved, const buffer *texts, size_t count)
{
    size_t index;
    json_t *file;
    json_array_foreach (json_object_get(saved, "files"), index, file) {
        const buffer *text = texts;
        while ((json_int_t)text->length != json_integer_value(json_object_get(file, "offset")))
            assert_true(++text < texts + count);
        json_t *hashes = json_array();
        for (size_t length = 1, lines = 0; length <= 65536 && lines < 256; length++) {
            bool ends = text->data[length - 1] == '\n';
            lines += ends;
            if (length == 65536 || (ends && (lines == 3 || !(lines & (lines - 1)))))
                json_array_append_new(hashes,
                                      json_integer((json_int_t)XXH3_64bits(text->data, length)));
        }
        json_object_set_new(file, "signature", hashes);
        json_object_del(file, "brief");
    }
    assert_int_equal(index, count);
}

TEST(a_checkpoint_with_brief_signatures_still_knows_its_files)
{
    for (int wide = 0; wide <= 1; wide++) {
        rig *r = rig_new(wide ? "brief-wide" : "brief", "a.log*");
        buffer texts[2] = {0};
        for (size_t i = 0; i < COUNT_OF(texts); i++) {
            buffer_printf(&texts[i], HEADER);
            for (size_t line = 0; line < 700 + i; line++)
                buffer_printf(&texts[i], "%d,/%0*d,%zu\n", EPOCH_S, wide ? 400 : 9, 0,
                              ++r->written);
            append(r, i ? "a.log" : "first", texts[i].data, texts[i].length);
        }
        buffer packed = whole_file(r, "first");
        pack(&packed, false);
        append(r, "a.log.1.gz", packed.data, packed.length);
        start(r);
        stop(r);
        make_brief(r->saved, texts, COUNT_OF(texts));
        log_lines(r, "a.log", 10);
        start(r);
        stop(r);
        start(r);
        assert_counted_from(r, 0);
        buffer_free(&packed);
        buffer_free(&texts[0]);
        buffer_free(&texts[1]);
        rig_free(r);
    }
}

TEST(a_log_that_is_deleted_after_it_was_read_calls_for_a_checkpoint)
{
    rig *r = rig_new("deleted-late", "a.log");
    log_lines(r, "a.log", 50);
    start(r);
    catch_up(r);
    assert_false(r->intake.wants_checkpoint);
    assert_int_equal(unlink(in(r, "a.log")), 0);
    catch_up(r);
    assert_true(r->intake.wants_checkpoint);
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
    tail_report_losses(r->tail);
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
    tail_report_losses(r->tail);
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_have_the_roles_that_rotation_gives_them),
        cmocka_unit_test(a_new_log_is_read_from_its_last_whole_line_and_its_past_is_left),
        cmocka_unit_test(logs_that_begin_with_the_same_lines_are_not_taken_for_copies),
        cmocka_unit_test(a_checkpoint_with_brief_signatures_still_knows_its_files),
        cmocka_unit_test(a_log_that_is_deleted_after_it_was_read_calls_for_a_checkpoint),
        cmocka_unit_test(from_start_takes_in_rotated_files_only_if_the_glob_names_them),
        cmocka_unit_test(several_logs_come_in_time_order_across_restarts),
        cmocka_unit_test(a_reused_inode_is_a_new_file_and_the_old_one_is_reported_lost),
        cmocka_unit_test(a_log_is_found_under_a_new_inode_a_strange_name_or_another_directory),
        cmocka_unit_test(a_log_behind_a_link_is_followed_where_it_is_rotated),
        cmocka_unit_test(a_long_line_counts_once_and_a_hole_not_at_all),
        cmocka_unit_test(a_log_that_is_truncated_and_deleted_between_two_reads_is_still_read),
        cmocka_unit_test(a_last_line_with_no_newline_counts_once_its_file_is_retired),
        cmocka_unit_test(a_compressed_log_that_is_cut_short_is_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
