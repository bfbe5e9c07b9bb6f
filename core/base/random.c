#include "core/base/random.h"

#include <sys/random.h>
#include <time.h>
#include <unistd.h>

uint64_t random_unique(void)
{
    uint64_t bits = 0;
    if (getrandom(&bits, sizeof bits, 0) != sizeof bits) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        bits = random_mix(random_mix(random_mix((uint64_t)now.tv_sec) + (uint64_t)now.tv_nsec) +
                          (uint64_t)getpid());
    }
    return bits ? bits : 1;
}
