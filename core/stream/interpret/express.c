#include "core/stream/interpret/express.h"

#include "core/stream/interpret/target.h"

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
    CUT_LINES = INDEX_BYTES / (2 * BLOCK_BYTES)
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
} line_mark;

/* Lines differ in length, so a loop that stops at each newline is mispredicted once a line. This
 * one writes an entry for every block, and keeps it only if the block has a newline. A NUL, a tab
 * and what is not ASCII are taken for one, to save a comparison. It stops at a line too short to be
 * a request. */
HOT size_t index_lines(const char *text, size_t length, line_mark *marks)
{
    line_mark *next = marks;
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
HOT const char *survey_url(const char *p, const char **question)
{
    for (*question = NULL;; p += BLOCK_BYTES) {
        uint32_t odd = target_odd_bytes(p, true),
                 marks = bytes_equal(p, '?', true) & (odd - 1) & ~odd;
        if (marks && !*question)
            *question = p + __builtin_ctz(marks);
        if (odd)
            return p + __builtin_ctz(odd);
    }
}

HOT bool is_second(const char *p)
{
    return p[0] >= '0' && p[0] <= '5' && is_digit(p[1]);
}

/* A quiet log has a new second on every line, but seldom a new minute. */
HOT bool learn_second(interpreter *in, const char *text)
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

__attribute__((noinline)) static bool learn_time(interpreter *in, const char *text)
{
    int64_t time_us;
    if (learn_second(in, text))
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
} line_cut;

typedef struct {
    line_cut lines[CUT_LINES + 1]; /* one past the last has only `line` */
    size_t count;
} line_cuts;

HOT request *room_for(batch *b, size_t count)
{
    while (b->count + count > b->capacity)
        batch_grow(b);
    return b->records + b->count;
}

/* Drops the first line whose size cannot be read, and those after it. */
HOT void read_sizes_and_keys(line_cuts *cuts, request *records)
{
    size_t count = cuts->count;
    for (size_t i = 0; i < count; i++) {
        uint64_t size;
        if (RARELY(!value_digits_wide(cuts->lines[i].size, &size)) ||
            RARELY(size >= AMOUNT_LIMIT)) {
            cuts->count = count = i;
            break;
        }
        records[i].size = records[i].bytes = size;
    }
    for (size_t i = 0; i < count; i++)
        records[i].key = hash_text(cuts->lines[i].key);
}

HOT void classify(interpreter *in, const request_target *t, batch *b, request *r)
{
    class_source source = in->rules->class_by.source;
    r->class_id = source == BY_PATH   ? batch_class_id(b, target_first_segment(t->path, true))
                  : source == BY_NONE ? CONTENT_UNKNOWN
                                      : (uint16_t)target_content(in, t);
    r->flags |= source == BY_PATH || source == BY_NONE ? 0 : DRAFT_CLASS_GUESSED;
}

static void count_lines(batch *b, size_t count, uint64_t logged)
{
    b->count += count;
    b->tally.lines += count;
    b->tally.readable += count;
    b->tally.logged |= count ? logged : 0;
}

/* Combined lines */

HOT bool cut_combined(interpreter *in, const layout *l, span line, int quotes, line_cut *cut,
                      request *r)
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
        REQUIRE(learn_time(in, time));

    const char *url_end = survey_url(url, &question), *digits = url_end + URL_TO_BYTES;
    REQUIRE(digits < end);
    unsigned status;
    REQUIRE(read_status(url_end, &status));
    REQUIRE(status != 206);
    const char *rest = digits + wide_first_bit(bytes_equal(digits, ' ', true));
    if (RARELY(rest >= end)) {
        rest = end;
        REQUIRE(l->logged & FIELD_BIT(FIELD_REST));
    } else if (RARELY(quotes != 6) || RARELY(rest[1] != '"') || RARELY(end[-1] != '"')) {
        REQUIRE(combined_is_usual(span_between(rest, end), quotes - 2));
    }
    cut->key = span_between(url, url_end);
    cut->size = span_between(digits, rest);
    cut->path_end = question ? question : url_end;
    r->time_us = in->time_us;
    r->ttl_s = 0;
    r->skip = in->rules->stored[status] ? SKIP_NONE : SKIP_STATUS;
    return true;
}

/* Cuts the lines that end within `length`. False if it stopped at one that needs a closer look. */
HOT bool cut_combined_lines(interpreter *in, const layout *l, const char *text, size_t length,
                            line_cuts *cuts, request *r)
{
    line_mark marks[CUT_LINES + 1];
    const line_mark *mark = marks, *last = marks + index_lines(text, length, marks);
    line_cut *cut = cuts->lines;
    const char *p = text;
    for (uint32_t quotes = 0; mark < last; quotes = mark++->quotes, cut++, r++) {
        const char *stop = text + mark->end;
        cut->line = p;
        if (RARELY(*stop != '\n') || RARELY(stop == p) ||
            RARELY(!cut_combined(in, l, span_between(p, stop - (stop[-1] == '\r')),
                                 (int)(mark->quotes - quotes), cut, r)))
            break;
        p = stop + 1;
    }
    cut->line = p;
    cuts->count = (size_t)(cut - cuts->lines);
    return mark == last;
}

