/* Lists of strings, and users' text escaped for storage and display. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "core/base/mem.h"

/* Owns its strings. A zeroed list is empty. */
typedef struct {
    char **items;
    size_t count;
} text_list;

void text_list_add(text_list *list, const char *text);
/* The index of `text`, or the list's count if it is not there. */
size_t text_list_find(const text_list *list, const char *text);
/* The index of `text`, which is added first if it is not there. */
size_t text_list_intern(text_list *list, const char *text);
void text_list_free(text_list *list);
AUTO_VALUE(text_list);

/* Copies `length` bytes into `out` as valid UTF-8 with no control character, each byte that does
 * not fit that rule written as \xNN. What does not fit `out_bytes` is cut between characters. */
void text_clean(char *out, size_t out_bytes, const char *text, size_t length);

/* All of `text` made clean in that way, for the caller to free. NULL gives NULL. */
char *text_clean_copy(const char *text);

/* One CSV field. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
void text_print_csv(const char *text, FILE *out);

/* Prints a paragraph in lines of up to 100 columns that start at column `indent`. The stream is at
 * `column`, which is at most that. */
void text_print_wrapped(const char *text, int column, int indent, FILE *out);

/* How many characters `text` has. */
size_t text_width(const char *text);

/* Whether `typed` may be a typo for `word`. */
bool text_resembles(const char *typed, const char *word);
