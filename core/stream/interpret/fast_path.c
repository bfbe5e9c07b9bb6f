#include "core/stream/interpret/fast_path.h"

#include "core/stream/interpret/caching.h"
#include "core/stream/interpret/url.h"

/* Distances in `1.2.3.4 - - [01/Jan/2026:00:00:00 +0000] "GET /a HTTP/1.1" 200 5`. */
enum {
    TIME_BYTES = 26,
    TIME_TO_SECONDS = 18,
    TIME_TO_QUOTE = TIME_BYTES + 2,
    CLIENT_TO_QUOTE = TIME_TO_QUOTE + 6,
    QUOTE_TO_URL = 5,
    URL_TO_STATUS = 11,
    URL_TO_BYTES = 15,
};

enum {
    LEAST_INDEX_BYTES = 512,
    INDEX_BYTES = 8 << 10,
    MAX_LINES = INDEX_BYTES / (2 * BLOCK_BYTES)
};

#define EQUALS(p, literal) (memcmp(p, literal, sizeof(literal) - 1) == 0)

HOT uint64_t equal_in_64(const char *p, char c)
{
    return bytes_equal(p, c, true) | (uint64_t)bytes_equal(p + BLOCK_BYTES, c, true) << BLOCK_BYTES;
}

HOT uint64_t below_in_64(const char *p, char c)
{
    return bytes_below(p, c, true) | (uint64_t)bytes_below(p + BLOCK_BYTES, c, true) << BLOCK_BYTES;
}

HOT uint64_t lowest_bits(unsigned count)
{
    return (UINT64_C(1) << count) - 1;
}

/* Where the next lines end, and how many quotes come before each end. */
typedef struct {
    uint32_t end, quotes;
} line_end;

/* Lines differ in length, so a loop that stops at each newline is mispredicted once a line. This
 * one writes an entry for every block, and keeps it only if the block has a newline. A NUL, a tab
 * and what is not ASCII are taken for one, to save a comparison. It stops at a line too short to be
 * a request. */
HOT size_t index_lines(const char *text, size_t length, line_end *marks)
{
    line_end *next = marks;
    uint32_t quotes = 0;
#pragma GCC unroll 2
    for (size_t at = 0; at < length; at += 2 * BLOCK_BYTES) {
        uint64_t newlines = below_in_64(text + at, '\n' + 1), found = equal_in_64(text + at, '"');
        if (RARELY(newlines & (newlines - 1)))
            break;
        next->end = (uint32_t)at + wide_first_bit(newlines);
        next->quotes = quotes + (uint32_t)__builtin_popcountll(found & (newlines - 1));
        next += newlines != 0;
        quotes += (uint32_t)__builtin_popcountll(found);
    }
    return (size_t)(next - marks) - (next > marks && next[-1].end >= length);
}

/* Returns the first byte that a URL cannot hold unescaped, of which the line's end is one. */
HOT const char *find_url_end(const char *p, const char **question)
{
    for (*question = NULL;; p += BLOCK_BYTES) {
        uint32_t escaped = bytes_escaped(p, true),
                 marks = bytes_equal(p, '?', true) & (escaped - 1) & ~escaped;
        if (marks && !*question)
            *question = p + __builtin_ctz(marks);
        if (escaped)
            return p + __builtin_ctz(escaped);
    }
}

HOT bool is_second(const char *p)
{
    return p[0] >= '0' && p[0] <= '5' && is_digit(p[1]);
}

/* A quiet log has a new second on every line, but seldom a new minute. */
HOT bool cache_second(interpreter *in, const char *text)
{
    const char *now = text + TIME_TO_SECONDS;
    char *before = in->time_text + TIME_TO_SECONDS;
    if (in->time_length != TIME_BYTES || memcmp(text, in->time_text, TIME_TO_SECONDS) != 0 ||
        memcmp(now + 2, before + 2, TIME_BYTES - TIME_TO_SECONDS - 2) != 0 || text[2] != '/' ||
        !is_letter(text[3]) || now[-7] != ':' || now[-4] != ':' || now[-1] != ':' ||
        now[2] != ' ' || !is_second(now) || !is_second(before))
        return false;
    int64_t time_us =
        in->time_us + (10 * (now[0] - before[0]) + now[1] - before[1]) * INT64_C(1000000);
    if (time_us < 0 || time_us >= TIMESTAMP_LIMIT_US)
        return false;
    in->time_us = time_us;
    memcpy(before, now, 2);
    return true;
}

