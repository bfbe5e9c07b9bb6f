/* Allocation that cannot fail: with no memory left, the program says so and aborts. Sizes that
 * come from input are checked against a stated limit first. Release everything with free(). */
#pragma once

#include <stddef.h>

#include "core/base/error.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define MEM_NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

/* Says so and aborts, for a library that could not allocate. */
_Noreturn void mem_exhausted(void);

/* `count` zeroed items. */
MEM_NEVER_NULL void *mem_array(size_t count, size_t item_bytes);
MEM_NEVER_NULL void *mem_resize(void *array, size_t count, size_t item_bytes);
MEM_NEVER_NULL void *mem_copy(const void *array, size_t count, size_t item_bytes);
/* For a large table that is read at random: not zeroed, aligned, and on huge pages if it can be. */
MEM_NEVER_NULL void *mem_pages(size_t count, size_t item_bytes);
MEM_NEVER_NULL char *mem_text(const char *text);
MEM_NEVER_NULL PRINTF_LIKE(1) char *mem_printf(const char *format, ...);

/* Makes room for item number `count`, and zeroes it. It doubles the array at each power of two,
 * so the array must have been grown by this function alone, from NULL. */
MEM_NEVER_NULL void *mem_one_more(void *array, size_t count, size_t item_bytes);

/* Appends a zeroed item to such an array and yields its address. */
#define MEM_PUSH(array, count) \
    ((array) = mem_one_more(array, count, sizeof *(array)), &(array)[(count)++])

/* qsort that takes an empty array whose address is NULL. */
void mem_sort(void *array, size_t count, size_t item_bytes,
              int (*compare)(const void *, const void *));

/* -1, 0 or 1, for comparison functions. */
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))
