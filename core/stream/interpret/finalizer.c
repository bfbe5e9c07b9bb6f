#include "core/stream/interpret/finalizer.h"

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/log/hash.h"

enum {
    HELD_RECORDS = 512,
    /* The last class of each key: 2 MiB, in sets of four that are each in order of last use. An
     * entry is 19 bits of the key over the class's id plus one. */
    MEMORY_SETS = 1 << 17,
    MEMORY_WAYS = 4,
    CLASS_BITS = 13,
    CLASS_MASK = (1 << CLASS_BITS) - 1,
    PREFETCH_AHEAD = 8,
};

_Static_assert(CLASS_LIMIT + 1 < CLASS_MASK, "a class's id must fit an entry");

typedef enum { TTL_NOT_LOOKED_UP, TTL_NONE, TTL_GIVEN } ttl_state;

struct finalizer {
    const log_rules *rules;
    class_table *classes;
    request_sink *sink;
    void *context;
    uint32_t *memory; /* NULL until a class is worth remembering */
    finalizer *owner; /* owns the memory: this finalizer, unless it shares another's */
    struct {
        ttl_state state;
        uint32_t seconds;
    } ttls[CLASS_LIMIT + 1];
    size_t count;
    request held[HELD_RECORDS];
};

finalizer *finalizer_new(const log_rules *rules, class_table *classes, request_sink *sink,
                         void *context)
{
    finalizer *e = mem_array(1, sizeof *e);
    *e = (finalizer){
        .rules = rules, .classes = classes, .sink = sink, .context = context, .owner = e};
    return e;
}

void finalizer_share_memory(finalizer *e, finalizer *owner)
{
    e->owner = owner;
}

void finalizer_free(finalizer *e)
{
    if (e && e->owner == e)
        free(e->memory);
    free(e);
}

void finalizer_flush(finalizer *e)
{
    if (e->count)
        e->sink(e->context, e->held, e->count);
    e->count = 0;
}

static uint32_t *set_of(const finalizer *e, uint64_t key)
{
    return e->memory + key % MEMORY_SETS * MEMORY_WAYS;
}

static uint32_t tag_of(uint64_t key)
{
    return (uint32_t)(key >> 24) & ~(uint32_t)CLASS_MASK;
}

static uint16_t recall(const finalizer *e, uint64_t key)
{
    const uint32_t *set = set_of(e, key);
    for (int i = 0; i < MEMORY_WAYS; i++)
        if ((set[i] & ~(uint32_t)CLASS_MASK) == tag_of(key))
            return (uint16_t)((set[i] & CLASS_MASK) - 1);
    return REQUEST_NO_CLASS;
}

static void remember(finalizer *e, uint64_t key, uint16_t class_id)
{
    if (!e->memory)
        e->memory = e->owner->memory =
            mem_array((size_t)MEMORY_SETS * MEMORY_WAYS, sizeof *e->memory);
    uint32_t *set = set_of(e, key), moving = tag_of(key) | (class_id + 1u);
    for (int i = 0; i < MEMORY_WAYS; i++) {
        uint32_t displaced = set[i];
        set[i] = moving;
        if ((displaced & ~(uint32_t)CLASS_MASK) == tag_of(key))
            return;
        moving = displaced;
    }
}

/* Errors and probes name hosts and paths without end, so they may join a class but never create
 * one. */
static uint16_t look_up_class(finalizer *e, batch *b, const request *r)
{
    batch_class *c = &b->classes[r->class_id];
    span name = c->name ? (span){c->name, c->length} : span_of(content_kind_name(r->class_id));
    if (!r->skip || r->skip == SKIP_BYPASS || r->skip == SKIP_NO_STORE ||
        r->class_id < CONTENT_UNKNOWN)
        return c->id = class_table_intern(e->classes, name.text, name.length);
    return c->id = class_table_find(e->classes, name.text, name.length);
}

HOT uint16_t choose_class(finalizer *e, batch *b, const request *r)
{
    if (RARELY(r->class_id == REQUEST_NO_CLASS))
        return REQUEST_NO_CLASS;
    uint16_t id =
        e->memory && r->flags & RECORD_CLASS_GUESSED ? recall(e, r->key) : REQUEST_NO_CLASS;
    bool recalled = id != REQUEST_NO_CLASS;
    if (!recalled && RARELY((id = b->classes[r->class_id].id) == REQUEST_NO_CLASS))
        id = look_up_class(e, b, r);
    if ((recalled || r->flags & RECORD_CLASS_REMEMBER) && !r->skip)
        remember(e, r->key, id);
    return id;
}

