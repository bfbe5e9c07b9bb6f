/* Reading stored frames, whole or thinned. */
#include "collector/store/sql.h"
#include "collector/store/thin/thin.h"

static bool read_bytes(store *s, int64_t frame, buffer *bytes, error *err)
{
    return store_in_time(s, err) &&
           (sql_get(s, "SELECT bytes FROM frames WHERE id = $1", "l>b", frame, bytes) ||
            store_ok(s, err));
}

/* A whole frame is read by `decode_whole`. */
static snapshot *decode(store *s, int64_t frame, const buffer *bytes,
                        __typeof__(codec_decode) *decode_whole, error *err)
{
    snapshot *decoded = thin_sniff(bytes->data, bytes->length)
                            ? thin_decode(bytes->data, bytes->length, err)
                            : decode_whole(bytes->data ? bytes->data : "", bytes->length, err);
    if (!decoded) {
        s->damaged_frame = frame;
        error_set(err,
                  "%s: stored frame %lld is damaged. The collector makes it again or sets it "
                  "aside, so ask again; and check the disk",
                  s->name, (long long)frame);
    }
    return decoded;
}

bool store_copy_frame(store *s, int64_t frame, buffer *out, error *err)
{
    AUTO(buffer) bytes = {0};
    AUTO(snapshot) *decoded =
        read_bytes(s, frame, &bytes, err) ? decode(s, frame, &bytes, codec_decode_head, err) : NULL;
    if (decoded && thin_sniff(bytes.data, bytes.length))
        codec_encode(decoded, CODEC_COMPACT, out);
    else if (decoded)
        buffer_append(out, bytes.data, bytes.length);
    return decoded != NULL;
}

snapshot *store_decode_frame(store *s, int64_t frame, error *err)
{
    AUTO(buffer) bytes = {0};
    return read_bytes(s, frame, &bytes, err) ? decode(s, frame, &bytes, codec_decode, err) : NULL;
}

bool store_thin_frame(store *s, int64_t frame, buffer *out, error *err)
{
    AUTO(buffer) bytes = {0};
    if (!read_bytes(s, frame, &bytes, err))
        return false;
    if (thin_sniff(bytes.data, bytes.length))
        return true;
    AUTO(snapshot) *whole = decode(s, frame, &bytes, codec_decode, err);
    if (!whole)
        return false;
    thin_encode(whole, out);
    if (out->length >= bytes.length)
        buffer_free(out);
    return true;
}

int64_t store_take_damaged_frame(store *s)
{
    int64_t frame = s->damaged_frame;
    s->damaged_frame = 0;
    return frame;
}
