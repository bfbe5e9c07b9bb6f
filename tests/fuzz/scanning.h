/* The check that the log targets share: the AVX2 scanner and its short cuts give what the portable
 * one does, and every record keeps to what request.h promises. */
#pragma once

#include <stdlib.h>

#include "core/base/mem.h"
#include "core/stream/interpret/finalizer.h"
#include "core/stream/interpret/url.h"
#include "core/stream/read/scanner.h"
#include "tests/fuzz/fuzz.h"

/* A request_sink whose context is a hash of all the records so far. */
static inline void digest_records(void *context, const request *records, size_t count)
{
    uint64_t *digest = context;
    for (const request *r = records; r < records + count; r++) {
        assert(r->skip < SKIP_COUNT && r->size >> 50 == 0 && r->bytes >> 50 == 0);
        assert(r->skip || (r->class_id != REQUEST_NO_CLASS && r->time_us != REQUEST_NO_TIME));
        assert(r->time_us == REQUEST_NO_TIME || r->time_us >> 58 == 0);
        *digest = *digest * 31 + hash_text((span){(const char *)r, sizeof *r});
    }
}

static inline uint64_t digest_of_scan(const log_rules *rules, span text)
{
    uint64_t digest = 0;
    class_table *classes = class_table_new(8);
    finalizer *e = finalizer_new(rules, classes, digest_records, &digest);
    scanner *s = scanner_new(rules);
    format_state d = {0};
    batch b = {0};
    /* The second pass reads the text as if it came late in a log, where the short cuts apply. */
    for (int pass = 0; pass < 2; pass++) {
        batch_clear(&b);
        scanner_run(s, &d, text, &b);
        assert(b.count == b.tally.readable + b.tally.unreadable);
        finalizer_add(e, &b, 0, b.count);
        finalizer_flush(e);
        digest = digest * 31 + b.tally.lines;
        d.trial_lines = 0;
    }
    for (size_t id = 0; id < class_table_count(classes); id++)
        digest = digest * 31 + hash_text(span_of(class_table_name(classes, (uint16_t)id)));
    batch_free(&b);
    format_state_free(&d);
    scanner_free(s);
    finalizer_free(e);
    class_table_free(classes);
    return digest;
}

static inline void check_scanners(log_rules *rules, const uint8_t *data, size_t size)
{
    /* The padding may hold anything, such as more lines. */
    char *text = memcpy(mem_array(size + LOG_PADDING, 1), data, size);
    for (size_t i = 0; size && i < LOG_PADDING; i++)
        text[size + i] = text[i % size];
    rules->wide = bytes_wide_available();
    uint64_t wide = digest_of_scan(rules, (span){text, size});
    memset(text + size, 0, LOG_PADDING);
    rules->wide = false;
    uint64_t portable = digest_of_scan(rules, (span){text, size});
    assert(wide == portable);
    free(text);
}
