/* Splices incidents into a CSV trace of workload.c, and plays both through a linked-list LRU cache.
 *
 *   incidents CACHE_BYTES status|plain TRUTH.csv [KIND:FROM_HOUR:UNTIL_HOUR:CLASS:ARGUMENT]...
 *
 *   swap     the class's requests come from the trace in the file ARGUMENT
 *   bust     that share of them get a query string that is never repeated
 *   nostore  that share of them cannot be stored
 *   shrink   the cache restarts, empty, with that share of its size
 *   gap      the cache serves that share of them, but the log lacks them
 *   garble   that share of their lines cannot be read
 *
 * CLASS may be `*`. With `status` the log says what the cache did. TRUTH.csv gets the hits of each
 * hour and class, with the incidents and without. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/text.h"

#define EPOCH 1767225600.0

enum { BUCKETS = 1 << 20, MOST_HOURS = 24 * 31, MOST_CLASSES = 16, LINE_BYTES = 128 };

typedef struct object {
    uint64_t key, size;
    struct object *newer, *older, *chain;
} object;

typedef struct {
    object ends, *buckets[BUCKETS];
    double bytes, limit;
} lru;

typedef struct {
    FILE *file;
    char text[LINE_BYTES], *class_name;
    double hour; /* infinite past the last line */
    uint64_t key, size;
} trace;

typedef struct {
    char kind[16], class_name[32], argument[1024];
    double from, until, share;
    trace other;
} incident;

static incident *incidents;
static size_t incident_count;
static text_list classes;
static lru caches[2]; /* without the incidents, and with */
static double requests[2][MOST_HOURS][MOST_CLASSES], hits[2][MOST_HOURS][MOST_CLASSES];

static object **find(lru *c, uint64_t key)
{
    object **at = &c->buckets[key % BUCKETS];
    while (*at && (*at)->key != key)
        at = &(*at)->chain;
    return at;
}

static void unlist(object *o)
{
    o->newer->older = o->older;
    o->older->newer = o->newer;
}

static void trim(lru *c, double limit)
{
    for (object *o = c->ends.newer, *next; o != &c->ends && c->bytes > limit; o = next) {
        next = o->newer;
        unlist(o);
        *find(c, o->key) = o->chain;
        c->bytes -= (double)o->size;
        free(o);
    }
}

static bool use(lru *c, uint64_t key, uint64_t size)
{
    object **at = find(c, key), *o = *at;
    bool hit = o != NULL;
    if (hit) {
        unlist(o);
    } else {
        o = *at = mem_copy(&(object){key, size}, 1, sizeof *o);
        c->bytes += (double)size;
    }
    o->newer = &c->ends;
    o->older = c->ends.older;
    o->older->newer = c->ends.older = o;
    trim(c, c->limit);
    return hit;
}

static void advance(trace *t)
{
    t->hour = INFINITY;
    if (!fgets(t->text, sizeof t->text, t->file))
        return;
    char *at;
    t->text[strcspn(t->text, "\n")] = '\0';
    t->hour = (strtod(t->text, &at) - EPOCH) / 3600;
    t->key = strtoull(at + 1, &at, 16);
    t->size = strtoull(at + 1, &at, 10);
    t->class_name = at + 1;
}

static void open_trace(trace *t, FILE *file)
{
    t->file = file;
    if (!file || !fgets(t->text, sizeof t->text, file)) {
        fputs("incidents: a trace is missing or empty\n", stderr);
        exit(1);
    }
    advance(t);
}

/* The incident of this kind that a request falls in, or NULL. */
static const incident *during(const char *kind, const trace *t)
{
    for (const incident *i = incidents; i < incidents + incident_count; i++)
        if (t->hour >= i->from && t->hour < i->until && strcmp(i->kind, kind) == 0 &&
            (i->class_name[0] == '*' || strcmp(i->class_name, t->class_name) == 0))
            return i;
    return NULL;
}

static bool strikes(const char *kind, const trace *t)
{
    const incident *i = during(kind, t);
    return i && drand48() < i->share;
}

