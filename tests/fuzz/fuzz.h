/* What every fuzz target is. tests/fuzz/fuzz_NAME.c starts from the files in seeds/NAME. */
#pragma once

#include <assert.h>
#include <stddef.h>
#include <stdint.h>

/* Aborts if it finds a fault, and else returns 0. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
