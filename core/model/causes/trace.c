#include "core/model/causes/trace.h"

#include <math.h>

#include "core/base/units.h"
#include "core/model/causes/survey.h"
#include "core/stream/object.h"

enum {
    LEAST_OBJECTS = 4096,
    COUNTER_BITS = 23,
    MOST_TEXT_BYTES = 16 << 20,
    MOST_URL_BYTES = 400,
    PARAMS_A_KEY = 4, /* on average, at the limit */
    MOST_WAITING = 2 * STREAM_BATCH,
    NOT_KEPT = UINT32_MAX,
};

#define RATE_ALL 2.0
#define KEPT_SHARE 0.75 /* of a full trace */

/* The stream gives each request its time, a batch later. */
struct trace_intake {
    request_stream *stream;
    request waiting[MOST_WAITING];
    size_t waiting_count;
    index_table keys, objects; /* their numbers */
    uint8_t *uses;             /* of objects, by their hashes; several may share a counter */
    size_t text_bytes;
};

static double chance_of(const trace *t, double size)
{
    return t->rate * (0.5 + 0.5 * size / t->mean_size);
}

static bool is_picked(const trace *t, uint64_t id, double size)
{
    return random_fraction(id) < chance_of(t, size);
}

bool trace_is_whole(const trace *t)
{
    return t->rate == RATE_ALL && !t->is_cut;
}

float trace_weight(const trace *t, const trace_object *o)
{
    return t->rate == RATE_ALL ? 1 : (float)fmax(1, 1 / chance_of(t, o->largest));
}

/* A waiting request's key is the number of its record, or NOT_KEPT. */
static void set_times(void *context, request_batch *batch)
{
    trace *t = context;
    for (size_t i = 0; i < batch->count; i++) {
        t->from_us = t->from_us ? t->from_us : batch->clock_us[i];
        t->until_us = batch->clock_us[i];
        if (batch->requests[i].key != NOT_KEPT)
            t->records[batch->requests[i].key].time_us = batch->clock_us[i];
    }
}

static void ignore_window_end(void *context, int64_t until_us, int64_t next_time_us)
{
    (void)context, (void)until_us, (void)next_time_us;
}

static void ignore_window_start(void *context, int64_t from_us)
{
    (void)context, (void)from_us;
}

static void flush_waiting(trace *t)
{
    stream_add(t->intake->stream, t->intake->waiting, t->intake->waiting_count);
    t->intake->waiting_count = 0;
}

/* Pages that are never written take no memory. */
static void reserve(trace *t, size_t records, size_t keys, size_t params)
{
    t->records = mem_pages(records + 1, sizeof *t->records);
    t->keys = mem_pages(keys + 1, sizeof *t->keys);
    t->objects = mem_pages(keys + 1, sizeof *t->objects);
    t->params = mem_resize(NULL, params + URL_MOST_PARAMS, sizeof *t->params);
}

trace *trace_new(const trace_settings *settings)
{
    trace *t = MEM_NEW(trace, *settings, .rate = RATE_ALL, .mean_size = 1);
    reserve(t, settings->limits.records, settings->limits.keys,
            PARAMS_A_KEY * settings->limits.keys);
    t->intake = mem_array(1, sizeof *t->intake);
    t->intake->uses = memset(mem_pages(1 << COUNTER_BITS, 1), 0, 1 << COUNTER_BITS);
    t->intake->stream = stream_new(&(stream_settings){86400 * US_PER_S, 1, 1, false, set_times,
                                                      ignore_window_end, ignore_window_start, t});
    return t;
}

static void free_intake(trace *t)
{
    if (!t->intake)
        return;
    stream_free(t->intake->stream);
    HASH_FREE(&t->intake->keys);
    HASH_FREE(&t->intake->objects);
    MEM_FREE(t->intake->uses, t->intake);
    t->intake = NULL;
}

void trace_free(trace *t)
{
    if (!t)
        return;
    free_intake(t);
    for (size_t i = 0; i < t->object_count; i++)
        free(t->objects[i].text);
    MEM_FREE(t->records, t->keys, t->objects, t->params, t->strata, t);
}