NOINLINE bool cache_time(interpreter *in, const char *text)
{
    int64_t time_us;
    if (cache_second(in, text))
        return true;
    if (*text == '[' || !timestamp_parse((span){text, TIME_BYTES}, &in->rules->time, &time_us))
        return false;
    memcpy(in->time_text, text, TIME_BYTES);
    in->time_length = TIME_BYTES;
    in->time_us = time_us;
    return true;
}

/* The compiler takes code behind a dozen tests for cold, unless it is told which way each goes. */
#define REQUIRE(condition)        \
    do {                          \
        if (RARELY(!(condition))) \
            return false;         \
    } while (0)

/* Reads ` HTTP/1.1" 200 `, with any version up to 3.3. */
HOT bool read_status(const char *p, unsigned *status)
{
    uint64_t first = bytes_word(p) ^ bytes_word(" HTTP/0."),
             second = bytes_word(p + 8) ^ bytes_word("0\" 000  ");
    *status = 100u * (uint8_t)p[URL_TO_STATUS] + 10u * (uint8_t)p[URL_TO_STATUS + 1] +
              (uint8_t)p[URL_TO_STATUS + 2] - 111u * '0';
    return !((first & 0xfffcffffffffffffu) |
             ((second | (second + 0x060606000000u)) & 0xfff0f0f0fffffcu));
}

/* Where a line's values are. Each is read in a loop of its own over many lines, as the processor
 * can overlap the turns of a short loop, and not those of a long one. */
typedef struct {
    const char *line;
    span key, size, time, name;
    const char *path_end;
    const char *agent_end, *end; /* if a combined line is read with its extras */
} split_line;

typedef struct {
    split_line lines[MAX_LINES + 1]; /* one past the last has only `line` */
    size_t count;
} split_lines;

HOT request *room_for(batch *b, size_t count)
{
    while (b->count + count > b->capacity)
        batch_grow(b);
    return b->records + b->count;
}

/* Drops the first line whose size cannot be read, and those after it. */
HOT void read_sizes_and_keys(split_lines *split, request *records)
{
    size_t count = split->count;
    for (size_t i = 0; i < count; i++) {
        uint64_t size;
        if (RARELY(!value_digits_wide(split->lines[i].size, &size)) ||
            RARELY(size >= AMOUNT_LIMIT)) {
            split->count = count = i;
            break;
        }
        records[i].size = records[i].bytes = size;
        records[i].upstream_bytes = 0;
        records[i].outcome = OUTCOME_NOT_LOGGED;
        records[i].is_partial = !size;
        records[i].server_id = 0;
    }
    for (size_t i = 0; i < count; i++)
        records[i].key = hash_text(split->lines[i].key);
}

HOT void classify(interpreter *in, const request_url *t, batch *b, request *r)
{
    class_source source = in->rules->class_by.source;
    r->class_id = source == BY_PATH   ? batch_class_id(b, url_first_segment(t->path, true))
                  : source == BY_NONE ? CONTENT_UNKNOWN
                                      : (uint16_t)url_content(in, t);
    r->flags |= source == BY_PATH || source == BY_NONE ? 0 : RECORD_CLASS_GUESSED;
}

/* Only a combined line has its `path_end`. */
HOT void keep_keys(const interpreter *in, const split_lines *split, bool is_combined, batch *b)
{
    const key_tap *tap = in->rules->settings->key_tap;
    if (!tap)
        return;
    for (size_t i = 0, count = split->count, all = tap->wants_all; i < count; i++) {
        span key = split->lines[i].key;
        const char *path_end =
            is_combined ? split->lines[i].path_end : bytes_find(key.text, span_end(key), '?', true);
        if (RARELY(path_end < span_end(key) + all))
            batch_keep_key(b, b->count + i, key, false);
    }
}

static void count_lines(batch *b, size_t count, uint64_t logged)
{
    b->count += count;
    b->tally.lines += count;
    b->tally.readable += count;
    b->tally.logged |= count ? logged : 0;
}

/* Combined lines */

/* Finds the end of ` "referrer" "user agent"`, in the rest of a line that has this many quotes. */
HOT bool find_agent_end(span rest, int quotes, split_line *spans)
{
    const char *end = span_end(rest), *block = end - BLOCK_BYTES;
    REQUIRE(quotes >= 4 && rest.text[1] == '"');
    const char *between = bytes_find(rest.text + 2, end, '"', true);
    REQUIRE(EQUALS(between, "\" \"") && between[-1] != '\\');
    uint32_t last_quotes = bytes_equal(block, '"', true);
    for (; quotes > 4 && last_quotes; quotes--)
        last_quotes ^= 1u << (31 - __builtin_clz(last_quotes));
    REQUIRE(last_quotes);
    spans->agent_end = block + (31 - __builtin_clz(last_quotes));
    spans->end = end;
    return spans->agent_end[-1] != '\\';
}

