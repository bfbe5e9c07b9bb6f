#include "core/log/cache_status.h"

#include "core/base/mem.h"
#include "core/log/headers.h"

enum { WORD_BYTES = 48 };

/* Words are in lower case, without punctuation or qualifiers: TCP_MEM_HIT is "hit", and
 * Hit-For-Pass is "hitforpass". The `certain` ones mean nothing else in a log. Where a status has
 * several words, the earlier row counts. */
static const struct {
    cache_outcome outcome;
    const char *certain, *others;
} table[] = {
    {OUTCOME_REVALIDATED,
     "revalidated revalidate refreshhit refreshunmodified expiredhit conditionalcachehit",
     "unmodified hitrefresh revalidatedhit responsefromcachevalidated fwdstatus304"},
    {OUTCOME_BYPASS, "bypass pass pipe hitpass hitforpass uncacheable privatenostore",
     "bypassed passed passthrough dynamic tunnel nocache nostore notcacheable skip skipped "
     "confignocache fwdbypass fwdmethod"},
    {OUTCOME_NO_CACHE, "synth cachenoconfig",
     "none nonenone tagnone unknown denied deniedreply redirect hitsynth generated "
     "lambdageneratedresponse functiongeneratedresponse"},
    {OUTCOME_EXPIRED, "expired expiredmiss refreshmiss refreshmodified",
     "refresh missrefresh refreshfailerr conditionalcachemiss fwdstale"},
    {OUTCOME_STALE, "stale updating hitstale stalehit",
     "grace hitgrace refreshfailold refreshfailhit reffailhit refreshignored"},
    /* Some of a partial hit came from the origin, and a hit at the shield was a miss at the edge.
     */
    {OUTCOME_MISS, "miss hitmiss hitformiss partialhit originshieldhit cachemiss",
     "shieldhit clientrefresh clientrefreshmiss swapfail swapfailmiss uncached fwdmiss fwdurimiss "
     "fwdvarymiss fwdrequest fwdpartial"},
    {OUTCOME_HIT, "hit cachehit", "cached responsefromcache"},
    /* These say that something failed, and not where the body came from. */
    {OUTCOME_NOT_LOGGED, "", "error limitexceeded capacityexceeded errclientabort invalidate"},
};

/* Parts of a word that do not change its meaning: Squid's, Traffic Server's, Fastly's and others'.
 */
#define QUALIFIERS                                                                            \
    "tcp udp mem disk ims inm cf negative offline aborted timedout cluster wait front local " \
    "remote "                                                                                 \
    "fresh stream"

static bool is_alphanumeric(char c)
{
    return is_letter(c) || is_digit(c);
}

/* Writes the text as the table has its words. A host's name is no word. */
static void simplify(span text, char word[WORD_BYTES])
{
    size_t length = 0;
    *word = '\0';
    if (text.length >= WORD_BYTES || memchr(text.text, '.', text.length))
        return;
    for (size_t i = 0; i < text.length; i++) {
        size_t start = length;
        for (; i < text.length && is_alphanumeric(text.text[i]); i++)
            word[length++] = to_lower(text.text[i]);
        word[length] = '\0';
        if (word_position(QUALIFIERS, word + start))
            word[length = start] = '\0';
    }
}

/* The row that has the text as one word, or the number of rows. */
static size_t row_of(span text, bool certain)
{
    char word[WORD_BYTES];
    simplify(text, word);
    size_t row = 0;
    while (row < COUNT_OF(table) && !word_position(table[row].certain, word) &&
           (certain || !word_position(table[row].others, word)))
        row++;
    return row;
}

/* The text before the first `mark`, or all of it. */
static span before(span text, const char *mark)
{
    const char *found = memmem(text.text, text.length, mark, strlen(mark));
    return found ? span_between(text.text, found) : text;
}

/* The text after the first `mark`, or none of it. */
static span after(span text, const char *mark)
{
    size_t length = before(text, mark).length;
    return span_from(text, length < text.length ? length + strlen(mark) : length);
}

static bool is_in_word(char c)
{
    return is_alphanumeric(c) || c == '_' || c == '-' || c == '.' || c == '=';
}

/* The earliest row that has any of the text's words. */
static size_t best_row(span text)
{
    size_t best = COUNT_OF(table);
    for (size_t i = 0; i < text.length; i++) {
        size_t start = i;
        while (i < text.length && is_in_word(text.text[i]))
            i++;
        size_t row = row_of((span){text.text + start, i - start}, false);
        best = row < best ? row : best;
    }
    return best;
}

/* Each cache on the way appends its own status, so the last is that of the one that wrote the log.
 * A key in RFC 9211's Cache-Status can hold any word, and commas too. */
static span own_status(span text)
{
    bool has_key = before(text, "key=").length < text.length;
    for (const char *comma; (comma = memrchr(text.text, ',', text.length));) {
        span last = span_between(comma + 1, span_end(text));
        if (!has_key || (span_starts(last, " ") && memchr(last.text, ';', last.length)) ||
            span_starts(last, "\""))
            return before(last, "key=");
        text = span_between(text.text, comma);
    }
    return before(text, "key=");
}

static status_kind kind_of(span text)
{
    char word[WORD_BYTES];
    simplify(text, word);
    return word_position("1 true yes", word)   ? STATUS_TRUE
           : word_position("0 false no", word) ? STATUS_FALSE
           : word_position("na null", word)    ? STATUS_BLANK
                                               : STATUS_WORD;
}

cache_status cache_status_read(span text)
{
    text = before(before(own_status(text), " from "), "%20from%20");
    status_kind kind = kind_of(text);
    if (kind != STATUS_WORD)
        return (cache_status){kind == STATUS_TRUE    ? OUTCOME_HIT
                              : kind == STATUS_FALSE ? OUTCOME_MISS
                                                     : OUTCOME_NOT_LOGGED,
                              kind};
    /* Apache writes a phrase and then its reason, as in "cache miss: attempting entity save".
     * Cache-Status has the cache's name and then its parameters. */
    size_t row = row_of(before(text, ":"), false);
    if (row == COUNT_OF(table))
        row = best_row(before(after(text, ";"), "detail="));
    if (row == COUNT_OF(table))
        row = best_row(before(text, ";"));
    return (cache_status){row < COUNT_OF(table) ? table[row].outcome : OUTCOME_UNKNOWN_WORD, kind};
}

bool cache_status_is_certain(span text)
{
    /* It may be written [HIT], cache:HIT, "HIT from a.example" or "MISS, HIT". */
    text = before(own_status(text), " from ");
    return span_starts(text, "TCP_") || span_starts(text, "tcp_") ||
           (!memchr(text.text, '/', text.length) &&
            (row_of(before(text, ":"), true) < COUNT_OF(table) ||
             row_of(after(text, ":"), true) < COUNT_OF(table)));
}