/* Sampling */

/* Lowers the rate of `to` so that about this share of the objects of `from` is left. */
static void lower_rate(trace *to, const trace *from, double share)
{
    if (from->rate == RATE_ALL) {
        double sum = 0;
        for (size_t i = 0; i < from->object_count; i++)
            sum += from->objects[i].largest;
        to->mean_size = fmax(1, sum / (double)from->object_count);
    }
    to->rate = fmin(from->rate, 1) * share;
}

/* Copies what the rate of `to` picks. `from` may have the same arrays. */
static void keep_picked(trace *to, trace from)
{
    AUTO_FREE uint32_t *objects = mem_array(from.object_count, sizeof *objects);
    AUTO_FREE uint32_t *keys = mem_array(from.key_count, sizeof *keys);
    bool moves = to->objects == from.objects;
    to->record_count = to->key_count = to->object_count = to->param_count = 0;
    for (size_t i = 0; i < from.object_count; i++) {
        trace_object o = from.objects[i];
        o.text = moves ? o.text : NULL;
        objects[i] = is_picked(to, o.id, o.largest) ? (uint32_t)to->object_count++ : NOT_KEPT;
        if (objects[i] != NOT_KEPT)
            to->objects[objects[i]] = o;
        else
            free(o.text);
    }
    for (size_t i = 0; i < from.key_count; i++) {
        trace_key k = from.keys[i];
        keys[i] = (k.object = objects[k.object]) != NOT_KEPT ? (uint32_t)to->key_count++ : NOT_KEPT;
        if (keys[i] == NOT_KEPT)
            continue;
        memmove(to->params + to->param_count, from.params + k.first_param,
                k.url.param_count * sizeof *to->params);
        k.first_param = (uint32_t)to->param_count;
        to->param_count += k.url.param_count;
        to->keys[keys[i]] = k;
    }
    for (size_t i = 0; i < from.record_count; i++) {
        trace_record r = from.records[i];
        if ((r.key = keys[r.key]) != NOT_KEPT)
            to->records[to->record_count++] = r;
    }
}

static void index_again(trace *t)
{
    struct trace_intake *in = t->intake;
    HASH_FREE(&in->keys);
    HASH_FREE(&in->objects);
    HASH_REBUILD(&in->keys, 2 * t->key_count + 64, NULL, NULL);
    HASH_REBUILD(&in->objects, 2 * t->object_count + 64, NULL, NULL);
    in->text_bytes = 0;
    for (size_t i = 0; i < t->object_count; i++) {
        HASH_AT(&in->objects, t->objects[i].id)->index = i;
        in->text_bytes += t->objects[i].text ? strlen(t->objects[i].text) : 0;
    }
    for (const trace_key *k = t->keys; k < t->keys + t->key_count; k++)
        HASH_AT(&in->keys, url_key(&k->url, t->params + k->first_param, t->settings.today))->index =
            (size_t)(k - t->keys);
}

static bool is_full(const trace *t)
{
    const trace_limits *most = &t->settings.limits;
    return t->record_count >= most->records || t->key_count >= most->keys ||
           t->param_count >= PARAMS_A_KEY * most->keys;
}

static void make_room(trace *t)
{
    flush_waiting(t);
    stream_release_held(t->intake->stream);
    while (is_full(t) && !(t->is_cut = t->object_count < LEAST_OBJECTS)) {
        trace before = *t;
        lower_rate(t, &before, KEPT_SHARE);
        keep_picked(t, before);
    }
    index_again(t);
}

