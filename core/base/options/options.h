/* One table defines each setting. Flags, YAML keys, query parameters, help and the reference page
 * are all made from it. A module declares its own table, over its own settings struct. */
#pragma once

#include <stdio.h>

#include "core/base/error.h"
#include "core/base/options/config.h"
#include "core/base/text.h"

typedef struct {
    double *items;
    size_t count;
} number_list;

/* Each with the C type of its field. */
typedef enum {
    OPTION_FLAG,     /* bool */
    OPTION_TEXT,     /* const char *, NULL if unset */
    OPTION_LIST,     /* text_list: may be repeated. In YAML a list, or a map read as KEY=VALUE */
    OPTION_CHOICE,   /* int: the index in `value`, which reads "a|b|c" */
    OPTION_INTEGER,  /* int64_t */
    OPTION_NUMBER,   /* double */
    OPTION_SIZE,     /* double: bytes */
    OPTION_SIZES,    /* number_list: bytes, with commas between */
    OPTION_DURATION, /* double: seconds */
    OPTION_TIME,     /* double: epoch seconds */
    OPTION_TREE,     /* const config_node *: YAML only, and read by its module */
} option_type;

/* A table ends with a row whose name is NULL. */
typedef struct {
    const char *name; /* without dashes in front; a YAML key may have _ for - */
    option_type type;
    size_t offset;
    const char *value;    /* what help calls the value: "SIZE" */
    const char *fallback; /* the default as a user would type it; NULL leaves the field zero */
    const char *help;
    double min, max; /* inclusive bounds of a quantity, checked if max > min */
    char letter;     /* a short flag */
    bool local;      /* names a file or the like, so it is never taken from the network */
    bool keyed;      /* a list of [KEY=]VALUE, in which only one value counts for each key */
} option_spec;

/* Tables bound to their settings. It owns all that it stores in them, so it must outlive them. */
typedef struct option_set option_set;

option_set *options_new(void);
void options_free(option_set *set);

/* Binds a table to zeroed `settings`, and stores the defaults there. */
void options_add(option_set *set, const char *title, const option_spec *table, void *settings);

/* Replaces a default of a table that was added. */
void options_default(option_set *set, const char *name, const char *fallback);

/* Reads `--name value`, `--name=value` and `-x value`. Other words go to `operands`, or are
 * refused if that is NULL. `arguments` does not include the program's name. */
bool options_parse(option_set *set, int count, char *const *arguments, text_list *operands,
                   error *err);

/* Reads a YAML file. What a flag has already set stays. */
bool options_load(option_set *set, const char *path, error *err);

/* Reads the keys of one YAML map, such as an item of an OPTION_TREE. */
bool options_load_map(option_set *set, const config_node *map, error *err);

/* Sets one option from a query parameter. Refuses those that are `local`. */
bool options_assign_remote(option_set *set, const char *name, const char *value, error *err);

/* Whether the user set it, by any of the means above. */
bool options_given(const option_set *set, const char *name);

/* A sentence for each option that was given two values of which only one counts. */
const text_list *options_repeats(const option_set *set);

/* Whether -h or --help is among the arguments. */
bool options_want_help(int count, char *const *arguments);

typedef struct {
    const char *title;
    const option_spec *spec;
    const char *fallback;
} option_entry;

/* The options in the order that they were added. False past the last. */
bool options_entry(const option_set *set, size_t index, option_entry *entry);

void options_print_help(const option_set *set, FILE *out);
