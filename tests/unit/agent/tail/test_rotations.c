/* Any rotations, with the agent doing anything between any two of their steps. Set
 * CACHEPRINT_TAIL_SEEDS for a longer search. */
#include "core/base/random.h"
#include "tests/unit/agent/tail/rig.h"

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
    static void (*const deeds[])(world *) = {write_some,   write_some,       write_some,
                                             write_some,   rotate_by_rename, rotate_by_copy,
                                             rename_again, compress_one,     rotate_by_deleting};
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
    /* A log that is cut before it is read, or whose header is all that an old cursor knows. */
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
        cmocka_unit_test(every_line_counts_once_whatever_is_done_to_the_log),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
