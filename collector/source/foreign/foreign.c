/* Makes a snapshot of Tragen's and JEDI's files. Their cells are far coarser than a snapshot's at
 * short distances and times. So a row is spread evenly over its reuse distances, and each piece
 * gets the reuse time that its distance implies (fluid.h), limited to the row's cell. */
#include "collector/source/foreign/foreign.h"

#include <math.h>

#include "collector/calculus/operators.h"
#include "collector/tracegen/fluid.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

/* Distances below this share of the first cell all go to one cell of the grid. */
#define FINEST_PART 0x1p-10

/* The part of a row that is in one cell of our grid. Start it with pieces_of(). */
typedef struct {
    double low, high, width, part;
    unsigned s;
} piece;

static piece pieces_of(double low, double high)
{
    return (piece){low, high, high - low};
}

static bool next_piece(piece *p)
{
    if (p->low >= p->high)
        return false;
    p->s = grid_s_cell(fmax(nextafter(p->low, INFINITY), p->width * FINEST_PART));
    double top = p->s + 1 < GRID_S_CELLS ? fmin(p->high, grid_s_top(p->s)) : p->high;
    p->part = (top - p->low) / p->width;
    p->low = top;
    return true;
}

static piece pieces_of_row(const foreign_file *f, const foreign_row *r)
{
    return pieces_of(r->distance,
                     r->distance + fmax(foreign_cell_bytes(f->kind, f->step_bytes, r->distance),
                                        r->distance * 1e-9));
}

static double seconds_of(const foreign_file *f)
{
    return f->until_s - f->from_s;
}

/* The gap of a piece, in requests. JEDI's cells of time widen to about a tenth. */
static double gap_of(const fluid *fl, const foreign_file *f, const foreign_row *r, unsigned s,
                     double rate)
{
    double width_s =
        f->kind == FOREIGN_PFD ? fmax(FOREIGN_STEP_S, r->seconds / 10) : FOREIGN_STEP_S;
    return fmin(fmax(fluid_gap(fl, grid_s_middle(s)), r->seconds * rate),
                (r->seconds + width_s) * rate);
}

static void add_bytes_by_distance(const foreign_file *f, double bytes_per_share, double *by_cell)
{
    for (const foreign_row *r = f->rows; f->rows && r < f->rows + f->row_count; r++)
        for (piece p = pieces_of_row(f, r); r->distance >= 0 && next_piece(&p);)
            by_cell[p.s] +=
                p.part * r->share * bytes_per_share * (f->kind == FOREIGN_PFD ? r->size : 1);
}

static double share_sum(const foreign_file *f)
{
    double sum = 0;
    for (size_t i = 0; i < f->row_count; i++)
        sum += f->rows[i].share;
    return sum;
}

/* If one file is missing, the other is passed for both, and the missing weight is that of the mean
 * reuse. The two may be of different traces, so only the shares are taken from the second. */
static descriptor tragen_class(const foreign_file *by_requests, const foreign_file *by_bytes,
                               double seconds, fluid *fl)
{
    double length = seconds / seconds_of(by_requests);
    descriptor d = {mem_text(by_requests->name)};
    volume_add(&d.total, by_requests->total, length);
    d.cold = (volume){by_requests->cold.requests * length,
                      d.total.bytes * by_bytes->cold.bytes / by_bytes->total.bytes};
    if (!by_requests->row_count || !by_bytes->row_count)
        d.cold = d.total;
    const foreign_file *files[] = {by_requests, by_bytes};
    volume per_share[] = {
        {(d.total.requests - d.cold.requests) / fmax(share_sum(by_requests), 1e-300), 0},
        {0, (d.total.bytes - d.cold.bytes) / fmax(share_sum(by_bytes), 1e-300)}};
    double bytes[GRID_S_CELLS] = {0}, rate = d.total.requests / seconds;
    add_bytes_by_distance(by_bytes, per_share[1].bytes, bytes);
    fluid_of_tallies(fl, bytes, d.cold, d.total.requests, 0);

    AUTO_FREE volume(*cells)[GRID_S_CELLS] = mem_array(GRID_T_ROWS, sizeof *cells);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        for (const foreign_row *r = files[i]->rows; r && r < files[i]->rows + files[i]->row_count;
             r++)
            for (piece p = pieces_of_row(files[i], r); next_piece(&p);)
                volume_add(&cells[grid_t_row(gap_of(fl, files[i], r, p.s, rate) / rate)][p.s],
                           per_share[i], p.part * r->share);
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        for (unsigned s = 0; s < GRID_S_CELLS; s++)
            if (cells[t][s].requests > 0 || cells[t][s].bytes > 0)
                *MEM_PUSH(d.reuses, d.reuse_count) = (reuse_cell){t, s, cells[t][s]};
    return d;
}

