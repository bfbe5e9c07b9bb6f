/* Seeded pseudo-random numbers (SplitMix64): the same seed gives the same run on any machine. */
#pragma once

#include <stdint.h>

/* Scrambles 64 bits, one to one. */
static inline uint64_t random_mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

/* `state` starts as the seed. */
static inline uint64_t random_next(uint64_t *state)
{
    return random_mix(*state += 0x9e3779b97f4a7c15u);
}

/* Hashed bits as a number in [0, 1). */
static inline double random_fraction(uint64_t bits)
{
    return (double)(int64_t)(bits >> 11) * 0x1p-53;
}

/* Hashed bits as a whole number in [0, bound). */
static inline uint64_t random_scale(uint64_t bits, uint64_t bound)
{
    return (uint64_t)(((unsigned __int128)bits * bound) >> 64);
}

static inline double random_unit(uint64_t *state)
{
    return random_fraction(random_next(state));
}

static inline uint64_t random_below(uint64_t *state, uint64_t bound)
{
    return random_scale(random_next(state), bound);
}

/* A number that no other run will get, from the system. Never 0. */
uint64_t random_unique(void);
