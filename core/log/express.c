#include "core/log/express.h"

#include "core/log/target.h"

/* Distances in `1.2.3.4 - - [01/Jan/2026:00:00:00 +0000] "GET /a HTTP/1.1" 200 5`. */
enum {
    TIME_BYTES = 26,
    TIME_TO_QUOTE = TIME_BYTES + 2,
    CLIENT_TO_QUOTE = TIME_TO_QUOTE + 6,
    QUOTE_TO_URL = 5,
    URL_TO_STATUS = 11,
    URL_TO_BYTES = 15,
};

enum { INDEX_LINES = 64, INDEX_BYTES = 64 << 10 };

#define EQUALS(p, literal) (memcmp(p, literal, sizeof(literal) - 1) == 0)

HOT uint64_t equal_in_64(const char *p, char c)
{
    return bytes_equal(p, c, true) | (uint64_t)bytes_equal(p + BLOCK_BYTES, c, true) << BLOCK_BYTES;
}

HOT uint64_t below_in_64(const char *p, char c)
{
    return bytes_below(p, c, true) | (uint64_t)bytes_below(p + BLOCK_BYTES, c, true) << BLOCK_BYTES;
}

/* The number of zero bits below the lowest one, which is 64 for none. */
HOT unsigned first_bit(uint64_t mask)
{
    return mask ? (unsigned)__builtin_ctzll(mask) : 64;
}

HOT uint64_t lowest_bits(unsigned count)
{
    return (UINT64_C(1) << count) - 1;
}

/* Where the next lines end, and how many quotes come before each end. */
typedef struct {
    uint32_t ends[INDEX_LINES + 1], quotes[INDEX_LINES + 1];
    size_t count;
} line_index;

/* Lines differ in length, so a loop that stops at each newline is mispredicted once a line. This
 * one writes an entry for every block, and keeps it only if the block has a newline. A NUL, a tab
 * and what is not ASCII are taken for one, to save a comparison. It stops at a line too short to be
 * a request. */