static void count(int world, const trace *t, bool hit)
{
    size_t hour = (size_t)t->hour, index = text_list_intern(&classes, t->class_name);
    if (hour < MOST_HOURS && index < MOST_CLASSES) {
        requests[world][hour][index]++;
        hits[world][hour][index] += hit;
    }
}

static void serve(const trace *t, bool status)
{
    static uint64_t busted;
    const incident *shrink = during("shrink", t);
    double limit = caches[0].limit * (shrink ? shrink->share : 1);
    if (limit < caches[1].limit)
        trim(&caches[1], 0);
    caches[1].limit = limit;
    uint64_t query = strikes("bust", t) ? ++busted : 0;
    bool stored = !strikes("nostore", t);
    bool hit = stored && use(&caches[1], t->key + query * 0x9e3779b97f4a7c15u, t->size);
    count(1, t, hit);
    if (strikes("gap", t))
        return;
    if (strikes("garble", t)) {
        puts("a line in another format");
        return;
    }
    const char *rest = strchr(strchr(t->text, ',') + 1, ',');
    fwrite(t->text, 1, (size_t)(rest - t->text), stdout);
    if (query)
        printf("?v=%llu", (unsigned long long)query);
    fputs(rest, stdout);
    fputs(stored ? ",public" : ",no-store", stdout);
    puts(!status ? "" : hit ? ",HIT" : ",MISS");
}

static void write_truth(FILE *out)
{
    fputs("hour,class,usual_requests,usual_hits,requests,hits\n", out);
    for (size_t hour = 0; hour < MOST_HOURS; hour++)
        for (size_t c = 0; c < classes.count && c < MOST_CLASSES; c++)
            if (requests[0][hour][c] + requests[1][hour][c] > 0)
                fprintf(out, "%zu,%s,%.0f,%.0f,%.0f,%.0f\n", hour, classes.items[c],
                        requests[0][hour][c], hits[0][hour][c], requests[1][hour][c],
                        hits[1][hour][c]);
}

static bool read_incident(incident *i, const char *word)
{
    char from[32], until[32];
    if (sscanf(word, "%15[^:]:%31[^:]:%31[^:]:%31[^:]:%1023[^\n]", i->kind, from, until,
               i->class_name, i->argument) != 5)
        return false;
    i->from = strtod(from, NULL);
    i->until = strtod(until, NULL);
    i->share = strtod(i->argument, NULL);
    i->other.hour = INFINITY;
    if (strcmp(i->kind, "swap") == 0)
        open_trace(&i->other, fopen(i->argument, "r"));
    return true;
}

int main(int argc, char **argv)
{
    FILE *truth = argc >= 4 ? fopen(argv[3], "w") : NULL;
    bool ok = truth != NULL;
    incidents = mem_array((size_t)argc, sizeof *incidents);
    for (int i = 4; ok && i < argc; i++)
        ok = read_incident(&incidents[incident_count++], argv[i]);
    if (!ok) {
        fputs("usage: incidents CACHE_BYTES status|plain TRUTH.csv "
              "[KIND:FROM_HOUR:UNTIL_HOUR:CLASS:ARGUMENT]...\n",
              stderr);
        return 2;
    }
    for (lru *c = caches; c < caches + 2; c++) {
        c->ends.newer = c->ends.older = &c->ends;
        c->limit = strtod(argv[1], NULL);
    }
    bool status = strcmp(argv[2], "status") == 0;
    puts(status ? "time,key,size,class,cache_control,cache" : "time,key,size,class,cache_control");
    trace usual;
    for (open_trace(&usual, stdin); isfinite(usual.hour); advance(&usual)) {
        for (incident *i = incidents; i < incidents + incident_count; i++)
            for (; i->other.hour <= usual.hour; advance(&i->other))
                if (during("swap", &i->other) == i)
                    serve(&i->other, status);
        if (incident_count)
            count(0, &usual, use(&caches[0], usual.key, usual.size));
        if (!during("swap", &usual))
            serve(&usual, status);
    }
    write_truth(truth);
    return fclose(truth) != 0 || fflush(stdout) != 0;
}
