/* What the option tables say of both programs, in the form that each kind of page is made from. */
#pragma once

#include "collector/commands/command.h"
#include "core/base/buffer.h"

/* Something that can be run: a command of `cacheprint`, or the agent. */
typedef struct {
    char *name; /* as it is typed: "cacheprint curve" */
    char *page; /* as `man` knows it: "cacheprint-curve" */
    const char *operands, *summary;
    const command *command; /* NULL for the agent */
    option_entry *options;  /* those with one title are together */
    size_t option_count;
} topic;

/* The commands by name, and then the agent. */
typedef struct {
    topic *topics;
    size_t command_count;
    const topic *agent;
} catalogue;

catalogue catalogue_read(void);
void catalogue_clear(catalogue *c);

/* The topic's use of an option, or NULL. */
const option_entry *topic_option(const topic *t, const option_spec *spec);

/* Whether option number `index` is the first with its title. */
bool topic_starts_group(const topic *t, size_t index);

bool topic_takes_operands(const topic *t);

/* Appends what the option does, as sentences. */
void option_describe(const option_spec *spec, buffer *out);

/* Whether it is given as --name VALUE. */
bool option_takes_value(const option_spec *spec);

/* Appends `text`, with each character of `special` replaced by the string in the same place. */
void append_escaped(buffer *out, const char *text, const char *special,
                    const char *const *replacements);

/* ---- The glossary: terms that no option table holds ---- */

/* Which man pages have a term. The reference page has them all. */
enum { FOR_OVERVIEW = 1, FOR_COLLECT = 2, FOR_AGENT = 4 };

typedef struct {
    const char *term, *meaning;
    unsigned pages;
} glossary_term;

/* Both lists end with a zeroed row. */
typedef struct {
    const char *title;
    const glossary_term *terms;
} glossary_section;

extern const glossary_section glossary[];
