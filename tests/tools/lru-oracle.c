/* Replays a time,key,size[,class] CSV from standard input through a plain linked-list LRU
 * cache, once per size. It shares no method with a stack-distance profiler, so it can judge one.
 *
 *   lru-oracle BYTES... < trace.csv
 *
 * Prints size,class,request_hit_rate,byte_hit_rate,eviction_age_s,occupancy_bytes; class "*" is
 * the whole cache. An object larger than the cache flushes it, as the stack model has it.
 * A request for a cached key hits even if its size changed. Eviction age is the mean, over
 * evicted bytes, of the time since last use; occupancy is the mean over requests once full. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_CLASSES 256

typedef struct {
    double time;
    uint32_t object, size;
} request;
typedef struct {
    uint32_t newer, older, size;
    uint8_t cached, class;
    double used;
} object;
typedef struct {
    double requests, bytes, hits, hit_bytes, age, evicted, held, held_sum;
} tally;

static request *requests;
static object *objects; /* objects[0] is the list's sentinel */
static size_t request_count, object_count = 1;
static char classes[MAX_CLASSES][64];
static int class_count;

static void *need(void *p)
{
    if (!p) {
        fputs("lru-oracle: out of memory\n", stderr);
        exit(1);
    }
    return p;
}

static void *room_for_one_more(void *array, size_t count, size_t width)
{
    return count & (count - 1) ? array : need(realloc(array, (count ? 2 * count : 1) * width));
}

static uint64_t hash(const char *text, uint64_t h)
{
    for (; *text; text++) {
        h = (h ^ (uint8_t)*text) * 0x9e3779b97f4a7c15u;
        h ^= h >> 32;
    }
    return h;
}

static int class_of(const char *name)
{
    for (int i = 0; i < class_count; i++)
        if (!strcmp(classes[i], name))
            return i;
    need(class_count < MAX_CLASSES ? classes : NULL);
    snprintf(classes[class_count], sizeof *classes, "%s", name);
    return class_count++;
}

static uint32_t object_of(const char *key, int class)
{
    enum { SLOTS = 1 << 26 };
    static struct {
        uint64_t hash;
        uint32_t object;
    } * table;
    if (!table)
        table = need(calloc(SLOTS, sizeof *table));
    uint64_t h = hash(key, (uint64_t) class * 0x2545f4914f6cdd1du + 1);
    size_t slot = h % SLOTS;
    while (table[slot].object && table[slot].hash != h)
        slot = (slot + 1) % SLOTS;
    if (!table[slot].object) {
        need(object_count < SLOTS * 0.9 ? table : NULL);
        objects = room_for_one_more(objects, object_count, sizeof *objects);
        objects[object_count] = (object){.class = (uint8_t) class};
        table[slot].hash = h;
        table[slot].object = (uint32_t)object_count++;
    }
    return table[slot].object;
}

static void read_trace(void)
{
    static char line[65536];
    while (fgets(line, sizeof line, stdin)) {
        char *time = strtok(line, ","), *key = strtok(NULL, ","), *size = strtok(NULL, ",\r\n");
        char *class = strtok(NULL, ",\r\n");
        if (!size || *time < '0' || *time > '9')
            continue;
        requests = room_for_one_more(requests, request_count, sizeof *requests);
        requests[request_count++] = (request){
            atof(time), object_of(key, class_of(class ? class : "default")), (uint32_t)atol(size)};
    }
}

static void unlink_object(object *o, tally *tallies, double *held)
{
    objects[o->newer].older = o->older;
    objects[o->older].newer = o->newer;
    o->cached = 0;
    tallies[o->class].held -= o->size;
    *held -= o->size;
}

static void print(double size, const char *class, const tally *t, double full_requests)
{
    printf("%.0f,%s,%.6f,%.6f,%.1f,%.0f\n", size, class, t->hits / t->requests,
           t->hit_bytes / t->bytes, t->evicted ? t->age / t->evicted : 0,
           full_requests ? t->held_sum / full_requests : t->held);
}

static void simulate(double capacity)
{
    tally tallies[MAX_CLASSES] = {0}, all = {0};
    double held = 0, full_requests = 0;
    int full = 0;
    for (size_t i = 0; i < object_count; i++)
        objects[i].cached = 0;
    objects[0].newer = objects[0].older = 0;
    for (const request *r = requests; r < requests + request_count; r++) {
        object *o = &objects[r->object];
        tally *t = &tallies[o->class];
        t->requests++;
        t->bytes += r->size;
        if (o->cached) {
            t->hits++;
            t->hit_bytes += r->size;
            unlink_object(o, tallies, &held);
        }
        *o = (object){0, objects[0].older, r->size, 1, o->class, r->time};
        objects[o->older].newer = objects[0].older = r->object;
        t->held += r->size;
        held += r->size;
        while (held > capacity) {
            object *victim = &objects[objects[0].newer];
            tallies[victim->class].age += (r->time - victim->used) * victim->size;
            tallies[victim->class].evicted += victim->size;
            unlink_object(victim, tallies, &held);
            full = 1;
        }
        if (full && (r - requests) % 64 == 0) {
            full_requests++;
            for (int c = 0; c < class_count; c++)
                tallies[c].held_sum += tallies[c].held;
        }
    }
    for (const tally *t = tallies; t < tallies + class_count; t++)
        all = (tally){all.requests + t->requests, all.bytes + t->bytes,
                      all.hits + t->hits,         all.hit_bytes + t->hit_bytes,
                      all.age + t->age,           all.evicted + t->evicted,
                      all.held + t->held,         all.held_sum + t->held_sum};
    print(capacity, "*", &all, full_requests);
    for (int c = 0; c < class_count; c++)
        print(capacity, classes[c], &tallies[c], full_requests);
}

int main(int argc, char **argv)
{
    objects = need(calloc(1, sizeof *objects));
    if (argc > 1)
        read_trace();
    if (!request_count) {
        fputs("usage: lru-oracle BYTES... < time,key,size[,class].csv\n", stderr);
        return 2;
    }
    puts("size,class,request_hit_rate,byte_hit_rate,eviction_age_s,occupancy_bytes");
    for (int i = 1; i < argc; i++)
        simulate(atof(argv[i]));
    return 0;
}
