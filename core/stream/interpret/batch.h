/* The records of one piece of a log, as any thread can make them: their classes are numbered within
 * the batch, and nothing in them depends on an earlier line. finalizer.h finishes them, in order.
 */
#pragma once

#include "core/base/buffer.h"
#include "core/base/hash_table.h"
#include "core/log/hash.h"
#include "core/log/headers.h"
#include "core/log/scan/layout.h"
#include "core/stream/classes.h"
#include "core/stream/tap.h"

enum {
    BATCH_TEXT_BYTES = 128 << 10, /* what a batch is usually made from: it stays in the L2 cache */
    BATCH_SHOWN_BYTES = 240,
    /* In a record's flags, beside the REQUEST_ ones. */
    RECORD_SLICED = 32,          /* its server stores slices of DEFAULT_SLICE_BYTES */
    RECORD_CLASS_GUESSED = 64,   /* from the extension; the key's last class counts before it */
    RECORD_CLASS_REMEMBER = 128, /* from a field that a later line of the key may lack */
    RECORD_FLAGS = RECORD_SLICED | RECORD_CLASS_GUESSED | RECORD_CLASS_REMEMBER,
    DEFAULT_SLICE_BYTES = 1 << 20,
};

/* What the model needs and the log does not have, and choices that the operator must be told of. */
enum {
    MISSING_HOST = 1,
    MISSING_SIZE = 2,
    MISSING_RANGE = 4,
    MISSING_QUERY = 8,
    MISSING_URL_END = 16,
    MISSING_TTL = 32,
    MISSING_ORDER = 64,
    MISSING_COLUMN_NAMES = 1 << 16,
    MISSING_EARLY_EVIDENCE = 1 << 17,
    ASSUMED_EDGE = 1 << 18,
    ASSUMED_BROWSER_HEADER = 1 << 19,
    ASSUMED_CLIENT_HOST = 1 << 20,
    ASSUMED_SLICES = 1 << 21,
};

/* The part of its object that a record sent. */
typedef struct {
    uint64_t first, length;
} byte_range;

typedef struct {
    char *name;
    size_t length;
    uint16_t id;        /* in the class table, once the finalizer has looked it up */
    uint16_t server_id; /* likewise if it names a server; else 0 */
} batch_class;

/* A record's key that a key_tap wants. */
typedef struct {
    uint32_t record, offset, length; /* the last two in the batch's `key_text` */
    bool is_logged_key;
} batch_key;

/* Why a line could not be read. Zeroed if it fits no format. */
typedef struct {
    field_role field; /* whose value could not be read */
    bool lacking;     /* or which the line, or its header, does not have at all */
    span value;
} line_fault;

/* What is known of the lines so far, for messages. */
typedef struct {
    uint64_t lines, readable, unreadable;
    uint64_t logged; /* the fields that readable lines had */
    uint64_t first_bad_line;
    field_role bad_field; /* these two and `bad_value` are that line's fault */
    bool lacking;
    char bad_line[BATCH_SHOWN_BYTES], bad_value[64];
    uint64_t unknown_statuses; /* lines whose cache status is not a known word */
    char unknown_status[64];   /* the first of them */
    uint64_t unread_values;    /* of fields that a line can do without, such as a size of "n/a" */
    struct {
        uint64_t line;
        field_role field;
        char value[64];
    } first_unread;
} line_tally;

/* Starts zeroed, and is then cleared before each use. */
typedef struct {
    request *records;
    byte_range *ranges; /* one for each record, if objects are sliced */
    uint16_t *servers;  /* for each record whose `server_id` is set, its name among `classes` */
    uint32_t *text_at;  /* for each readable record, if there is a tap: its place in `text` */
    buffer text;
    buffer keys, key_text; /* the first holds a batch_key for some records, in their order */
    const char *path;      /* of the log, if the reader has set it */
    size_t count, capacity;
    batch_class *classes; /* the first are the content_kinds, and have no name here */
    size_t class_count;
    index_table class_ids; /* by the hash of the name */
    unsigned missing;      /* MISSING_ flags */
    bool has_ranges;       /* some record has its place in `ranges` */
    bool needs_previous;   /* a line repeats the message that came before the batch */
    format_syntax syntax;
    line_tally tally;
} batch;

void batch_clear(batch *b);
void batch_free(batch *b);
void batch_grow(batch *b);

/* The place for the next record. It counts once `count` is raised. */
HOT request *batch_next(batch *b)
{
    if (RARELY(b->count == b->capacity))
        batch_grow(b);
    return &b->records[b->count];
}

uint16_t batch_add_class(batch *b, span name, uint64_t hash);

/* The number of a class within the batch. */
HOT uint16_t batch_class_id(batch *b, span name)
{
    if (RARELY(!name.length))
        return CONTENT_UNKNOWN;
    if (RARELY(name.length > CLASS_NAME_BYTES))
        name.length = CLASS_NAME_BYTES;
    uint64_t hash = hash_name(name);
    const index_slot *known = HASH_FIND(&b->class_ids, hash);
    return USUALLY(known) ? (uint16_t)known->index : batch_add_class(b, name, hash);
}

/* The name of a class by its number within the batch. Empty for REQUEST_NO_CLASS. */
static inline span batch_class_name(const batch *b, uint16_t id)
{
    if (id < CONTENT_COUNT)
        return span_of(content_kind_name((content_kind)id));
    return id < b->class_count ? (span){b->classes[id].name, b->classes[id].length} : SPAN_EMPTY;
}

/* Keeps a copy of the next record's text, for a tap. */
void batch_keep_text(batch *b, const request_text *text);

/* The text of a record, which is valid until the batch changes. */
request_text batch_text(const batch *b, size_t record);

/* Keeps a copy of a record's key, for a key_tap. */
void batch_keep_key(batch *b, size_t record, span key, bool is_logged_key);

/* Adds copies of the last record, which was readable. */
void batch_repeat_last(batch *b, uint64_t copies);

/* Adds a record for a line that could not be read. */
void batch_add_unreadable(batch *b, skip_reason reason, span line, line_fault fault);

void batch_add_unread_value(batch *b, field_role field, span value);

/* Adds the tally of the lines that follow. */
void line_tally_add(line_tally *sum, const line_tally *next);
