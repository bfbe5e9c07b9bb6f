/* A coordinated sample: the objects of one class, in one window, whose hash is small.
 *
 * Every server picks by the same rule, so two samples show how far two catalogues overlap, and
 * their union can be replayed as one cache. An object is in it if its priority is below the
 * sample's rate. So cutting a sample to a lower rate gives just what that rate would have kept. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { SAMPLE_KEY_BITS = 48 };

/* The rate of a sample that has every object. */
#define SAMPLE_RATE_ALL 2.0

typedef struct {
    uint64_t key;              /* the top SAMPLE_KEY_BITS bits of the key's hash */
    uint64_t size;             /* the largest in the window */
    int64_t first_ms, last_ms; /* since the epoch */
    uint64_t requests;
} sample_entry;

typedef struct {
    double rate;           /* 0 if no sample was kept */
    sample_entry *entries; /* sorted by key */
    size_t count;
} key_sample;

/* Large objects carry the bytes, so they are picked more often. */
static inline double sample_size_factor(uint64_t size)
{
    return 0.5 + (double)(int64_t)size * (0.5 / 262144);
}

static inline double sample_priority(uint64_t key, uint64_t size)
{
    return (double)(int64_t)key * 0x1p-48 / sample_size_factor(size);
}

/* The chance that an object of this size is in a sample of this rate. */
static inline double sample_chance(double rate, uint64_t size)
{
    double chance = rate * sample_size_factor(size);
    return chance < 1 ? chance : 1;
}

/* Adds other uses of the same object. */
static inline void sample_entry_add(sample_entry *into, const sample_entry *more)
{
    into->size = more->size > into->size ? more->size : into->size;
    into->first_ms = more->first_ms < into->first_ms ? more->first_ms : into->first_ms;
    into->last_ms = more->last_ms > into->last_ms ? more->last_ms : into->last_ms;
    into->requests += more->requests;
}

/* NULL if the sample lacks the key. */
const sample_entry *sample_find(const key_sample *s, uint64_t key);

/* Lowers the rate to `rate`, if it is higher. */
void sample_cut(key_sample *s, double rate);

/* Lowers the rate until at most `most` entries are left. */
void sample_limit(key_sample *s, size_t most);

/* Makes `into` the union of both, at the lower of their rates. */
void sample_join(key_sample *into, const key_sample *more);

/* Sorts the entries by key, and joins those that have the same one. */
void sample_tidy(key_sample *s);
