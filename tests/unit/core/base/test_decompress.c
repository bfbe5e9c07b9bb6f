#include <string.h>
#include <zlib.h>
#include <zstd.h>

#include "core/base/buffer.h"
#include "core/base/decompress.h"
#include "core/base/mem.h"
#include "tests/support/check.h"

#define FIRST "GET /a 200\nGET /a 200\nGET /a 200\nGET /a 200\n"
#define SECOND "GET /b 404\n"

static const compression kinds[] = {COMPRESSION_GZIP, COMPRESSION_ZSTD};

/* Appends one gzip member or one zstd frame. */
static void append_compressed(buffer *out, compression kind, const char *text)
{
    unsigned char packed[256];
    if (kind == COMPRESSION_ZSTD) {
        buffer_append(out, packed, ZSTD_compress(packed, sizeof packed, text, strlen(text), 1));
        return;
    }
    z_stream z = {.next_in = (Bytef *)text,
                  .avail_in = (uInt)strlen(text),
                  .next_out = packed,
                  .avail_out = sizeof packed};
    deflateInit2(&z, Z_DEFAULT_COMPRESSION, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY);
    gz_header header = {
        .extra = (Bytef *)"ab\0", .extra_len = 4, .name = (Bytef *)"access.log.1", .hcrc = true};
    deflateSetHeader(&z, &header);
    assert_int_equal(deflate(&z, Z_FINISH), Z_STREAM_END);
    buffer_append(out, packed, z.total_out);
    deflateEnd(&z);
}

/* Gives and takes at most `piece` bytes a step. False if the data is damaged or incomplete. */
static bool unpack(const buffer *packed, size_t piece, buffer *text, error *err)
{
    decompressor *d = decompressor_new(compression_of(packed->data, packed->length));
    char out[64];
    decompress_step step;
    size_t at = 0;
    bool ok;
    do {
        step = (decompress_step){packed->data + at, MIN(piece, packed->length - at), out, piece};
        ok = decompress(d, &step, err);
        buffer_append(text, out, step.made);
        at += step.used;
    } while (ok && (step.used || step.made));
    ok = ok && decompressor_is_complete(d, err);
    decompressor_free(d);
    return ok;
}

TEST(joined_files_are_read_whole_in_pieces_of_any_size)
{
    for (size_t k = 0; k < COUNT_OF(kinds); k++) {
        buffer packed = {0};
        append_compressed(&packed, kinds[k], FIRST);
        append_compressed(&packed, kinds[k], SECOND);
        if (kinds[k] == COMPRESSION_GZIP)
            buffer_append(&packed, "\0\0\0", 3);
        assert_int_equal(compression_of(packed.data, 4), kinds[k]);
        for (size_t piece = 1; piece <= 64; piece++) {
            buffer text = {0};
            error err;
            assert_ok(unpack(&packed, piece, &text, &err), err);
            assert_string_equal(text.data, FIRST SECOND);
            buffer_free(&text);
        }
        buffer_free(&packed);
    }
    assert_int_equal(compression_of(FIRST, 4), COMPRESSION_NONE);
}

TEST(a_file_that_is_cut_anywhere_is_incomplete)
{
    for (size_t k = 0; k < COUNT_OF(kinds); k++) {
        buffer packed = {0}, text = {0};
        append_compressed(&packed, kinds[k], FIRST);
        while (--packed.length >= 4) {
            error err;
            assert_false(unpack(&packed, 16, &text, &err));
            assert_contains(err.text, "ends too soon");
        }
        buffer_free(&packed);
        buffer_free(&text);
    }
}

TEST(a_wrong_checksum_is_damage)
{
    buffer packed = {0}, text = {0};
    error err;
    append_compressed(&packed, COMPRESSION_GZIP, FIRST);
    packed.data[packed.length - 8] ^= 1;
    assert_false(unpack(&packed, 16, &text, &err));
    assert_contains(err.text, "damaged");
    buffer_free(&packed);
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(joined_files_are_read_whole_in_pieces_of_any_size),
        cmocka_unit_test(a_file_that_is_cut_anywhere_is_incomplete),
        cmocka_unit_test(a_wrong_checksum_is_damage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
