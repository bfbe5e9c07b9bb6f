/* What the option tables cannot say, and both the man pages and the reference page do. */
#pragma once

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
