/* Writes what a synthetic fleet would send, made from one real agent's snapshots.
 *
 *   fleet-frames TEMPLATE.fd SERVERS POPS FIRST COUNT [apart]
 *
 * Each server sends the template's windows FIRST to FIRST + COUNT - 1, from 0, under a name and a
 * stream of its own; past its end the template starts again, later in time. The servers of every
 * other POP share their catalogue, and so are replayed. The rest each have their own objects, as
 * all have with `apart`. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/descriptor/codec.h"

/* A key's high bits decide whether it is sampled, so only these differ between catalogues. */
#define LOW_KEY_BITS 0xffffffu

typedef struct {
    const char *bytes;
    size_t length;
} frame;

static _Noreturn void fail(const error *err)
{
    fprintf(stderr, "fleet-frames: %s\n", err->text);
    exit(1);
}

static void shift(snapshot *s, int64_t seconds)
{
    s->window_start_s += seconds;
    s->from_us += seconds * US_PER_S;
    s->until_us += seconds * US_PER_S;
    s->stack_age_s += (double)seconds;
    for (size_t i = 0; i < s->class_count; i++) {
        for (size_t k = 0; k < s->classes[i].sample.count; k++) {
            s->classes[i].sample.entries[k].first_ms += 1000 * seconds;
            s->classes[i].sample.entries[k].last_ms += 1000 * seconds;
        }
    }
}

static void write_as(const snapshot *window, uint64_t number, size_t server, size_t pop, bool apart)
{
    snapshot *s = snapshot_copy(window);
    free(s->server);
    free(s->pop);
    s->server = mem_printf("edge%04zu", server);
    s->pop = mem_printf("pop%03zu", pop);
    s->id = (snapshot_id){random_mix(server + 1), number, number};
    for (size_t i = 0; (apart || pop % 2) && i < s->class_count; i++) {
        key_sample *sample = &s->classes[i].sample;
        for (size_t k = 0; k < sample->count; k++)
            sample->entries[k].key ^= s->id.stream & LOW_KEY_BITS;
        sample_tidy(sample);
    }
    buffer out = {0};
    codec_encode(s, CODEC_COMPACT, &out);
    fwrite(out.data, 1, out.length, stdout);
    buffer_free(&out);
    snapshot_free(s);
}

int main(int count, char **words)
{
    enum { SERVERS, POPS, FIRST, COUNT, NUMBERS };
    size_t number[NUMBERS] = {0};
    bool apart = count == 3 + NUMBERS && strcmp(words[count - 1], "apart") == 0;
    for (int i = 0; count - apart == 2 + NUMBERS && i < NUMBERS; i++)
        number[i] = strtoul(words[2 + i], NULL, 10);
    error err;
    buffer file = {0};
    error_set(&err, "give TEMPLATE.fd, which is not empty, and SERVERS POPS FIRST COUNT");
    if (!number[POPS] || !buffer_read_file(&file, words[1], 1 << 30, &err))
        fail(&err);
    frame *frames = NULL;
    size_t frame_count = 0;
    for (size_t at = 0, length; at < file.length; at += length) {
        if (!codec_frame_length(file.data + at, file.length - at, &length, &err) ||
            length > file.length - at)
            fail(&err);
        *MEM_PUSH(frames, frame_count) = (frame){file.data + at, length};
    }
    for (size_t i = number[FIRST]; frame_count && i < number[FIRST] + number[COUNT]; i++) {
        frame f = frames[i % frame_count];
        snapshot *window = codec_decode(f.bytes, f.length, &err);
        if (!window)
            fail(&err);
        shift(window, (int64_t)(i - i % frame_count) * window->window_s);
        for (size_t server = 0; server < number[SERVERS]; server++)
            write_as(window, i + 1, server, server % number[POPS], apart);
        snapshot_free(window);
    }
    free(frames);
    buffer_free(&file);
    return fflush(stdout) != 0;
}
