/* Allocation and arrays. Allocation cannot fail: with no memory left, the program says so and
 * aborts. Sizes that come from input are checked against a stated limit first. Release everything
 * with free(), which comes with this header. */
#pragma once

#include <stddef.h>
#include <stdlib.h>

#include "core/base/error.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#ifndef MIN /* <sys/param.h> has the same */
#define MIN(a, b) (((a) < (b)) ? (a) : (b))
#define MAX(a, b) (((a) > (b)) ? (a) : (b))
#endif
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

/* A new struct with these initialisers. It passes over the stack: not for a large one. */
#define MEM_NEW(type, ...) ((type *)mem_copy(&(type){__VA_ARGS__}, 1, sizeof(type)))

/* free() for each of the pointers. */
#define MEM_FREE(...) mem_free_all((void *[]){__VA_ARGS__}, COUNT_OF(((void *[]){__VA_ARGS__})))
void mem_free_all(void *const *pointers, size_t count);

/* Variables that release what they hold, however their scope is left:
 *
 *     AUTO_FREE char *path = mem_text(...);      by free()
 *     AUTO(buffer) text = {0};                   by buffer_free(&text), after AUTO_VALUE(buffer)
 *     AUTO(sheet) *s = sheet_open(...);          by sheet_free(s), after AUTO_POINTER(sheet) */
#define AUTO_FREE __attribute__((cleanup(mem_free_auto)))
#define AUTO(type) __attribute__((cleanup(type##_auto))) type
#define AUTO_VALUE(type) AUTO_RELEASE(type##_auto, type, type##_free(v))
#define AUTO_POINTER(type) AUTO_RELEASE(type##_auto, type *, if (*v) type##_free(*v)) /* NOLINT */
#define AUTO_RELEASE(name, held, release)                                     \
    static inline void name(held *v) /* NOLINT(bugprone-macro-parentheses) */ \
    {                                                                         \
        release;                                                              \
    }                                                                         \
    struct name
AUTO_RELEASE(mem_free_auto, void, free(*(void **)v));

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

/* Defines a comparison function for mem_sort() or bsearch(). Each of its one to five keys compares
 * two items through the pointers `a` and `b`, and the first that is not 0 decides:
 *
 *     COMPARATOR(largest_first, object, DESCENDING(bytes), strcmp(a->name, b->name));
 *
 * POINTER_COMPARATOR is for an array of pointers to `type`. */
#define COMPARATOR(name, type, ...) \
    COMPARATOR_OF(name, type, left, right, __VA_ARGS__, 0, 0, 0, 0, 0)
#define POINTER_COMPARATOR(name, type, ...)                                                      \
    COMPARATOR_OF(name, type, *(void *const *)left, *(void *const *)right, __VA_ARGS__, 0, 0, 0, \
                  0, 0)
#define ASCENDING(field) COMPARE(a->field, b->field)
#define DESCENDING(field) COMPARE(b->field, a->field)

#define COMPARATOR_OF(name, type, to_a, to_b, k1, k2, k3, k4, k5, k6, ...)                  \
    static int name(const void *left, const void *right)                                    \
    {                                                                                       \
        const type *a = (to_a), *b = (to_b);                                                \
        int order;                                                                          \
        return (order = (k1)) || (order = (k2)) || (order = (k3)) || (order = (k4)) ? order \
                                                                                    : (k5); \
    }                                                                                       \
    _Static_assert((k6) == 0, "at most five keys")

/* Binary search: the first `i` from `from` up to `until` for which `condition` holds, or else
 * `until`. Once it holds, it must hold for every later `i`. */
#define BISECT(i, from, until, condition)                  \
    ({                                                     \
        size_t bisect_low = (from), bisect_high = (until); \
        while (bisect_low < bisect_high) {                 \
            size_t i = (bisect_low + bisect_high) / 2;     \
            if (condition)                                 \
                bisect_high = (i);                         \
            else                                           \
                bisect_low = (i) + 1;                      \
        }                                                  \
        bisect_low;                                        \
    })