HOT bool split_combined(interpreter *in, const layout *l, span line, int quotes, bool has_extras,
                        split_line *spans, request *r)
{
    const char *p = line.text, *end = span_end(line), *question;
    /* The client ends at a space, and has no quote that would be counted with those after it. */
    uint32_t stops = bytes_below(p, '"' + 1, true);
    const char *quote =
        p + wide_first_bit(USUALLY(stops) ? stops : below_in_64(p, '"' + 1)) + CLIENT_TO_QUOTE;
    const char *time = quote - TIME_TO_QUOTE, *url = quote + QUOTE_TO_URL;
    REQUIRE(end - url > URL_TO_BYTES);
    REQUIRE(*p != '#');
    REQUIRE(EQUALS(quote - CLIENT_TO_QUOTE, " - - ["));
    REQUIRE(EQUALS(quote - 2, "] \"GET /"));
    if (RARELY(in->time_length != TIME_BYTES) ||
        RARELY(!bytes_same(time, in->time_text, TIME_BYTES, true)))
        REQUIRE(cache_time(in, time));

    const char *url_end = find_url_end(url, &question), *digits = url_end + URL_TO_BYTES;
    REQUIRE(digits < end);
    unsigned status;
    REQUIRE(read_status(url_end, &status));
    REQUIRE(status != 206);
    const char *rest = digits + wide_first_bit(bytes_equal(digits, ' ', true));
    if (has_extras) {
        REQUIRE(rest < end && find_agent_end(span_between(rest, end), quotes - 2, spans));
    } else if (RARELY(rest >= end)) {
        rest = end;
        REQUIRE(l->logged & FIELD_BIT(FIELD_REST));
    } else if (RARELY(quotes != 6) || RARELY(rest[1] != '"') || RARELY(end[-1] != '"')) {
        REQUIRE(combined_is_usual(span_between(rest, end), quotes - 2));
    }
    spans->key = span_between(url, url_end);
    spans->size = span_between(digits, rest);
    spans->path_end = question ? question : url_end;
    r->time_us = in->time_us;
    r->ttl_s = 0;
    r->skip = in->rules->stored[status] ? SKIP_NONE : SKIP_STATUS;
    return true;
}

/* Splits the lines that end within `length`. False if it stopped at one that needs a closer look.
 */
HOT bool split_combined_lines(interpreter *in, const layout *l, const char *text, size_t length,
                              bool has_extras, split_lines *split, request *r)
{
    line_end marks[MAX_LINES + 1];
    const line_end *mark = marks, *last = marks + index_lines(text, length, marks);
    split_line *spans = split->lines;
    const char *p = text;
    for (uint32_t quotes = 0; mark < last; quotes = mark++->quotes, spans++, r++) {
        const char *stop = text + mark->end;
        spans->line = p;
        if (RARELY(*stop != '\n') || RARELY(stop == p) ||
            RARELY(!split_combined(in, l, span_between(p, stop - (stop[-1] == '\r')),
                                   (int)(mark->quotes - quotes), has_extras, spans, r)))
            break;
        p = stop + 1;
    }
    spans->line = p;
    split->count = (size_t)(spans - split->lines);
    return mark == last;
}

HOT void classify_combined(interpreter *in, const split_lines *split, batch *b, request *r)
{
    const split_line *spans = split->lines, *last = spans + split->count;
    for (; in->rules->class_by.source != BY_DEFAULT && spans < last; spans++, r++) {
        r->flags = 0;
        span path = span_between(spans->key.text, spans->path_end);
        classify(in, &(request_url){.url = spans->key, .path = path, .is_url = true}, b, r);
    }
    /* A path follows `] "GET `, which has no dot, so its last eight bytes may reach into that. */
    for (; spans < last; spans++, r++) {
        content_kind kind = url_extension(in, spans->path_end, bytes_word(spans->path_end - 8));
        r->class_id = kind == CONTENT_UNKNOWN ? CONTENT_WEB : kind;
        r->flags = RECORD_CLASS_GUESSED;
    }
}

/* What the values after the user agent come to. It is packed for the memo. */
typedef struct {
    bool is_read; /* they hold nothing but a known cache status, and add no evidence */
    bool has_status;
    uint8_t outcome, flags, skip;
} extras_reading;

