/* Turns requests into popularity-size descriptors (span.h), one for each class and span.
 *
 * An object's popularity is known only when the span ends, so its reuses are kept with the object
 * until then. Each span stands alone: an object's first use in it is a cold miss. */
#pragma once

#include "core/base/buffer.h"
#include "core/model/record.h"
#include "core/stream/classes.h"
#include "core/stream/stream.h"

typedef struct popularity popularity;

/* If `exact`, memory grows with the span's objects. Otherwise it stays within `memory_bytes`, or
 * 1 MiB if that is more, and 8 KiB a class. `classes` must outlive it. */
popularity *popularity_new(bool exact, double memory_bytes, const class_table *classes);
void popularity_free(popularity *p);

void popularity_add(popularity *p, const request_batch *batch);

/* For a sampled span that has no request yet: also counts all its objects by size, which takes
 * most of the sample's noise out of the sizes. That needs an eighth more memory and up to 40 KiB a
 * class. The counts end with the span, and are not saved. */
void popularity_count_sizes(popularity *p);

bool popularity_is_empty(const popularity *p);

/* Appends the span so far, which must not be empty. The span goes on. Cells are joined until it
 * takes at most `most_bytes`, unless there are thousands of classes. */
void popularity_write(const popularity *p, size_t most_bytes, buffer *out);

/* Forgets the span, and starts another. */
void popularity_restart(popularity *p);

void popularity_save(const popularity *p, record_writer *out);
/* Takes up a saved span, which keeps the memory that it had until it ends. Damage fails `in`. */
void popularity_load(popularity *p, record_reader *in);
