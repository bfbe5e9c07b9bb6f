/* Stands in for libFuzzer in the ordinary tests: runs a target on each file that is named, and on
 * seeded mutations of it. */
#include <stdio.h>
#include <string.h>

#include "core/base/buffer.h"
#include "core/base/random.h"
#include "tests/fuzz/fuzz.h"

enum { MUTATIONS = 150, MOST_EDITS = 6, MOST_PIECE_BYTES = 40, MOST_SEED_BYTES = 1 << 20 };

/* Replaces a piece with nothing, with any byte, or with a piece from elsewhere. */
static void edit(buffer *b, uint64_t *state)
{
    size_t at = random_below(state, b->length), from = random_below(state, b->length);
    size_t longest = random_below(state, 2) ? 2 : MOST_PIECE_BYTES;
    size_t dropped = random_below(state, longest), added = random_below(state, longest);
    buffer next = {0};
    buffer_append(&next, b->data, at);
    if (random_below(state, 4))
        buffer_append(&next, b->data + from, added < b->length - from ? added : b->length - from);
    else
        buffer_append(&next, &(char){(char)random_next(state)}, 1);
    if (at + dropped < b->length)
        buffer_append(&next, b->data + at + dropped, b->length - at - dropped);
    buffer_free(b);
    *b = next;
}

static void run_mutations(const buffer *seed)
{
    for (uint64_t i = 0, state = seed->length; i <= MUTATIONS; i++) {
        buffer b = {0};
        buffer_append(&b, seed->data, seed->length);
        for (uint64_t edits = i ? 1 + random_below(&state, MOST_EDITS) : 0; edits && b.length;
             edits--)
            edit(&b, &state);
        LLVMFuzzerTestOneInput((const uint8_t *)b.data, b.length);
        buffer_free(&b);
    }
}

int main(int argc, char **argv)
{
    /* With no seed, it still shows that the target takes empty input. */
    LLVMFuzzerTestOneInput((const uint8_t *)"", 0);
    for (int i = 1; i < argc; i++) {
        buffer seed = {0};
        error err;
        if (!buffer_read_file(&seed, argv[i], MOST_SEED_BYTES, &err)) {
            fprintf(stderr, "%s\n", err.text);
            return 1;
        }
        fprintf(stderr, "%s\n", argv[i]);
        run_mutations(&seed);
        buffer_free(&seed);
    }
    return 0;
}
