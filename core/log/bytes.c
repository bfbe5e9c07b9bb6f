#include "core/log/bytes.h"

#define ROW(c)                                                     \
    {                                                              \
        EVERY_BYTE(c), EVERY_BYTE(c), EVERY_BYTE(c), EVERY_BYTE(c) \
    }
#define ROWS_4(c) ROW(c), ROW((c) + 1), ROW((c) + 2), ROW((c) + 3)
#define ROWS_16(c) ROWS_4(c), ROWS_4((c) + 4), ROWS_4((c) + 8), ROWS_4((c) + 12)
#define ROWS_64(c) ROWS_16(c), ROWS_16((c) + 16), ROWS_16((c) + 32), ROWS_16((c) + 48)

_Alignas(BLOCK_BYTES) const uint64_t bytes_filled[256][BLOCK_BYTES / 8] = {
    ROWS_64(0), ROWS_64(64), ROWS_64(128), ROWS_64(192)};