static void give_class_ttl(finalizer *e, request *r)
{
    __typeof__(*e->ttls) *ttl = &e->ttls[r->class_id];
    if (ttl->state == TTL_NOT_LOOKED_UP) {
        const char *names[] = {"*", class_table_name(e->classes, r->class_id)};
        ttl->state = TTL_NONE;
        for (size_t n = 0; n < COUNT_OF(names); n++)
            for (size_t i = 0; i < e->rules->ttl_count; i++)
                if (strcmp(e->rules->ttls[i].name, names[n]) == 0 ||
                    class_is_parent_of(e->rules->ttls[i].name, names[n])) {
                    ttl->state = TTL_GIVEN;
                    ttl->seconds = e->rules->ttls[i].ttl_s;
                }
    }
    if (ttl->state == TTL_GIVEN) {
        r->ttl_s = ttl->seconds;
        r->flags |= REQUEST_TTL_KNOWN;
    }
}

/* Hands on the record that was put together in the next free place. */
HOT void commit(finalizer *e)
{
    request *r = &e->held[e->count];
    uint64_t block = e->rules->block_bytes;
    r->size += e->rules->overhead_bytes;
    if (block > 1)
        r->size = (r->size + block - 1) / block * block;
    if (++e->count == HELD_RECORDS)
        finalizer_flush(e);
}

enum { MOST_HEADER_BYTES = 1000 }; /* which some logs count among the upstream's bytes */

/* One record for each slice that was sent from. `whole.bytes` is shared among them by length.
 * nginx logs the status and the upstream's bytes of the first slice alone, and the others are taken
 * to have fared as that did. */
static void commit_slices(finalizer *e, request whole, byte_range sent, uint64_t slice)
{
    uint64_t end = sent.first + sent.length;
    bool known = whole.flags & REQUEST_SIZE_KNOWN && whole.size >= sent.first;
    /* Some servers count headers among the bytes. */
    if (known && end > whole.size)
        end = whole.size;
    uint64_t index = sent.first / slice, left = whole.bytes;
    bool fetched_one = whole.upstream_bytes && whole.upstream_bytes <= slice + MOST_HEADER_BYTES;
    for (size_t made = 1;; made++, index++) {
        uint64_t start = index * slice, from = start > sent.first ? start : sent.first;
        uint64_t object_left = (known ? whole.size : end) - start;
        uint64_t name[] = {htole64(whole.key), htole64(index)};
        bool last = start + slice >= end || made == FINALIZER_MAX_SLICES;
        request *r = &e->held[e->count];
        *r = whole;
        r->key = index ? hash_text((span){(const char *)name, sizeof name}) : whole.key;
        r->size = object_left < slice ? object_left : slice;
        r->flags &= ~REQUEST_SIZE_KNOWN;
        r->flags |= known || r->size == slice ? REQUEST_SIZE_KNOWN : 0;
        r->bytes =
            last
                ? left
                : (uint64_t)((unsigned __int128)whole.bytes * (start + slice - from) / sent.length);
        left -= r->bytes;
        if (made > 1) {
            r->upstream_bytes = fetched_one ? r->size : 0;
            r->outcome = OUTCOME_NOT_LOGGED;
        }
        commit(e);
        if (last)
            return;
    }
}

/* For records that need nothing but their class's id. Returns where it stopped. */
static size_t add_plain(finalizer *e, const batch *b, size_t first, size_t end)
{
    const request *record = b->records + first;
    const batch_class *classes = b->classes;
    request *r = e->held + e->count;
    size_t room = HELD_RECORDS - e->count, count = end - first < room ? end - first : room, i = 0;
    for (; i < count; i++) {
        uint16_t id = record[i].class_id;
        if (RARELY(id == REQUEST_NO_CLASS || (id = classes[id].id) == REQUEST_NO_CLASS ||
                   record[i].flags & (RECORD_CLASS_REMEMBER | RECORD_SLICED)))
            break;
        r[i] = record[i];
        r[i].class_id = id;
        r[i].flags = record[i].flags & ~RECORD_CLASS_GUESSED;
    }
    if ((e->count += i) == HELD_RECORDS)
        finalizer_flush(e);
    return first + i;
}

