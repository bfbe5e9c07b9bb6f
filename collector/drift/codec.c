/* Each code_ function both writes and reads, so that one list of members serves both. */
#include "collector/drift/codec.h"

#include <endian.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

#define MAGIC "CPDRIFT"
enum { MAGIC_BYTES = sizeof MAGIC - 1, VERSION = 4 };
enum { OLD_RECENT_NUMBERS = 14 };

typedef struct {
    buffer *out; /* NULL when reading */
    const char *at;
    size_t left;
    unsigned version;
    bool failed;  /* every integer then reads as 0 */
    bool compact; /* numbers take 32 bits */
} codec;

/* Writes `value` and returns it, or else returns the one that it reads. */
static uint64_t code_integer(codec *c, uint64_t value, size_t bytes)
{
    uint64_t word = c->out ? htole64(value) : 0;
    if (c->out) {
        buffer_append(c->out, &word, bytes);
    } else if (!(c->failed |= bytes > c->left)) {
        memcpy(&word, c->at, bytes);
        c->at += bytes;
        c->left -= bytes;
    }
    return le64toh(word);
}

#define CODE_INTEGER(c, member, bytes) ((member) = code_integer(c, member, bytes))

static unsigned code_enum(codec *c, unsigned value, unsigned last)
{
    CODE_INTEGER(c, value, 4);
    c->failed |= value > last;
    return value;
}

static void skip_padding(codec *c, size_t bytes)
{
    if (c->version == 1)
        code_integer(c, 0, bytes);
}

/* A compact number is stored as its cube root, which keeps squares of bytes in a float's range. */
static void code_array(codec *c, double *numbers, size_t count)
{
    for (double *x = numbers; x < numbers + count; x++) {
        union {
            double wide;
            uint64_t wide_bits;
            float root;
            uint32_t root_bits;
        } u = {*x};
        if (c->compact) {
            u.root = (float)cbrt(*x);
            CODE_INTEGER(c, u.root_bits, 4);
        } else {
            CODE_INTEGER(c, u.wide_bits, 8);
        }
        if (!c->out)
            *x = c->compact ? (double)u.root * u.root * u.root : u.wide;
    }
}

static void code_list(codec *c, double *const *numbers)
{
    while (*numbers)
        code_array(c, *numbers++, 1);
}

#define CODE_NUMBERS(c, ...) code_list(c, (double *const[]){__VA_ARGS__, NULL})

static void code_period(codec *c, record_period *p)
{
    CODE_NUMBERS(c, &p->windows, &p->seconds, &p->covered_s, &p->byte_seconds, &p->age_seconds,
                 &p->full_s, &p->lines, &p->caches);
}

/* Unless it is `counted`, its classes run to the end of the bytes. */
static void code_record(codec *c, record *r, bool counted)
{
    code_period(c, &r->period);
    uint64_t count = counted ? code_integer(c, r->count, 8) : c->out ? r->count : UINT64_MAX;
    c->compact = true;
    for (size_t i = 0; i < count && !c->failed && (c->out || counted || c->left); i++) {
        record_class *class = c->out ? &r->classes[i] : MEM_PUSH(r->classes, r->count);
        CODE_INTEGER(c, class->key, 8);
        for (weighted_tally *t = class->tally.by; t < class->tally.by + WEIGHTS; t++) {
            CODE_NUMBERS(c, &t->all, &t->storable, &t->hits, &t->with_status, &t->excess_hits,
                         &t->weight_squares, &t->repeat_variance, &t->sampling_variance,
                         &t->window_variance);
            code_array(c, t->reuses, RECORD_AGES);
        }
        code_array(c, class->tally.footprint, RECORD_AGES);
        CODE_NUMBERS(c, &class->tally.size_squares);
        if (c->version >= 4)
            CODE_NUMBERS(c, &class->tally.with_causes, &class->tally.variants);
    }
    c->compact = false;
}