HOT void index_lines(const char *text, const char *end, size_t most, line_index *index)
{
    size_t count = 0, length = end - text < INDEX_BYTES ? (size_t)(end - text) : INDEX_BYTES;
    for (uint32_t at = 0, quotes = 0; at < length && count < most; at += 2 * BLOCK_BYTES) {
        const char *p = text + at;
        uint64_t newlines = below_in_64(p, '\n' + 1), found = equal_in_64(p, '"');
        if (RARELY(newlines & (newlines - 1)))
            break;
        index->ends[count] = at + first_bit(newlines);
        index->quotes[count] = quotes + (uint32_t)__builtin_popcountll(found & (newlines - 1));
        count += newlines != 0;
        quotes += (uint32_t)__builtin_popcountll(found);
    }
    index->count = count - (count && index->ends[count - 1] >= length);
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

__attribute__((noinline)) static bool learn_time(interpreter *in, const char *text)
{
    int64_t time_us;
    if (*text == '[' || !timestamp_parse((span){text, TIME_BYTES}, &in->rules->time, &time_us))
        return false;
    memcpy(in->time_text, text, TIME_BYTES);
    in->time_length = TIME_BYTES;
    in->time_us = time_us;
    return true;
}

HOT void classify(interpreter *in, const request_target *t, batch *b, request *r)
{
    class_source source = in->rules->class_by.source;
    r->class_id = source == BY_PATH   ? batch_class_id(b, target_first_segment(t->path, true))
                  : source == BY_NONE ? CONTENT_UNKNOWN
                                      : (uint16_t)target_content(in, t);
    r->flags |= source == BY_PATH || source == BY_NONE ? 0 : DRAFT_CLASS_GUESSED;
}

/* The compiler takes code behind a dozen tests for cold, unless it is told which way each goes. */
#define REQUIRE(condition)        \
    do {                          \
        if (RARELY(!(condition))) \
            return false;         \
    } while (0)

HOT bool read_combined(interpreter *in, const layout *l, span line, int quotes, batch *b)
{
    const char *p = line.text, *end = span_end(line), *question;
    /* The client ends at a space, and has no quote that would be counted with those after it. */
    uint32_t stops = bytes_below(p, '"' + 1, true);
    const char *quote =
        p + first_bit(USUALLY(stops) ? stops : below_in_64(p, '"' + 1)) + CLIENT_TO_QUOTE;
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
    REQUIRE(EQUALS(url_end, " HTTP/1.1\" ") || EQUALS(url_end, " HTTP/2.0\" ") ||
            EQUALS(url_end, " HTTP/1.0\" ") || EQUALS(url_end, " HTTP/3.0\" "));
    uint64_t status, bytes;
    REQUIRE(value_eight_digits(url_end + URL_TO_STATUS, 3, &status));
    REQUIRE(digits[-1] == ' ' && status != 206);
    const char *rest = digits + first_bit(bytes_equal(digits, ' ', true));
    rest = rest < end ? rest : end;
    REQUIRE(value_digits(span_between(digits, rest), &bytes));
    REQUIRE(bytes < AMOUNT_LIMIT);
    REQUIRE(rest < end || l->logged & FIELD_BIT(FIELD_REST));
    REQUIRE(combined_is_usual(span_between(rest, end), quotes - 2));

    request_target t = {.url = span_between(url, url_end),
                        .path = span_between(url, question ? question : url_end),
                        .is_url = true};
    request *r = batch_next(b);
    *r = (request){.key = hash_text(t.url),
                   .time_us = in->time_us,
                   .size = bytes,
                   .bytes = bytes,
                   .skip = in->rules->stored[status] ? SKIP_NONE : SKIP_STATUS};
    classify(in, &t, b, r);
    b->hidden |= r->skip ? 0 : HIDDEN_HOST;
    b->count++;
    return true;
}

static void count_lines(batch *b, size_t count_before, uint64_t logged)
{
    b->tally.lines += b->count - count_before;
    b->tally.readable += b->count - count_before;
    b->tally.logged |= b->count > count_before ? logged : 0;
}

WIDE static const char *run_combined(interpreter *in, const layout *l, const char *p,
                                     const char *end, batch *b)
{
    size_t before = b->count;
    line_index index;
    /* What is indexed past a line that has to be left is wasted, so the index starts small. */
    for (size_t most = 2;; most = most < INDEX_LINES ? 2 * most : most) {
        const char *text = p;
        size_t done;
        index_lines(text, end, most, &index);
        for (done = 0; done < index.count; done++) {
            const char *stop = text + index.ends[done];
            int quotes = (int)(index.quotes[done] - (done ? index.quotes[done - 1] : 0));
            if (RARELY(*stop != '\n') ||
                RARELY(!read_combined(in, l, span_between(p, stop - (stop > p && stop[-1] == '\r')),
                                      quotes, b)))
                break;
            p = stop + 1;
        }
        if (!done || done < index.count)
            break;
    }
    count_lines(b, before, l->logged | FIELD_BIT(FIELD_METHOD));
    return p;
}

HOT bool read_row_time(span text, int64_t *time_us)
{
    uint64_t seconds;
    if (timestamp_epoch_seconds(text, time_us))
        return true;
    if (text.length > 10 || !value_digits(text, &seconds))
        return false;
    *time_us = (int64_t)seconds * 1000000;
    return true;
}

/* `cuts` has a bit for each delimiter of the row, and one for its end. */
HOT bool read_row(interpreter *in, const layout *l, const char *p, uint64_t cuts, batch *b)
{
    span cells[4];
#pragma GCC unroll 4
    for (unsigned i = 0, start = 0; i < 4; i++, cuts &= cuts - 1) {
        unsigned stop = cuts ? first_bit(cuts) : start;
        cells[i] = (span){p + start, stop - start};
        start = stop + 1;
    }
    int64_t time_us;
    uint64_t size;
    span key = cells[1], name = cells[3];
    REQUIRE(read_row_time(cells[0], &time_us));
    REQUIRE(key.length > 1 || (key.length && *key.text != '-'));
    REQUIRE(value_digits(cells[2], &size));
    REQUIRE(size < AMOUNT_LIMIT);
    request *r = batch_next(b);
    *r = (request){.key = hash_text(key),
                   .time_us = time_us,
                   .size = size,
                   .bytes = size,
                   .flags = REQUEST_SIZE_KNOWN};
    if (l->step_count == 4 && name.length && !span_is(name, "-") && !in->rules->class_by.source) {
        r->class_id = batch_class_id(b, name);
    } else {
        span path = span_between(key.text, bytes_find(key.text, span_end(key), '?', true));
        classify(in, &(request_target){.url = key, .path = path, .is_url = *key.text == '/'}, b, r);
    }
    b->count++;
    return true;
}

WIDE static const char *run_rows(interpreter *in, const layout *l, const char *p, const char *end,
                                 batch *b)
{
    size_t before = b->count;
    while (p < end) {
        /* A row must be over within 64 bytes, at the first that would need a closer look. */
        uint64_t cuts = equal_in_64(p, l->delimiter);
        uint64_t odd = target_odd_bytes(p, true) | (uint64_t)target_odd_bytes(p + BLOCK_BYTES, true)
                                                       << BLOCK_BYTES;
        unsigned length = first_bit((odd | equal_in_64(p, ':')) & ~cuts);
        if (RARELY(length == 64))
            break;
        const char *newline = p + length + (p[length] == '\r');
        if (RARELY(newline >= end) || RARELY(*newline != '\n') ||
            RARELY(!read_row(in, l, p, (cuts & lowest_bits(length)) | UINT64_C(1) << length, b)))
            break;
        p = newline + 1;
    }
    count_lines(b, before, l->logged);
    return p;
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
