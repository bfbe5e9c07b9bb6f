#include "collector/source/save.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"

bool save_open(saver *s, const save_settings *settings, error *err)
{
    *s = (saver){settings, .stream = random_unique()};
    return file_draft_open(&s->file, settings->path, FILE_OUTPUT, err);
}

static snapshot *as_one_class(const saver *s, const snapshot *window)
{
    descriptor *classes = mem_array(window->class_count, sizeof *classes);
    for (size_t i = 0; i < window->class_count; i++) {
        classes[i] = calculus_scale(&window->classes[i], 1);
        free(classes[i].name);
        classes[i].name = mem_text(s->settings->class_name);
    }
    snapshot *one = calculus_cache(window, classes, window->class_count);
    snapshot_drop_attachments(one);
    free(classes);
    return one;
}

/* A merge is named after the servers in its window. Were that to change within the file, a reader
 * would take it for several caches. */
static void take_names(snapshot *s, const snapshot *from)
{
    free(s->server);
    free(s->pop);
    s->server = mem_text(from->server);
    s->pop = mem_text(from->pop);
    s->shard = from->shard;
    s->shards = from->shards;
}

void save_window(saver *s, const snapshot *window)
{
    snapshot *next = s->settings->class_name ? as_one_class(s, window) : snapshot_copy(window);
    if (s->held) {
        take_names(next, s->held);
        sink_take(s->file.file, s->held);
    }
    s->held = next;
    for (size_t i = 0; i < next->class_count && s->settings->simplified; i++)
        next->classes[i].span_count = 0;
    /* With contributors, it would replace its own sources wherever both are read. */
    next->contributor_count = 0;
    s->count++;
    next->id = (snapshot_id){s->stream, s->count, s->count};
    next->from_scan = true;
}

bool save_close(saver *s, bool keep, error *err)
{
    if (s->held) {
        s->held->ends_scan = true;
        sink_take(s->file.file, s->held);
    }
    return file_draft_close(&s->file, keep, err);
}