_Static_assert(sizeof(extras_reading) <= sizeof(uint64_t), "it fits the memo");

/* Reads them as interpret() would. */
NOINLINE uint64_t interpret_extras(interpreter *in, const layout *l, const split_line *spans)
{
    const cache_evidence before = *in->evidence;
    line_fields f = {0};
    batch unused = {0};
    request r = {0};
    span rest = f.at[FIELD_REST] = span_between(span_end(spans->size), spans->end);
    int quotes = 0;
    for (size_t i = 0; i < rest.length; i++)
        quotes += rest.text[i] == '"';
    if (evidence_status_places(&before) || !combined_is_usual(rest, quotes))
        combined_read_rest(in, &f);
    caching_read_outcome(in, l, &f, &unused, &r);
    extras_reading e = {!(f.logged & ~FIELD_BIT(FIELD_CACHE)) &&
                            r.outcome != OUTCOME_UNKNOWN_WORD &&
                            memcmp(&before, in->evidence, sizeof before) == 0,
                        f.logged, r.outcome, r.flags, r.skip};
    *in->evidence = before;
    uint64_t packed = 0;
    memcpy(&packed, &e, sizeof e);
    return packed;
}

/* Drops the first line whose extras need a closer look, and those after it. Returns the fields that
 * the others have. */
HOT uint64_t read_extras(interpreter *in, const layout *l, split_lines *split, request *r)
{
    uint64_t of_evidence = hash_text((span){(const char *)in->evidence, sizeof *in->evidence});
    bool has_status = false;
    for (size_t i = 0, count = split->count; i < count; i++, r++) {
        const split_line *spans = &split->lines[i];
        uint64_t hash = hash_name(span_between(spans->agent_end, spans->end)) ^ of_evidence, packed;
        if (RARELY(!memo_find(&in->splitter.memo, hash, &packed)))
            packed = memo_add(&in->splitter.memo, hash, interpret_extras(in, l, spans));
        extras_reading e;
        memcpy(&e, &packed, sizeof e);
        if (RARELY(!e.is_read)) {
            split->count = i;
            break;
        }
        has_status |= e.has_status;
        r->outcome = e.outcome;
        r->flags |= e.flags;
        r->skip = r->skip ? r->skip : e.skip;
    }
    return has_status ? FIELD_BIT(FIELD_CACHE) : 0;
}

HOT const char *read_combined_lines(interpreter *in, const layout *l, const char *p,
                                    const char *end, bool has_extras, batch *b)
{
    split_lines split;
    /* What is indexed past a line that has to be left is wasted, so the index starts small. */
    for (size_t most = LEAST_INDEX_BYTES; p < end; most = most < INDEX_BYTES ? 2 * most : most) {
        size_t left = (size_t)(end - p);
        request *records = room_for(b, MAX_LINES);
        bool all =
            split_combined_lines(in, l, p, left < most ? left : most, has_extras, &split, records);
        size_t split_count = split.count;
        read_sizes_and_keys(&split, records);
        classify_combined(in, &split, b, records);
        uint64_t extra_fields = has_extras ? read_extras(in, l, &split, records) : 0;
        keep_keys(in, &split, true, b);
        for (size_t i = 0; i < split.count && !(b->missing & MISSING_HOST); i++)
            b->missing |= records[i].skip ? 0 : MISSING_HOST;
        count_lines(b, split.count, l->logged | FIELD_BIT(FIELD_METHOD) | extra_fields);
        p = split.lines[split.count].line;
        if (!all || split.count < split_count ||
            (!split_count && (most == INDEX_BYTES || left <= most)))
            break;
    }
    return p;
}

WIDE static const char *run_combined(interpreter *in, const layout *l, const char *p,
                                     const char *end, batch *b)
{
    return read_combined_lines(in, l, p, end, false, b);
}

WIDE static const char *run_combined_with_extras(interpreter *in, const layout *l, const char *p,
                                                 const char *end, batch *b)
{
    return read_combined_lines(in, l, p, end, true, b);
}

/* Rows of time, key, size and perhaps class */

/* A row must be over within 64 bytes, at the first that would need a closer look. Returns where the
 * next starts, or NULL. */
