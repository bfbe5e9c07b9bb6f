/* sections FILE            prints each section of a snapshot file: name,version,server,data
 * sections FILE NAME DATA  prints the file, with that section at version 9 in each snapshot */
#include <stdio.h>
#include <string.h>

#include "core/descriptor/codec.h"
#include "core/descriptor/section.h"

static void print_sections(const snapshot *s)
{
    section_list list = sections_read(&s->sections);
    for (const section *one = list.items; list.count && one < list.items + list.count; one++)
        printf("%s,%u,%s,%.*s\n", one->name, one->version, one->server, (int)one->length,
               (const char *)one->data);
    section_list_free(&list);
}

static void print_with_section(snapshot *s, const char *name, const char *data)
{
    buffer frame = {0};
    section_add(s, name, 9, data, strlen(data));
    codec_encode(s, CODEC_FINE, &frame);
    fwrite(frame.data, 1, frame.length, stdout);
    buffer_free(&frame);
}

int main(int count, char **words)
{
    error err = {.text = "usage: sections FILE [NAME DATA]"};
    buffer file = {0};
    bool ok = (count == 2 || count == 4) && buffer_read_file(&file, words[1], 1 << 30, &err);
    for (size_t at = 0, length = 0; ok && at < file.length; at += length) {
        snapshot *s = NULL;
        ok = codec_frame_length(file.data + at, file.length - at, &length, &err) &&
             length <= file.length - at && (s = codec_decode(file.data + at, length, &err));
        if (ok && count == 2)
            print_sections(s);
        else if (ok)
            print_with_section(s, words[2], words[3]);
        snapshot_free(s);
    }
    buffer_free(&file);
    if (!ok)
        fprintf(stderr, "%s\n", err.text);
    return !ok;
}