static void code_evidence(codec *c, evidence *runs, size_t count)
{
    for (evidence *run = runs; run < runs + count; run++) {
        CODE_NUMBERS(c, &run->since_s, &run->seconds, &run->windows);
        for (weighted_evidence *e = run->by; e < run->by + WEIGHTS; e++) {
            CODE_NUMBERS(c, &e->all, &e->usual);
            code_array(c, e->losses, CAUSES);
            CODE_NUMBERS(c, &e->fall, &e->tested_fall, &e->variance, &e->repeat_deviation);
        }
    }
}

static void code_trend(codec *c, trend *t)
{
    code_evidence(c, t->recent, TREND_RECENT);
    code_evidence(c, t->streaks, WEIGHTS);
    for (int w = 0; w < WEIGHTS; w++)
        CODE_NUMBERS(c, &t->dispersions[w].sum, &t->dispersions[w].count);
    for (int w = 0; w < WEIGHTS; w++)
        CODE_NUMBERS(c, &t->pending[w].sum, &t->pending[w].count);
    CODE_INTEGER(c, t->fallen, 1);
    skip_padding(c, 3);
    t->weight = (int)code_enum(c, t->weight, BY_BYTES);
    code_evidence(c, &t->fall, 1);
    code_evidence(c, &t->after_fall, 1);
}

static void code_key_variants(codec *c, alert_figures *f)
{
    if (c->version < 4) {
        f->key_variant_share = f->usual_key_variant_share = NAN;
        return;
    }
    CODE_NUMBERS(c, &f->key_variant_share, &f->usual_key_variant_share);
    size_t length = code_enum(c, strlen(f->param), sizeof f->param - 1);
    for (size_t i = 0; i < length && !c->failed; i++)
        f->param[i] = (char)code_integer(c, (uint8_t)f->param[i], 1);
}

static void code_episode(codec *c, episode *e)
{
    CODE_INTEGER(c, e->open, 1);
    CODE_INTEGER(c, e->raised, 1);
    CODE_INTEGER(c, e->alertable, 1);
    CODE_INTEGER(c, e->changed, 1);
    skip_padding(c, 4);
    CODE_NUMBERS(c, &e->lost);
    CODE_INTEGER(c, e->culprit_key, 8);
    alert_figures *f = &e->figures;
    f->cause = code_enum(c, f->cause, CAUSE_SKIPPING);
    f->outcome = code_enum(c, f->outcome, OUTCOME_GONE);
    f->weight = (int)code_enum(c, f->weight, BY_BYTES);
    skip_padding(c, 4);
    CODE_NUMBERS(c, &f->since_s, &f->fired_s, &f->resolved_s);
    code_array(c, f->usual_rate, WEIGHTS);
    for (int w = 0; w < WEIGHTS; w++)
        code_array(c, f->losses[w], CAUSES);
    CODE_NUMBERS(c, &f->extra_midgress_bps, &f->extra_midgress_bytes, &f->cache_bytes,
                 &f->usual_cache_bytes, &f->restore_bytes, &f->acting_bytes, &f->load,
                 &f->new_share, &f->usual_new_share, &f->unstorable_share,
                 &f->usual_unstorable_share, &f->skipped_share, &f->usual_skipped_share,
                 &f->culprit_load, &f->culprit_footprint);
    code_key_variants(c, f);
    if (c->version < 3) {
        f->latest_rate[BY_REQUESTS] = f->latest_rate[BY_BYTES] = f->accepted_bytes = NAN;
        return;
    }
    code_array(c, f->latest_rate, WEIGHTS);
    CODE_INTEGER(c, e->without_days, 1);
    CODE_NUMBERS(c, &e->mean_cache_bytes, &f->accepted_bytes);
}

/* With its NUL. */
static void code_text(codec *c, char **text)
{
    if (c->out) {
        buffer_append(c->out, *text, strlen(*text) + 1);
    } else if (!(c->failed = c->failed || !memchr(c->at, 0, c->left))) {
        free(*text);
        *text = mem_text(c->at);
        c->at += strlen(*text) + 1;
        c->left -= strlen(*text) + 1;
    }
}

