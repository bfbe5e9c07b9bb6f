/* Writes a seeded, CDN-like request log: a Zipf catalogue plus short-lived releases,
 * lognormal sizes and a daily cycle. A class's requests are the same alone or in a mix.
 *
 *   workload csv|nginx SEED HOURS CLASS:REQ_PER_S[:CATALOGUE_FACTOR[:PEAK_HOUR]]...
 *
 * CLASS starts with web, image, video or download; "web2" is another site of that kind.
 * csv is time,key,size,class under a header. nginx is the combined format, with the class
 * as the first path segment. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define EPOCH 1767225600.0 /* 2026-01-01T00:00:00Z */
#define MAX_CLASSES 256

typedef struct {
    const char *name, *extension;
    double catalogue, skew, median_size, sigma;
    double fresh_share, lifetime_s, released_per_hour;
} kind;

static const kind kinds[] = {
    {"web", "html", 4e6, 0.95, 15e3, 2.0, 0.30, 2 * 3600, 20e3},
    {"image", "jpg", 8e6, 0.80, 12e3, 1.2, 0.20, 6 * 3600, 10e3},
    {"video", "m4s", 6e6, 0.60, 900e3, 0.8, 0.50, 3 * 3600, 15e3},
    {"download", "bin", 3e5, 1.05, 200e3, 2.3, 0.25, 8 * 3600, 300},
};

typedef struct {
    const kind *kind;
    char name[32];
    double rate, factor, peak_hour, next;
    uint64_t salt, state;
} stream;

static uint64_t mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

static double unit(uint64_t x)
{
    return ((double)(x >> 11) + 0.5) / 9007199254740992.0;
}
static double draw(stream *s)
{
    return unit(mix(s->state += 0x9e3779b97f4a7c15u));
}

static uint64_t zipf_rank(stream *s, double count)
{
    double e = 1 - s->kind->skew;
    return (uint64_t)pow(1 + draw(s) * (pow(count + 1, e) - 1), 1 / e);
}

static void advance(stream *s)
{
    double load;
    do {
        s->next -= log(draw(s)) / (1.6 * s->rate);
        load = 1 + 0.6 * cos(2 * M_PI * (s->next / 3600 - s->peak_hour) / 24);
    } while (draw(s) * 1.6 > load);
}

static uint64_t pick_object(stream *s)
{
    const kind *k = s->kind;
    if (draw(s) >= k->fresh_share)
        return mix(s->salt + zipf_rank(s, k->catalogue * s->factor));
    int64_t hour = (int64_t)floor((s->next + k->lifetime_s * log(draw(s))) / 3600);
    return mix(mix(~s->salt + (uint64_t)hour) + zipf_rank(s, k->released_per_hour * s->factor));
}

static uint64_t size_of(const kind *k, uint64_t id)
{
    double normal = sqrt(-2 * log(unit(mix(id + 1)))) * cos(2 * M_PI * unit(mix(id + 2)));
    return (uint64_t)fmin(fmax(k->median_size * exp(k->sigma * normal), 64), 512e6);
}

static void print_nginx(const stream *s, uint64_t id, uint64_t size)
{
    static time_t shown = -1;
    static char stamp[32];
    time_t second = (time_t)(EPOCH + s->next);
    if (second != shown)
        strftime(stamp, sizeof stamp, "%d/%b/%Y:%H:%M:%S +0000", gmtime(&second));
    shown = second;
    printf("192.0.2.%u - - [%s] \"GET /%s/%016llx.%s HTTP/1.1\" 200 %llu "
           "\"https://www.example.com/\" \"Mozilla/5.0 (X11; Linux x86_64; rv:128.0) "
           "Gecko/20100101 Firefox/128.0\"\n",
           (unsigned)(s->state % 254 + 1), stamp, s->name, (unsigned long long)id,
           s->kind->extension, (unsigned long long)size);
}

static int open_stream(stream *s, const char *spec, uint64_t seed)
{
    *s = (stream){.factor = 1, .peak_hour = 20, .salt = mix(seed)};
    if (sscanf(spec, "%31[^:]:%lf:%lf:%lf", s->name, &s->rate, &s->factor, &s->peak_hour) < 2)
        return -1;
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (!strncmp(s->name, kinds[i].name, strlen(kinds[i].name)))
            s->kind = &kinds[i];
    if (!s->kind || s->rate <= 0 || s->factor <= 0)
        return -1;
    for (const char *c = s->name; *c; c++)
        s->salt = mix(s->salt + (uint64_t)*c);
    s->state = mix(s->salt);
    advance(s);
    return 0;
}

int main(int argc, char **argv)
{
    static stream streams[MAX_CLASSES];
    int count = argc - 4;
    if (count < 1 || count > MAX_CLASSES ||
        (strcmp(argv[1], "csv") != 0 && strcmp(argv[1], "nginx") != 0)) {
        fputs("usage: workload csv|nginx SEED HOURS CLASS:RATE[:FACTOR[:PEAK_HOUR]]...\n", stderr);
        return 2;
    }
    for (int i = 0; i < count; i++)
        if (open_stream(&streams[i], argv[4 + i], strtoull(argv[2], NULL, 10))) {
            fprintf(stderr, "workload: bad class '%s'\n", argv[4 + i]);
            return 2;
        }
    int csv = !strcmp(argv[1], "csv");
    double end = atof(argv[3]) * 3600;
    if (csv)
        puts("time,key,size,class");
    for (;;) {
        stream *s = streams;
        for (int i = 1; i < count; i++)
            if (streams[i].next < s->next)
                s = &streams[i];
        if (s->next >= end)
            return 0;
        uint64_t id = pick_object(s), size = size_of(s->kind, id);
        if (csv)
            printf("%.3f,%016llx,%llu,%s\n", EPOCH + s->next, (unsigned long long)id,
                   (unsigned long long)size, s->name);
        else
            print_nginx(s, id, size);
        advance(s);
    }
}
