/* Any bytes as a message, and as the contents of a frame whose checksum is right: one byte for the
 * head's length, the head, and the body before its compression. What decodes must be safe for all
 * that a collector does with it, and what the collector then stores must decode again. */
#include <stdlib.h>
#include <zstd.h>

#include "collector/calculus/merge/merge.h"
#include "collector/store/ingest/ingest.h"
#include "core/base/mem.h"
#include "core/descriptor/curve.h"
#include "core/descriptor/wire/wire.h"
#include "tests/fuzz/fuzz.h"

static void check_stored(const snapshot *s)
{
    error err;
    buffer frame = {0};
    codec_encode(s, CODEC_COMPACT, &frame);
    snapshot *again = codec_decode(frame.data, frame.length, &err);
    assert(again && again->lines == s->lines && again->class_count == s->class_count);
    snapshot_free(again);
    buffer_free(&frame);
}

static void check_merges(snapshot *s)
{
    snapshot *neighbour = snapshot_copy(s);
    free(neighbour->server);
    neighbour->server = mem_text("neighbour");
    neighbour->id.stream++;
    neighbour->from_scan = s->from_scan = false;
    for (size_t i = 0; i < s->class_count; i++)
        descriptor_coarsen(&neighbour->classes[i], 8);
    merger *m = merger_new(&(merge_settings){0});
    snapshot *merge = merger_merge(m, (const snapshot *const[]){s, neighbour}, 2);
    check_stored(merge);
    snapshot_add(merge, s);
    check_stored(merge);
    snapshot_free(merge);
    merger_free(m);
    snapshot_free(neighbour);
}

static void check_message(const void *bytes, size_t length)
{
    ingest_batch batch = {0};
    ingest_read(&batch, bytes, length, CODEC_MAX_FRAME_BYTES, "fuzz");
    for (const ingest_item *item = batch.items; item < batch.items + batch.count; item++) {
        error err;
        snapshot *s = codec_decode(item->bytes, item->length, &err);
        assert(item->head ? s != NULL : item->why != NULL);
        if (s) {
            curve *c = curve_new();
            curve_add(c, s);
            curve_at(c, CURVE_ALL, 1 + curve_deepest_bytes(c) / 2);
            curve_free(c);
        }
        if (item->head)
            check_merges(s);
        snapshot_free(s);
    }
    ingest_clear(&batch);
}

static void check_framed(ProtobufCBinaryData head, ProtobufCBinaryData plain)
{
    size_t room = ZSTD_compressBound(plain.len);
    Cp__Frame frame = CP__FRAME__INIT;
    frame.magic = (ProtobufCBinaryData){strlen(WIRE_MAGIC), (uint8_t *)WIRE_MAGIC};
    frame.version = CODEC_VERSION;
    frame.head = head;
    frame.body.data = mem_array(room, 1);
    frame.body.len = ZSTD_compress(frame.body.data, room, plain.data, plain.len, 1);
    frame.checksum = wire_checksum(&frame);
    Cp__File file = CP__FILE__INIT;
    file.n_frames = 1;
    file.frames = (Cp__Frame *[]){&frame};
    uint8_t *bytes = mem_array(cp__file__get_packed_size(&file), 1);
    check_message(bytes, cp__file__pack(&file, bytes));
    free(bytes);
    free(frame.body.data);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check_message(data, size);
    if (size && data[0] < size) {
        uint8_t *head = (uint8_t *)data + 1;
        check_framed((ProtobufCBinaryData){data[0], head},
                     (ProtobufCBinaryData){size - 1 - data[0], head + data[0]});
    }
    return 0;
}