static void code_class(codec *c, class_watch *s)
{
    CODE_INTEGER(c, s->key, 8);
    CODE_INTEGER(c, s->hour, 8);
    for (size_t i = 0; i < CLASS_WATCH_HOURS; i++)
        CODE_INTEGER(c, s->drifted[i], 1);
    if (c->version < 3) /* the class's recent hit rates, which are learnt again */
        code_array(c, (double[OLD_RECENT_NUMBERS]){0}, OLD_RECENT_NUMBERS);
    for (size_t i = 0; c->version >= 3 && i < SLOTS; i++)
        CODE_INTEGER(c, s->part_of[i], 8);
    for (size_t i = 0; i < TREND_SLOTS; i++)
        code_trend(c, &s->trends[i]);
    for (size_t i = 0; i < SLOTS; i++)
        code_episode(c, &s->episodes[i]);
    code_text(c, &s->name);
}

/* Fills in what versions 1 and 2 lack. */
static void take_up_old_state(watch *w)
{
    bool has_a_day = w->health.last.end_s - w->health.began_s > RECORD_DAY_S;
    w->verdict = !w->eviction_age_s ? DRIFT_UNSIZED : has_a_day ? DRIFT_COMPARED : DRIFT_LEARNING;
    for (class_watch *s = w->classes; w->server && s < w->classes + w->class_count; s++) {
        episode *e = &s->episodes[SLOT_SHORTFALL];
        e->mean_cache_bytes = e->figures.cache_bytes;
    }
}

static void code_watch(codec *c, watch *w)
{
    health *h = &w->health;
    CODE_NUMBERS(c, &h->last.start_s, &h->last.end_s, &h->last.covered_until_s, &h->last.first_s,
                 &h->last.last_s, &h->last.timed_requests, &h->last.lines, &h->last.unread,
                 &h->began_s, &h->windows, &h->lines, &h->unread, &h->doubted_until_s);
    CODE_INTEGER(c, w->hour_s, 8);
    CODE_INTEGER(c, w->hour_length_s, 8);
    CODE_NUMBERS(c, &w->judged_s, &w->eviction_age_s, &w->first_cache_bytes);
    CODE_INTEGER(c, w->stream, 8);
    CODE_NUMBERS(c, &w->stream_began_s);
    uint64_t count = code_integer(c, w->class_count, 8);
    for (size_t i = 0; i < count && !c->failed; i++)
        code_class(c, i < w->class_count ? &w->classes[i] : watch_add_class(w, 0, ""));
    if (c->version >= 3) {
        CODE_NUMBERS(c, &w->recent_until_s, &w->usual_from_s);
        w->verdict = code_enum(c, w->verdict, DRIFT_COMPARED);
        code_record(c, &w->recent, true);
        code_record(c, &w->before_fall, true);
    } else {
        take_up_old_state(w);
    }
    code_record(c, &w->hour, false);
}

static codec writer_to(buffer *out)
{
    buffer_printf(out, MAGIC "%c", VERSION);
    return (codec){out, .version = VERSION};
}

/* Version 1 starts with a whole number of seconds, whose bytes never spell MAGIC. */
static codec reader_of(const char *bytes, size_t length)
{
    if (length < MAGIC_BYTES || memcmp(bytes, MAGIC, MAGIC_BYTES) != 0)
        return (codec){NULL, bytes, length, .version = 1};
    codec c = {NULL, bytes + MAGIC_BYTES, length - MAGIC_BYTES};
    c.version = (unsigned)code_integer(&c, 0, 1);
    c.failed = c.version < 2 || c.version > VERSION;
    return c;
}

void codec_write_watch(watch *w, buffer *out)
{
    codec c = writer_to(out);
    code_watch(&c, w);
}

bool codec_read_watch(watch *w, const void *bytes, size_t length)
{
    codec c = reader_of(bytes, length);
    code_watch(&c, w);
    return !c.failed;
}

void codec_write_hour(int64_t length_s, record *r, buffer *out)
{
    codec c = writer_to(out);
    code_integer(&c, length_s, 8);
    code_record(&c, r, false);
}

record codec_read_hour(int64_t length_s, const void *bytes, size_t length)
{
    codec c = reader_of(bytes, length);
    record r = {0};
    if (code_integer(&c, 0, 8) == (uint64_t)length_s)
        code_record(&c, &r, false);
    if (c.failed)
        record_clear(&r);
    return r;
}