COMPARATOR(by_kind, foreign_row, ASCENDING(popularity), ASCENDING(size));

/* A share was a count before it was rounded for printing. */
static double requests_of(const foreign_file *f, const foreign_row *r)
{
    double requests = r->share * f->total.requests;
    return requests > 0.5 && fabs(requests - round(requests)) < 0.05 ? round(requests) : requests;
}

/* The rows of one popularity and size. A popularity is floored too, so the rows' own mean counts.
 */
static popularity_group jedi_group(const foreign_file *f, const foreign_row *rows, size_t count,
                                   const fluid *fl)
{
    popularity_group group = {0};
    double objects = 0, reuses = 0, rate = f->total.requests / seconds_of(f);
    /* An object that is used p times has gaps of at most 1/p of the trace on average, which for a
     * hot one is far less than the first cell. */
    double farthest = rows->size + 2 * fluid_bytes(fl, f->total.requests / rows->popularity) + 1;
    for (const foreign_row *r = rows; r < rows + count; r++) {
        *(r->distance < 0 ? &objects : &reuses) += requests_of(f, r);
        piece p = r->distance == 0 && rows->size < f->step_bytes
                      ? pieces_of(rows->size, fmin(farthest, f->step_bytes))
                      : pieces_of_row(f, r);
        while (r->distance >= 0 && next_piece(&p))
            *MEM_PUSH(group.reuses, group.reuse_count) = (popularity_reuse){
                p.s, popularity_gap_cell(gap_of(fl, f, r, p.s, rate)), p.part * requests_of(f, r)};
    }
    objects = objects > 0 ? objects : reuses / fmax(rows->popularity - 1, 1);
    *MEM_PUSH(group.kinds, group.kind_count) =
        (popularity_kind){objects, 1 + reuses / objects, fmax(rows->size, 1)};
    popularity_group_tidy(&group);
    return group;
}

static descriptor jedi_class(foreign_file *f, span_times times, fluid *fl, buffer *encoded)
{
    double bytes[GRID_S_CELLS] = {0};
    add_bytes_by_distance(f, f->total.requests, bytes);
    fluid_of_tallies(fl, bytes, f->cold, f->total.requests, 0);
    mem_sort(f->rows, f->row_count, sizeof *f->rows, by_kind);
    popularity_span span = {mem_text(f->name)};
    for (size_t first = 0, end = 0; first < f->row_count; first = end) {
        while (end < f->row_count && by_kind(&f->rows[first], &f->rows[end]) == 0)
            end++;
        *MEM_PUSH(span.groups, span.group_count) = jedi_group(f, f->rows + first, end - first, fl);
    }
    /* One step of load, for the whole time. */
    double seconds = (double)(times.until_us - times.from_us) / US_PER_S;
    double load = f->total.requests * seconds / seconds_of(f);
    span.from_us = times.from_us;
    span.until_us = times.until_us;
    span.load_step_s = ceil(seconds);
    *MEM_PUSH(span.load, span.load_count) = fmax(load, 1);
    popularity_encode(&span, encoded);

    descriptor d = {mem_text(f->name)};
    span_describe(&span, &d);
    fluid_of_span(fl, &span, fmax(1, seconds / seconds_of(f)));
    popularity_span_clear(&span);
    return d;
}

/* The files have no all-sequence part (P^a). Each row is spread over the mean footprints of its
 * times. */
