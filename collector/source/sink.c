#include "collector/source/sink.h"

#include "core/descriptor/codec.h"

void sink_write(FILE *file, const snapshot *s)
{
    buffer frame = {0};
    codec_encode(s, CODEC_FINE, &frame);
    fwrite(frame.data, 1, frame.length, file);
    buffer_free(&frame);
}

void sink_add(void *context, snapshot *s)
{
    scan_sink *sink = context;
    sink_finish(sink, false);
    s->from_scan = true;
    sink->last = s;
    sink->count++;
    sink->lines += s->lines;
    volume_add(&sink->total, s->total, 1);
}

void sink_finish(scan_sink *sink, bool complete)
{
    if (!sink->last)
        return;
    sink->last->ends_scan |= complete;
    sink_write(sink->file, sink->last);
    snapshot_free(sink->last);
    sink->last = NULL;
}