HOT void classify_combined(interpreter *in, const line_cuts *cuts, batch *b, request *r)
{
    const line_cut *cut = cuts->lines, *last = cut + cuts->count;
    for (; in->rules->class_by.source != BY_DEFAULT && cut < last; cut++, r++) {
        r->flags = 0;
        span path = span_between(cut->key.text, cut->path_end);
        classify(in, &(request_target){.url = cut->key, .path = path, .is_url = true}, b, r);
    }
    /* A path follows `] "GET `, which has no dot, so its last eight bytes may reach into that. */
    for (; cut < last; cut++, r++) {
        content_kind kind = target_extension(in, cut->path_end, bytes_word(cut->path_end - 8));
        r->class_id = kind == CONTENT_UNKNOWN ? CONTENT_WEB : kind;
        r->flags = DRAFT_CLASS_GUESSED;
    }
}

WIDE static const char *run_combined(interpreter *in, const layout *l, const char *p,
                                     const char *end, batch *b)
{
    line_cuts cuts;
    /* What is indexed past a line that has to be left is wasted, so the index starts small. */
    for (size_t most = LEAST_INDEX_BYTES; p < end; most = most < INDEX_BYTES ? 2 * most : most) {
        size_t left = (size_t)(end - p);
        request *records = room_for(b, CUT_LINES);
        bool all = cut_combined_lines(in, l, p, left < most ? left : most, &cuts, records);
        size_t cut_count = cuts.count;
        read_sizes_and_keys(&cuts, records);
        classify_combined(in, &cuts, b, records);
        for (size_t i = 0; i < cuts.count && !(b->hidden & HIDDEN_HOST); i++)
            b->hidden |= records[i].skip ? 0 : HIDDEN_HOST;
        count_lines(b, cuts.count, l->logged | FIELD_BIT(FIELD_METHOD));
        p = cuts.lines[cuts.count].line;
        if (!all || cuts.count < cut_count || (!cut_count && (most == INDEX_BYTES || left <= most)))
            break;
    }
    return p;
}

/* Rows of time, key, size and perhaps class */

/* A row must be over within 64 bytes, at the first that would need a closer look. Returns where the
 * next starts, or NULL. */
HOT const char *cut_row(const char *p, const char *end, char delimiter, line_cut *cut)
{
    uint64_t stops = equal_in_64(p, delimiter);
    uint64_t odd = target_odd_bytes(p, true) | (uint64_t)target_odd_bytes(p + BLOCK_BYTES, true)
                                                   << BLOCK_BYTES;
    unsigned length = wide_first_bit((odd | equal_in_64(p, ':')) & ~stops);
    const char *newline = p + length;
    if (RARELY(length == 64) || RARELY(newline >= end) ||
        (RARELY(*newline != '\n') && (*newline++ != '\r' || newline == end || *newline != '\n')))
        return NULL;
    stops = (stops & lowest_bits(length)) | UINT64_C(1) << length;
    span *cells[] = {&cut->time, &cut->key, &cut->size, &cut->name};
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

HOT void classify_rows(interpreter *in, const layout *l, const line_cuts *cuts, batch *b,
                       request *r)
{
    bool named = l->step_count == 4 && !in->rules->class_by.source;
    for (const line_cut *cut = cuts->lines, *last = cut + cuts->count; cut < last; cut++, r++) {
        span key = cut->key;
        r->ttl_s = r->skip = 0;
        r->flags = REQUEST_SIZE_KNOWN;
        if (named && cut->name.length && !span_is(cut->name, "-")) {
            r->class_id = batch_class_id(b, cut->name);
        } else {
            span path = span_between(key.text, bytes_find(key.text, span_end(key), '?', true));
            classify(in, &(request_target){.url = key, .path = path, .is_url = *key.text == '/'}, b,
                     r);
        }
    }
}

WIDE static const char *run_rows(interpreter *in, const layout *l, const char *p, const char *end,
                                 batch *b)
{
    line_cuts cuts;
    const char delimiter = l->delimiter;
    for (size_t most = 2;; most = most < CUT_LINES ? 2 * most : most) {
        request *records = room_for(b, most);
        size_t count = 0, read = 0;
        for (; (cuts.lines[count].line = p) < end && count < most; count++)
            if (RARELY(!(p = cut_row(p, end, delimiter, &cuts.lines[count]))))
                break;
        for (; read < count; read++) {
            const line_cut *cut = &cuts.lines[read];
            if (RARELY(!read_row_time(cut->time, &records[read].time_us)) ||
                (RARELY(cut->key.length < 2) && (!cut->key.length || *cut->key.text == '-')))
                break;
        }
        cuts.count = read;
        read_sizes_and_keys(&cuts, records);
        classify_rows(in, l, &cuts, b, records);
        count_lines(b, cuts.count, l->logged);
        p = cuts.lines[cuts.count].line;
        if (cuts.count < most)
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

express_fn *express_for(const log_rules *rules, const layout *l)
{
    class_source source = rules->class_by.source;
    if (!rules->wide || rules->class_rule_count || source == BY_HOST || source > BY_PATH ||
        rules->asked_count || rules->names.mapping_count || rules->filters_query ||
        rules->settings->ignore_query || rules->slice_bytes || rules->time.unit_ns ||
        rules->time.format)
        return NULL;
    return l->is_combined ? run_combined : is_plain_trace(l) ? run_rows : NULL;
}