HOT const char *split_row(const char *p, const char *end, char delimiter, split_line *spans)
{
    uint64_t stops = equal_in_64(p, delimiter);
    uint64_t escaped = bytes_escaped(p, true) | (uint64_t)bytes_escaped(p + BLOCK_BYTES, true)
                                                    << BLOCK_BYTES;
    unsigned length = wide_first_bit((escaped | equal_in_64(p, ':')) & ~stops);
    const char *newline = p + length;
    if (RARELY(length == 64) || RARELY(newline >= end) ||
        (RARELY(*newline != '\n') && (*newline++ != '\r' || newline == end || *newline != '\n')))
        return NULL;
    stops = (stops & lowest_bits(length)) | UINT64_C(1) << length;
    span *cells[] = {&spans->time, &spans->key, &spans->size, &spans->name};
#pragma GCC unroll 4
    for (unsigned i = 0, start = 0; i < 4; i++, stops &= stops - 1) {
        unsigned stop = stops ? wide_first_bit(stops) : start;
        *cells[i] = (span){p + start, stop - start};
        start = stop + 1;
    }
    return newline + 1;
}

HOT bool read_row_time(span text, int64_t *time_us)
{
    uint64_t seconds;
    if (USUALLY(timestamp_epoch_seconds(text, time_us)))
        return true;
    REQUIRE(text.length <= 10 && value_digits(text, &seconds));
    *time_us = (int64_t)seconds * 1000000;
    return true;
}

HOT void classify_rows(interpreter *in, const layout *l, const split_lines *split, batch *b,
                       request *r)
{
    bool named = l->step_count == 4 && !in->rules->class_by.source;
    for (const split_line *spans = split->lines, *last = spans + split->count; spans < last;
         spans++, r++) {
        span key = spans->key;
        r->ttl_s = r->skip = 0;
        r->flags = REQUEST_SIZE_KNOWN;
        if (named && spans->name.length && !span_is(spans->name, "-")) {
            r->class_id = batch_class_id(b, spans->name);
        } else {
            span path = span_between(key.text, bytes_find(key.text, span_end(key), '?', true));
            classify(in, &(request_url){.url = key, .path = path, .is_url = *key.text == '/'}, b,
                     r);
        }
    }
}

WIDE static const char *run_rows(interpreter *in, const layout *l, const char *p, const char *end,
                                 batch *b)
{
    split_lines split;
    const char delimiter = l->delimiter;
    for (size_t most = 2;; most = most < MAX_LINES ? 2 * most : most) {
        request *records = room_for(b, most);
        size_t count = 0, read = 0;
        for (; (split.lines[count].line = p) < end && count < most; count++)
            if (RARELY(!(p = split_row(p, end, delimiter, &split.lines[count]))))
                break;
        for (; read < count; read++) {
            const split_line *spans = &split.lines[read];
            if (RARELY(!read_row_time(spans->time, &records[read].time_us)) ||
                (RARELY(spans->key.length < 2) && (!spans->key.length || *spans->key.text == '-')))
                break;
        }
        split.count = read;
        read_sizes_and_keys(&split, records);
        classify_rows(in, l, &split, b, records);
        keep_keys(in, &split, false, b);
        count_lines(b, split.count, l->logged);
        p = split.lines[split.count].line;
        if (split.count < most)
            return p;
    }
}

static bool is_plain_trace(const layout *l)
{
    static const uint8_t roles[] = {FIELD_TIME, FIELD_KEY, FIELD_PLAIN_SIZE, FIELD_CLASS};
    if (l->kind != LAYOUT_COLUMNS || !l->delimiter || l->delimiter == ' ' || l->step_count < 3 ||
        l->step_count > sizeof roles)
        return false;
    for (size_t i = 0; i < l->step_count; i++)
        if (l->steps[i].meaning.role != roles[i])
            return false;
    return true;
}

fast_path_fn *fast_path_for(const log_rules *rules, const layout *l, const cache_evidence *e)
{
    class_source source = rules->class_by.source;
    if (!rules->wide || rules->class_rule_count || rules->subclass_rule_count ||
        source == BY_HOST || source > BY_PATH || rules->asked_count || rules->names.mapping_count ||
        rules->filters_query || rules->settings->ignore_query || rules->slice_bytes ||
        rules->time.unit_ns || rules->time.format || rules->settings->tap)
        return NULL;
    uint32_t places = evidence_status_places(e);
    if (!l->is_combined)
        return !places && is_plain_trace(l) ? run_rows : NULL;
    if (!places && !(e->shown & SHOWN_WORD))
        return run_combined;
    /* The log has cache statuses, so a dash may be one too. */
    bool reads_rest = l->logged & FIELD_BIT(FIELD_REST) && l->logged & FIELD_BIT(FIELD_FRONT);
    return reads_rest && !(places & 1u << PLACE_USER) ? run_combined_with_extras
           : places                                   ? NULL
                                                      : run_combined;
}