static void weigh_strata(trace *t)
{
    for (size_t id = 0; id < t->class_count; id++)
        for (size_t i = 0; i < TRACE_STRATA; i++)
            t->strata[id][i].factor = (volume){0};
    for (const trace_record *r = t->records; r < t->records + t->record_count; r++)
        if (!r->is_purge)
            volume_add(&t->strata[r->class_id][r->stratum].factor, (volume){1, (double)r->bytes},
                       trace_weight(t, trace_object_of(t, r)));
    for (size_t id = 0; id < t->class_count; id++)
        for (trace_stratum *s = t->strata[id]; s < t->strata[id] + TRACE_STRATA; s++)
            s->factor =
                (volume){s->factor.requests > 0 ? s->total.requests / s->factor.requests : 0,
                         s->factor.bytes > 0 ? s->total.bytes / s->factor.bytes : 0};
}

void trace_finish(trace *t)
{
    flush_waiting(t);
    stream_release_held(t->intake->stream);
    free_intake(t);
    weigh_strata(t);
}

trace *trace_smaller(const trace *t, size_t records)
{
    double share = fmax((double)records / (double)t->record_count,
                        (double)LEAST_OBJECTS / (double)t->object_count);
    if (share > 0.5)
        return NULL;
    trace *small = mem_copy(t, 1, sizeof *t);
    small->strata = mem_copy(t->strata, t->class_count, sizeof *t->strata);
    reserve(small, t->record_count, t->key_count, t->param_count);
    lower_rate(small, t, share);
    keep_picked(small, *t);
    weigh_strata(small);
    return small;
}

/* Intake */

static uint8_t count_in_stratum(trace *t, const request *r, uint64_t object, bool is_variant)
{
    uint8_t *uses = &t->intake->uses[object % (1 << COUNTER_BITS)];
    /* 0, 1 to 3, 4 to 15, 16 to 63, 64 to 254, or more. */
    unsigned popularity = *uses == UINT8_MAX ? 5 : *uses ? (33 - __builtin_clz(*uses)) / 2 : 0;
    *uses += *uses < UINT8_MAX;
    logged_kind kind = r->skip                       ? LOGGED_UNCACHEABLE
                       : outcome_is_hit(r->outcome)  ? LOGGED_HIT
                       : outcome_is_miss(r->outcome) ? LOGGED_MISS
                                                     : LOGGED_NOTHING;
    unsigned stratum = (2 * kind + is_variant) * TRACE_POPULARITIES + popularity;
    while (t->class_count <= r->class_id)
        (void)MEM_PUSH(t->strata, t->class_count);
    volume sent = {1, (double)(int64_t)r->bytes};
    volume_add(&t->strata[r->class_id][stratum].total, sent, 1);
    volume_add(&t->total, sent, 1);
    return (uint8_t)stratum;
}

static trace_key *add_key(trace *t, const url_parts *parts, uint64_t key, size_t object)
{
    url_names *names = t->settings.names;
    HASH_AT(&t->intake->keys, key)->index = t->key_count;
    trace_key *k = &t->keys[t->key_count++];
    *k = (trace_key){parts->url, (uint32_t)t->param_count, (uint32_t)object,
                     .directory = url_directory(names, parts->path),
                     .extension = url_extension(names, parts->path)};
    memcpy(t->params + t->param_count, parts->params, parts->url.param_count * sizeof *t->params);
    t->param_count += parts->url.param_count;
    return k;
}

/* The request's key in the trace, or NULL if its object is not sampled. */
static trace_key *find_key(trace *t, const request *r, const url_parts *parts, uint64_t key,
                           uint64_t id)
{
    struct trace_intake *in = t->intake;
    bool picked = is_picked(t, id, (double)(int64_t)r->size);
    /* Only a lower bound on its size can leave out an object that was picked before. */
    if (t->is_cut || (!picked && request_shown_size(r)))
        return NULL;
    const index_slot *known = HASH_FIND(&in->keys, key);
    if (known)
        return &t->keys[known->index];
    if ((known = HASH_FIND(&in->objects, id)))
        return add_key(t, parts, key, known->index);
    if (!picked)
        return NULL;
    HASH_AT(&in->objects, id)->index = t->object_count;
    t->objects[t->object_count] = (trace_object){id};
    return add_key(t, parts, key, t->object_count++);
}