static void add_spans(descriptor *d, const fluid *fl, double seconds)
{
    double rate = d->total.requests / seconds, farthest = 0;
    for (size_t i = 0; i < d->reuse_count; i++)
        farthest = fmax(farthest, grid_s_bottom(d->reuses[i].s));
    for (unsigned t = 0; t <= grid_t_row(seconds); t++) {
        double low = fluid_bytes(fl, grid_t_bottom(t) * rate);
        double high = fluid_bytes(fl, grid_t_top(t) * rate);
        for (piece p = pieces_of(low, fmax(high, low * (1 + 1e-9) + 1)); next_piece(&p);)
            *MEM_PUSH(d->spans, d->span_count) = (span_cell){t, p.s, p.part * seconds};
    }
    d->footprint_bytes = fmax(d->cold.bytes, farthest);
    descriptor_tidy(d);
}

/* The file of that name and kind, or else `file` itself. */
static const foreign_file *find_sibling(const foreign_file *files, size_t count,
                                        const foreign_file *file, foreign_kind kind)
{
    for (size_t i = 0; i < count; i++)
        if (files[i].kind == kind && strcmp(files[i].name, file->name) == 0)
            return &files[i];
    return file;
}

static span_times own_times(const foreign_file *files, size_t count)
{
    double seconds = 0;
    for (size_t i = 0; i < count; i++)
        seconds = fmax(seconds, seconds_of(find_sibling(files, count, &files[i], FOREIGN_FD)));
    int64_t from_us = llround(files->from_s * US_PER_S);
    return (span_times){from_us, from_us + llround(fmax(seconds, 1) * US_PER_S)};
}

static snapshot *new_frame(span_times times)
{
    snapshot *s = snapshot_new("", "");
    s->id = (snapshot_id){random_unique(), 1, 1};
    s->from_us = times.from_us;
    s->until_us = times.until_us;
    int64_t first_s = times.from_us / US_PER_S, last_s = (times.until_us - 1) / US_PER_S;
    for (s->window_s = 86400; first_s / s->window_s != last_s / s->window_s;)
        s->window_s += (s->window_s / 8 / 86400 + 1) * 86400;
    s->window_start_s = first_s - first_s % s->window_s;
    s->stack_age_s = snapshot_seconds(s);
    return s;
}

static snapshot *snapshot_of(foreign_file *files, size_t count, span_times times)
{
    AUTO(snapshot) *frame = new_frame(times);
    double seconds = snapshot_seconds(frame);
    AUTO_FREE descriptor *classes = mem_array(count, sizeof *classes);
    size_t made = 0;
    fluid fl;
    for (foreign_file *f = files; f < files + count; f++) {
        const foreign_file *by_requests = find_sibling(files, count, f, FOREIGN_FD);
        const foreign_file *by_bytes = find_sibling(files, count, f, FOREIGN_BFD);
        if (f->kind == FOREIGN_PFD) {
            classes[made] = jedi_class(f, times, &fl, &frame->popularity);
        } else if (f == by_requests && find_sibling(files, count, f, FOREIGN_PFD) == f) {
            classes[made] = tragen_class(by_requests, by_bytes, seconds, &fl);
            frame->guessed |= by_requests != by_bytes ? 0
                              : f->kind == FOREIGN_FD ? WEIGHT_BYTES
                                                      : WEIGHT_REQUESTS;
        } else {
            continue;
        }
        add_spans(&classes[made++], &fl, seconds);
    }
    snapshot *s = calculus_cache(frame, classes, made);
    s->method = made > 1 ? SNAPSHOT_MIXED : SNAPSHOT_MEASURED;
    return s;
}

snapshot *foreign_snapshot(const text_list *paths, const span_times *times, error *err)
{
    AUTO_FREE foreign_file *files = mem_array(paths->count, sizeof *files);
    bool ok = true;
    for (size_t i = 0; ok && i < paths->count; i++) {
        ok = foreign_read(paths->items[i], &files[i], err);
        const foreign_file *repeat = find_sibling(files, i, &files[i], files[i].kind);
        if (ok && repeat != &files[i])
            ok = error_set(err,
                           "%s and %s are both the class %s. Name each once, or rename one, as in "
                           "other.%s",
                           paths->items[repeat - files], paths->items[i], repeat->name,
                           repeat->kind == FOREIGN_PFD ? "pfd.txt" : "fd.txt");
    }
    snapshot *s = NULL;
    if (ok)
        s = snapshot_of(files, paths->count, times ? *times : own_times(files, paths->count));
    for (size_t i = 0; i < paths->count; i++)
        foreign_clear(&files[i]);
    return s;
}
