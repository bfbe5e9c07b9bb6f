/* The descriptor files of Tragen (fd.txt, bfd.txt) and of JEDI (pfd.txt), as sources and outputs.
 *
 * Each starts with the line `requests total_KB start end cold_requests cold_KB`. Rows of Tragen's
 * are `seconds distance_KB share`, of all requests or all bytes. Rows of JEDI's are
 * `popularity size_KB distance_MB seconds/100 share`, and a first use has a negative distance.
 * Distances and times are floored to their cells. A file is one class. */
#pragma once

#include "collector/source/feed.h"
#include "collector/tracegen/spans.h"

/* In the order of FOREIGN_KINDS. */
typedef enum { FOREIGN_FD, FOREIGN_BFD, FOREIGN_PFD, FOREIGN_UNKNOWN } foreign_kind;
#define FOREIGN_KINDS "fd|bfd|pfd"

#define FOREIGN_STEP_BYTES 2e8
#define FOREIGN_STEP_S 200.0

/* The width of the cell at a distance. JEDI's widen past 100 GB. */
static inline double foreign_cell_bytes(foreign_kind kind, double step_bytes, double distance)
{
    return kind != FOREIGN_PFD || distance < 1e11 ? step_bytes : distance < 1e12 ? 2e10 : 1e11;
}

/* From a name such as bfd.txt, pfd.txt.gz or video.fd.txt. */
foreign_kind foreign_kind_of_name(const char *path);

/* Whether content starts like one. */
bool foreign_sniff(const char *head, size_t length);

/* Whether a regular file is one, by its name or by its first lines. */
bool foreign_is_file(const char *path);

/* In bytes and seconds. */
typedef struct {
    double popularity, size; /* of JEDI's */
    double distance, seconds, share;
} foreign_row;

typedef struct {
    foreign_kind kind;
    char *name; /* its directory's if it is just fd.txt or the like, else its own */
    volume total, cold;
    double from_s, until_s, step_bytes;
    foreign_row *rows;
    size_t row_count;
} foreign_file;

/* Refuses shares that do not add up, and units that do not fit the header. Clear `file` whatever
 * happens. */
bool foreign_read(const char *path, foreign_file *file, error *err);
void foreign_clear(foreign_file *file);

/* One snapshot with a class for each file, or for each fd.txt and bfd.txt of one name. Each class
 * keeps its rates, over `times` if that is not NULL, and else from the first file's start for as
 * long as the longest lasts. */
snapshot *foreign_snapshot(const text_list *paths, const span_times *times, error *err);

/* Appends a file of Tragen's, of a descriptor that has traffic by that weight. */
void foreign_write_tragen(foreign_kind kind, const descriptor *d, span_times times,
                          double step_bytes, buffer *out);
void foreign_write_jedi(const popularity_span *span, double step_bytes, buffer *out);