/* Two versions are kept, as an object may be sent both plain and compressed. */
static bool is_new_version(const trace *t, trace_object *o, const request *r, uint64_t etag)
{
    uint32_t version = etag ? (uint32_t)etag | 1 : (uint32_t)request_shown_size(r);
    int64_t jitter = etag ? 0 : (int64_t)t->settings.size_jitter;
    if (!version)
        return false;
    for (size_t i = 0; i < COUNT_OF(o->versions); i++)
        if (o->versions[i] && llabs((int64_t)o->versions[i] - version) <= jitter)
            return false;
    o->versions[1] = o->versions[0];
    o->versions[0] = version;
    return o->versions[1] && !outcome_is_hit(r->outcome);
}

static void keep_text(trace *t, trace_object *o, const url_parts *parts)
{
    AUTO(buffer) text = {0};
    url_print(t->settings.names, parts, t->settings.safe, &text);
    o->text = mem_printf("%.*s", MOST_URL_BYTES, text.data);
    t->intake->text_bytes += strlen(o->text);
}

static trace_record record_of(trace *t, trace_key *k, const request *r, const request_text *text,
                              const url_parts *parts, uint8_t server)
{
    trace_object *o = &t->objects[k->object];
    bool is_hit = outcome_is_hit(r->outcome);
    uint32_t server_bit = 1u << server % 32;
    unsigned marks = r->skip ? TRACE_UNCACHEABLE : 0;
    marks |= is_hit && !(k->servers & server_bit) ? TRACE_WAS_CACHED : 0;
    marks |= o->largest > 0 ? TRACE_REPEAT : 0;
    marks |= is_new_version(t, o, r, text->etag) ? TRACE_CHANGED : 0;
    k->servers |= server_bit;
    o->size = OBJECT_SIZE(r->flags, r->size, o->size);
    o->largest = fmaxf(o->largest, fmaxf(1, (float)(int64_t)o->size));
    o->misses += !is_hit;
    if (o->misses > 1 && !o->text && t->intake->text_bytes < MOST_TEXT_BYTES)
        keep_text(t, o, parts);
    span agent = {text->agent.text, MIN(text->agent.length, NAME_MOST_BYTES)};
    return (trace_record){0,
                          o->size,
                          r->bytes,
                          (uint32_t)(k - t->keys),
                          r->ttl_s,
                          (uint32_t)(text->first_byte >> 10),
                          r->class_id,
                          name_table_id(&t->settings.names->agents, agent),
                          r->flags | (r->is_partial ? REQUEST_PARTIAL : 0),
                          r->outcome,
                          (uint8_t)marks,
                          server};
}

static void add_purge(trace *t, uint64_t key, uint8_t server)
{
    const index_slot *known = t->is_cut ? NULL : HASH_FIND(&t->intake->keys, key);
    if (known)
        t->records[t->record_count++] =
            (trace_record){.key = (uint32_t)known->index, .server = server, .is_purge = true};
}

void trace_add(trace *t, const request *r, const request_text *text, const url_parts *parts,
               uint8_t server)
{
    struct trace_intake *in = t->intake;
    if (!t->is_cut && is_full(t))
        make_room(t);
    uint64_t key = url_key(&parts->url, parts->params, t->settings.today);
    if (r->skip == SKIP_PURGE) {
        add_purge(t, key, server);
        return;
    }
    uint64_t id = url_key(&parts->url, parts->params, t->settings.safe);
    /* So that the three are fetched from memory together. */
    if (in->keys.slots && is_picked(t, id, (double)(int64_t)r->size)) {
        HASH_PREFETCH(&in->keys, key);
        HASH_PREFETCH(&in->objects, id);
    }
    uint8_t stratum = count_in_stratum(t, r, id, id != key);
    trace_key *k = find_key(t, r, parts, key, id);
    in->waiting[in->waiting_count++] = (request){k ? t->record_count : NOT_KEPT, r->time_us};
    if (k) {
        t->records[t->record_count] = record_of(t, k, r, text, parts, server);
        t->records[t->record_count++].stratum = stratum;
    }
    if (in->waiting_count == MOST_WAITING)
        flush_waiting(t);
}
