/* Times ⊕ on the last full window of scans of one class each, beside direct convolution.
 *
 *   calculus-time A.fd B.fd...
 *
 * It prints CPU times as CSV, for 2 to 256 classes, which take the files in turn. */
#include <math.h>
#include <stdlib.h>
#include <time.h>

#include "collector/calculus/operators.h"
#include "collector/source/files.h"
#include "core/base/notice.h"
#include "tests/support/direct_sum.h"

enum { MOST_CLASSES = 256, TRIES = 9 };

typedef struct {
    const snapshot *window;
    const descriptor *classes[MOST_CLASSES];
    snapshot *cache; /* copies of the first `count` */
    size_t count;
} bench;

static void sum_as_one(const bench *b)
{
    descriptor sum = calculus_sum(b->window, b->classes, b->count);
    descriptor_clear(&sum);
}

static void place_each(const bench *b)
{
    calculus_place(b->cache);
}

static void sum_directly(const bench *b)
{
    descriptor sum = direct_sum(b->classes[0], b->classes[1]);
    for (size_t i = 2; i < b->count; i++) {
        descriptor more = direct_sum(&sum, b->classes[i]);
        descriptor_clear(&sum);
        sum = more;
    }
    descriptor_clear(&sum);
}

static double least_cpu_ms(void (*job)(const bench *), const bench *b)
{
    double least = INFINITY;
    for (int i = 0; i < TRIES; i++) {
        clock_t start = clock();
        job(b);
        least = fmin(least, 1000.0 * (double)(clock() - start) / CLOCKS_PER_SEC);
    }
    return least;
}

static snapshot *last_window(const char *path, error *err)
{
    file_feed *files = file_feed_new((selection){0});
    feed *f = file_feed_finish(files, file_feed_add_path(files, path, err), err);
    snapshot *last = NULL;
    for (snapshot *s; f && f->next(f, &s, err) && s;) {
        bool full = snapshot_seconds(s) > 0.9 * (double)s->window_s && s->class_count;
        snapshot_free(full ? last : s);
        last = full ? s : last;
    }
    if (f)
        f->close(f);
    if (f && !last)
        error_set(err, "%s has no full window", path);
    return last;
}

static void run(bench *b)
{
    puts("classes,sum_ms,each_class_ms,direct_sum_ms");
    for (b->count = 2; b->count <= MOST_CLASSES; b->count *= 2) {
        b->cache = snapshot_copy_frame(b->window);
        for (size_t i = 0; i < b->count; i++)
            *MEM_PUSH(b->cache->classes, b->cache->class_count) = calculus_scale(b->classes[i], 1);
        printf("%zu,%.2f,%.2f,%.2f\n", b->count, least_cpu_ms(sum_as_one, b),
               least_cpu_ms(place_each, b), least_cpu_ms(sum_directly, b));
        snapshot_free(b->cache);
    }
}

int main(int argc, char **argv)
{
    error err = {ERROR_USAGE, "name at least two snapshot files"};
    snapshot *windows[MOST_CLASSES];
    int count = 0;
    while (count + 1 < argc && count < MOST_CLASSES &&
           (windows[count] = last_window(argv[count + 1], &err)))
        count++;
    int status = 0;
    if (count < 2 || count + 1 < argc) {
        status = notice_failure(&err);
    } else {
        bench b = {windows[0]};
        for (int i = 0; i < MOST_CLASSES; i++)
            b.classes[i] = windows[i % count]->classes;
        run(&b);
    }
    while (count)
        snapshot_free(windows[--count]);
    return status;
}
