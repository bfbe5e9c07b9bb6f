#include "core/base/random.h"

#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#include "core/base/clock.h"

uint64_t random_unique(void)
{
    uint64_t bits = 0;
    if (getrandom(&bits, sizeof bits, 0) != sizeof bits)
        bits = random_mix(random_mix((uint64_t)(1e6 * clock_wall_s())) + (uint64_t)getpid());
    return bits ? bits : 1;
}
