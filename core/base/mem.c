#include "core/base/mem.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

void mem_exhausted(void)
{
    fputs("cacheprint: out of memory\n", stderr);
    abort();
}

static void *checked(void *memory)
{
    if (!memory)
        mem_exhausted();
    return memory;
}

void *mem_array(size_t count, size_t item_bytes)
{
    return checked(calloc(count ? count : 1, item_bytes ? item_bytes : 1));
}

void *mem_resize(void *array, size_t count, size_t item_bytes)
{
    return checked(reallocarray(array, count ? count : 1, item_bytes));
}

void *mem_copy(const void *array, size_t count, size_t item_bytes)
{
    void *copy = mem_resize(NULL, count, item_bytes);
    return count ? memcpy(copy, array, count * item_bytes) : copy;
}

void *mem_pages(size_t count, size_t item_bytes)
{
    enum { HUGE_PAGE = 2 << 20, CACHE_LINES = 128 };
    void *memory;
    size_t bytes;
    if (__builtin_mul_overflow(count, item_bytes, &bytes) ||
        posix_memalign(&memory, bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINES, bytes ? bytes : 1) !=
            0)
        mem_exhausted();
    if (bytes >= HUGE_PAGE)
        madvise(memory, bytes / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    return memory;
}

char *mem_text(const char *text)
{
    return checked(strdup(text));
}

char *mem_printf(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return checked(length < 0 ? NULL : text);
}

void mem_free_all(void *const *pointers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(pointers[i]);
}

void *mem_one_more(void *array, size_t count, size_t item_bytes)
{
    if (!(count & (count - 1)))
        array = mem_resize(array, 2 * count, item_bytes);
    memset((char *)array + count * item_bytes, 0, item_bytes);
    return array;
}

void mem_sort(void *array, size_t count, size_t item_bytes,
              int (*compare)(const void *, const void *))
{
    if (count > 1)
        qsort(array, count, item_bytes, compare);
}
