#include "collector/source/sink.h"

#include "collector/calculus/operators.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/descriptor/codec.h"

void sink_write(FILE *file, const snapshot *s)
{
    AUTO(buffer) frame = {0};
    codec_encode(s, CODEC_FINE, &frame);
    fwrite(frame.data, 1, frame.length, file);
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

static snapshot *as_one_class(const mix_sink *s, const snapshot *window)
{
    AUTO_FREE descriptor *classes = mem_array(window->class_count, sizeof *classes);
    for (size_t i = 0; i < window->class_count; i++) {
        classes[i] = calculus_scale(&window->classes[i], 1);
        free(classes[i].name);
        classes[i].name = mem_text(s->class_name);
    }
    snapshot *one = calculus_cache(window, classes, window->class_count);
    snapshot_drop_attachments(one);
    return one;
}

/* A merge is named after the servers in its window. If the name changed within the file, a reader
 * would count several caches. */
static void copy_names(snapshot *s, const snapshot *from)
{
    free(s->server);
    free(s->pop);
    s->server = mem_text(from->server);
    s->pop = mem_text(from->pop);
    s->shard = from->shard;
    s->shards = from->shards;
}

bool sink_save_window(void *context, const snapshot *window, error *err)
{
    (void)err;
    mix_sink *s = context;
    snapshot *next = s->class_name ? as_one_class(s, window) : snapshot_copy(window);
    const snapshot *last = s->sink.last;
    if (last)
        copy_names(next, last);
    for (size_t i = 0; i < next->class_count && s->simplified; i++)
        next->classes[i].span_count = 0;
    /* With contributors, it would replace its own sources wherever both are read. */
    next->contributor_count = 0;
    uint64_t number = s->sink.count + 1;
    next->id = (snapshot_id){last ? last->id.stream : random_unique(), number, number};
    sink_add(&s->sink, next);
    return true;
}
