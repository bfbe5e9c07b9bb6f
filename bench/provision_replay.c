/* Replays a trace through the LRU caches of provisioning plans. It shares no code with the planner.
 *
 *   provision_replay TRACE.csv < PLANS
 *
 * TRACE.csv is time,key,size,class under a header. Each line of PLANS is one of
 *   cache BYTES          adds a cache to the plan; they count from 0
 *   share CLASS CACHE X  gives the cache the next X of the class's URL hashes
 *   run                  prints `CLASS BYTES MISSED` for each class, then `end`, and starts anew */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_CLASSES = 1024, MAX_CACHES = 4096, NAME_BYTES = 64, LINE_BYTES = 512 };

/* The first MAX_CACHES objects are the heads of the caches' circular lists. */
typedef struct {
    uint64_t hash;
    uint32_t newer, older, size;
    uint16_t class_index, cache;
} object;

static object *objects;
static uint32_t *trace, *slots;
static size_t object_count = MAX_CACHES, request_count, slot_count, class_count;
static char names[MAX_CLASSES][NAME_BYTES];
static double room[MAX_CACHES], reach[MAX_CLASSES];

static void need(int condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "provision_replay: %s\n", what);
        exit(1);
    }
}

static uint16_t class_of(const char *name)
{
    size_t j = 0;
    while (j < class_count && strcmp(names[j], name) != 0)
        j++;
    need(j < MAX_CLASSES, "too many classes");
    if (j == class_count)
        snprintf(names[class_count++], NAME_BYTES, "%s", name);
    return (uint16_t)j;
}

static uint64_t hash_of(const char *key)
{
    uint64_t hash = 0xcbf29ce484222325u;
    for (; *key; key++)
        hash = (hash ^ (unsigned char)*key) * 0x100000001b3u;
    hash = (hash ^ (hash >> 33)) * 0xff51afd7ed558ccdu;
    return hash ^ (hash >> 33);
}

static void read_trace(const char *path)
{
    char line[LINE_BYTES];
    FILE *in = fopen(path, "r");
    need(in != NULL, "cannot read the trace");
    size_t lines = 1;
    while (fgets(line, sizeof line, in))
        lines++;
    slot_count = 2 * lines;
    objects = calloc(MAX_CACHES + lines, sizeof *objects);
    trace = calloc(lines, sizeof *trace);
    slots = calloc(slot_count, sizeof *slots);
    need(objects && trace && slots, "out of memory");
    need(fseek(in, 0, SEEK_SET) == 0 && fgets(line, sizeof line, in), "the trace is empty");
    while (fgets(line, sizeof line, in)) {
        char *rest = line, *fields[4];
        for (int n = 0; n < 4; n++)
            need((fields[n] = strsep(&rest, ",\n")) != NULL, "a line lacks a field");
        uint64_t hash = hash_of(fields[1]);
        size_t slot = hash % slot_count;
        while (slots[slot] && objects[slots[slot]].hash != hash)
            slot = (slot + 1) % slot_count;
        if (!slots[slot])
            objects[slots[slot] = (uint32_t)object_count++] =
                (object){hash, .size = (uint32_t)strtoul(fields[2], NULL, 10),
                         .class_index = class_of(fields[3])};
        trace[request_count++] = slots[slot];
    }
    fclose(in);
}

static void take_out(uint32_t id)
{
    object *o = &objects[id];
    objects[o->newer].older = o->older;
    objects[o->older].newer = o->newer;
    o->newer = UINT32_MAX;
    room[o->cache] += o->size;
}

typedef struct {
    uint16_t cache;
    double until;
} range;

static range *ranges[MAX_CLASSES];
static size_t range_counts[MAX_CLASSES];

static void route_objects(void)
{
    for (uint32_t id = 0; id < MAX_CACHES; id++)
        objects[id].newer = objects[id].older = id;
    for (object *o = objects + MAX_CACHES; o < objects + object_count; o++) {
        const range *r = ranges[o->class_index];
        need(reach[o->class_index] > 0.9999 && reach[o->class_index] < 1.0001,
             "a class's shares do not add up to 1");
        double point = (double)(o->hash >> 11) * 0x1p-53;
        size_t n = 0;
        while (n + 1 < range_counts[o->class_index] && point >= r[n].until)
            n++;
        o->cache = r[n].cache;
        o->newer = UINT32_MAX;
    }
}

static void run(void)
{
    double bytes[MAX_CLASSES] = {0}, missed[MAX_CLASSES] = {0};
    route_objects();
    for (size_t n = 0; n < request_count; n++) {
        object *o = &objects[trace[n]], *head = &objects[o->cache];
        bytes[o->class_index] += o->size;
        if (o->newer == UINT32_MAX)
            missed[o->class_index] += o->size;
        else
            take_out(trace[n]);
        o->newer = o->cache;
        o->older = head->older;
        objects[head->older].newer = trace[n];
        head->older = trace[n];
        room[o->cache] -= o->size;
        while (room[o->cache] < 0)
            take_out(head->newer);
    }
    for (size_t j = 0; j < class_count; j++) {
        printf("%s %.0f %.0f\n", names[j], bytes[j], missed[j]);
        reach[j] = 0;
        range_counts[j] = 0;
    }
    puts("end");
}

static void add_share(const char *name, size_t cache, double share)
{
    size_t j = class_of(name);
    if (!ranges[j])
        ranges[j] = calloc(MAX_CACHES, sizeof(range));
    need(ranges[j] && range_counts[j] < MAX_CACHES && cache < MAX_CACHES, "too many shares");
    ranges[j][range_counts[j]++] = (range){(uint16_t)cache, reach[j] += share};
}

int main(int argc, char **argv)
{
    need(argc == 2, "usage: provision_replay TRACE.csv < PLANS");
    read_trace(argv[1]);
    char line[LINE_BYTES];
    for (size_t caches = 0; fgets(line, sizeof line, stdin);) {
        char *rest = line, *words[4];
        for (int n = 0; n < 4; n++)
            words[n] = strsep(&rest, " \n");
        if (strcmp(words[0], "cache") == 0 && words[1] && caches < MAX_CACHES) {
            room[caches++] = strtod(words[1], NULL);
        } else if (strcmp(words[0], "share") == 0 && words[1] && words[2] && words[3]) {
            add_share(words[1], strtoul(words[2], NULL, 10), strtod(words[3], NULL));
        } else {
            need(strcmp(words[0], "run") == 0, "a line is neither cache, share nor run");
            run();
            caches = 0;
        }
    }
    return 0;
}
