/* Synthetic requests as the text or records of a trace file. */
#pragma once

#include <stdio.h>

#include "collector/tracegen/generator.h"

/* In the order of TRACE_FORMATS. */
typedef enum { TRACE_CSV, TRACE_ORACLE_GENERAL, TRACE_NGINX } trace_format;
#define TRACE_FORMATS "csv|oracleGeneral|nginx"

typedef struct trace_writer trace_writer;

/* Writes the header, if the format has one. The stream's error flag is set on a failure.
 *
 * An oracleGeneral record names the position of its object's next request, which a stream cannot
 * know, and so has -1 there. If `to_link`, the file is left for trace_link_records(). */
trace_writer *trace_writer_new(trace_format format, const popularity_list *spans, bool to_link,
                               FILE *out);
void trace_writer_free(trace_writer *w);

void trace_write(trace_writer *w, const synthetic_request *requests, size_t count);

/* Fills in the next positions of a finished file's `count` records. It goes backwards, and keeps
 * only the objects that are alive. False, with errno, if the file cannot be read or written. */
bool trace_link_records(const char *path, uint64_t count);