/* nginx's combined format is also varnishncsa's, but only Varnish puts the host in the URL. */
static format_syntax syntax_of(const batch *b)
{
    bool is_varnish = b->tally.logged & FIELD_BIT(FIELD_REST) && !(b->missing & MISSING_HOST) &&
                      !(b->tally.logged & FIELDS_HOST);
    return is_varnish ? SYNTAX_APACHE : b->syntax;
}

static int server_of(const batch *b)
{
    static const int servers[SYNTAX_COUNT] = {[SYNTAX_NGINX] = LOG_SERVER_NGINX,
                                              [SYNTAX_APACHE] = LOG_SERVER_VARNISH,
                                              [SYNTAX_SQUID] = LOG_SERVER_SQUID,
                                              [SYNTAX_ATS] = LOG_SERVER_ATS};
    return servers[syntax_of(b)];
}

static void note_origin(log_origin *origin, batch *b, size_t first, size_t end)
{
    origin->syntax = (int)syntax_of(b);
    origin->server = server_of(b);
    origin->is_plain =
        origin->syntax == SYNTAX_NGINX &&
        !(b->tally.logged & (FIELD_BIT(FIELD_ORIGIN_LENGTH) | FIELD_BIT(FIELD_UPSTREAM_LENGTH)));
    for (size_t i = first; i < end; i++) {
        batch_class *name = b->records[i].server_id ? &b->classes[b->servers[i]] : NULL;
        if (name && !name->server_id)
            name->server_id = class_table_intern(origin->servers, name->name, name->length);
        b->records[i].server_id = name ? name->server_id : 0;
    }
}

static void show_key(const key_tap *tap, const batch *b, const batch_key *key, request *r)
{
    request_text text = {{b->key_text.data + key->offset, key->length},
                         SPAN_EMPTY,
                         .is_logged_key = key->is_logged_key};
    tap->on_key(tap->context, r, &text);
}

void finalizer_add(finalizer *e, batch *b, size_t first, size_t end)
{
    const log_rules *rules = e->rules;
    const request_tap *tap = rules->settings->tap;
    bool honour_ttls = rules->settings->directives == LOG_DIRECTIVES_TTL;
    if (rules->settings->origin)
        note_origin(rules->settings->origin, b, first, end);
    const key_tap *keys_to = rules->settings->key_tap;
    if (keys_to && b->tally.readable)
        keys_to->on_server(keys_to->context, server_of(b));
    const batch_key *keys = (const batch_key *)b->keys.data;
    size_t key_count = b->keys.length / sizeof *keys;
    size_t next_key = BISECT(k, 0, key_count, keys[k].record >= first);
    e->memory = e->owner->memory;
    bool plain = !honour_ttls && !rules->ttl_count && !rules->slice_bytes &&
                 !rules->overhead_bytes && rules->block_bytes <= 1 && !tap;
    for (size_t i = first; i < end; i++) {
        size_t keyed = next_key < key_count ? keys[next_key].record : SIZE_MAX;
        if (plain && !e->memory && i != keyed && (i = add_plain(e, b, i, MIN(end, keyed))) == end)
            break;
        if (e->memory && i + PREFETCH_AHEAD < b->count)
            __builtin_prefetch(set_of(e, b->records[i + PREFETCH_AHEAD].key));
        const request *record = &b->records[i];
        request *r = &e->held[e->count];
        *r = *record;
        r->class_id = choose_class(e, b, record);
        r->flags = record->flags & ~RECORD_FLAGS;
        if (RARELY(rules->ttl_count) && !r->skip &&
            (!(r->flags & REQUEST_TTL_KNOWN) || rules->settings->overrides_ttls))
            give_class_ttl(e, r);
        if (honour_ttls && r->flags & REQUEST_TTL_KNOWN)
            r->flags |= REQUEST_HONOUR_TTL;
        if (RARELY(tap) && r->time_us != REQUEST_NO_TIME) {
            request_text text = batch_text(b, i);
            tap->on_request(tap->context, r, &text);
        }
        bool is_sliced = rules->slice_bytes || record->flags & RECORD_SLICED;
        next_key += i == keyed;
        if (i == keyed && keys_to && !r->skip && !is_sliced)
            show_key(keys_to, b, &keys[next_key - 1], r);
        if (RARELY(is_sliced) && !r->skip)
            commit_slices(e, *r, b->ranges[i],
                          rules->slice_bytes ? rules->slice_bytes : DEFAULT_SLICE_BYTES);
        else
            commit(e);
    }
}
