#include "core/descriptor/section.h"

#include "core/base/mem.h"
#include "core/descriptor/codec.h"
#include "proto/snapshot.pb-c.h"

void sections_append(buffer *sections, const section *one)
{
    Cp__Section m = CP__SECTION__INIT, *items[] = {&m};
    m.name = (char *)one->name;
    m.version = one->version;
    m.server = (char *)one->server;
    m.pop = (char *)one->pop;
    m.shard = one->shard;
    m.from_us = one->from_us;
    m.until_us = one->until_us;
    m.data = (ProtobufCBinaryData){one->length, (uint8_t *)one->data};
    Cp__Sections all = CP__SECTIONS__INIT;
    all.n_sections = 1;
    all.sections = items;
    cp__sections__pack(&all,
                       (uint8_t *)buffer_extend(sections, cp__sections__get_packed_size(&all)));
}

void section_add(snapshot *s, const char *name, uint32_t version, const void *data, size_t length)
{
    sections_append(&s->sections, &(section){name, version, s->server, s->pop, s->shard, s->from_us,
                                             s->until_us, data, length});
}

size_t section_item_bytes(const buffer *items, size_t offset)
{
    size_t left = items->length - offset, inner_bytes;
    size_t prefix = codec_field_prefix(items->data + offset, left, &inner_bytes);
    return prefix && prefix + inner_bytes < left ? prefix + inner_bytes : left;
}

void sections_limit(buffer *sections, size_t most_bytes)
{
    size_t dropped = 0;
    while (sections->length - dropped > most_bytes)
        dropped += section_item_bytes(sections, dropped);
    buffer_drop(sections, dropped);
}

void sections_join(buffer *sections, const buffer *more)
{
    if (more->length)
        buffer_append(sections, more->data, more->length);
    sections_limit(sections, SECTIONS_MOST_BYTES);
}

section_list sections_read(const buffer *sections)
{
    Cp__Sections *all =
        sections->length ? cp__sections__unpack(NULL, sections->length, (uint8_t *)sections->data)
                         : NULL;
    section_list list = {.message = all};
    for (size_t i = 0; all && i < all->n_sections; i++) {
        const Cp__Section *m = all->sections[i];
        *MEM_PUSH(list.items, list.count) =
            (section){m->name,    m->version,  m->server,    m->pop,     m->shard,
                      m->from_us, m->until_us, m->data.data, m->data.len};
    }
    return list;
}

void section_list_free(section_list *list)
{
    cp__sections__free_unpacked(list->message, NULL);
    free(list->items);
    *list = (section_list){0};
}
