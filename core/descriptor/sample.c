#include "core/descriptor/sample.h"

#include <stdlib.h>

#include "core/base/mem.h"

void sample_cut(key_sample *s, double rate)
{
    if (rate >= s->rate)
        return;
    size_t kept = 0;
    for (size_t i = 0; i < s->count; i++)
        if (sample_priority(s->entries[i].key, s->entries[i].size) < rate)
            s->entries[kept++] = s->entries[i];
    s->count = kept;
    s->rate = rate;
}

/* The value that sorting would put at `rank`. Priorities are hashes, so the middle value is a
 * random pivot.
 */
static double select_rank(double *values, size_t count, size_t rank)
{
    for (;;) {
        double pivot = values[count / 2];
        size_t below = 0, equal = 0, above = count;
        while (equal < above) {
            double value = values[equal];
            size_t other = value < pivot ? below++ : value > pivot ? --above : equal;
            values[equal] = values[other];
            values[other] = value;
            equal += value <= pivot;
        }
        if (rank >= below && rank < above)
            return pivot;
        count = rank < below ? below : count - above;
        values += rank < below ? 0 : above;
        rank -= rank < below ? 0 : above;
    }
}

void sample_limit(key_sample *s, size_t most)
{
    if (s->count <= most)
        return;
    AUTO_FREE double *priorities = mem_array(s->count, sizeof *priorities);
    for (size_t i = 0; i < s->count; i++)
        priorities[i] = sample_priority(s->entries[i].key, s->entries[i].size);
    sample_cut(s, most ? select_rank(priorities, s->count, most) : 0);
}

COMPARATOR(by_key, sample_entry, ASCENDING(key));

const sample_entry *sample_find(const key_sample *s, uint64_t key)
{
    const sample_entry wanted = {key};
    return s->count ? bsearch(&wanted, s->entries, s->count, sizeof wanted, by_key) : NULL;
}

void sample_tidy(key_sample *s)
{
    mem_sort(s->entries, s->count, sizeof *s->entries, by_key);
    size_t kept = 0;
    for (size_t i = 0; i < s->count; i++) {
        if (kept && s->entries[kept - 1].key == s->entries[i].key)
            sample_entry_add(&s->entries[kept - 1], &s->entries[i]);
        else
            s->entries[kept++] = s->entries[i];
    }
    s->count = kept;
}

void sample_join(key_sample *into, const key_sample *more)
{
    key_sample both = {into->rate > more->rate ? into->rate : more->rate,
                       mem_resize(NULL, into->count + more->count, sizeof *both.entries)};
    size_t i = 0, j = 0;
    while (i < into->count || j < more->count) {
        int order = i == into->count   ? 1
                    : j == more->count ? -1
                                       : by_key(&into->entries[i], &more->entries[j]);
        both.entries[both.count] = order <= 0 ? into->entries[i++] : more->entries[j++];
        if (!order)
            sample_entry_add(&both.entries[both.count], &more->entries[j++]);
        both.count++;
    }
    sample_cut(&both, into->rate < more->rate ? into->rate : more->rate);
    free(into->entries);
    *into = both;
}
