/* Branch and bound. Put each curve's concave hull in its place, and giving space to the steepest
 * piece is optimal: that is the bound. It leaves every class at a corner of its hull, where hull
 * and curve agree, but for the last one served. If that one's curve lies below its hull there, the
 * search splits the class's range at the knot that sags most, and tries both halves. */
#include "collector/plan/partition/partition.h"

#include <math.h>
#include <stdbool.h>

#include "core/base/mem.h"

enum {
    MOST_WORK = 50000000, /* in knots, pieces and heap steps: about a second */
    MOST_DEPTH = 2000,
};

/* A branch that can gain no more than this share is not searched. */
#define TOLERANCE 1e-7

/* The knots `first` to `last` of a class's curve, as the indexes of their hull's corners. */
typedef struct {
    size_t *corners;
    size_t count;
} hull;

typedef struct {
    gain_knot *knots; /* the curve, cut to the sizes that the class can get */
    size_t knot_count;
    hull hull;
    size_t corner; /* how far the filling has come */
    double slope;  /* of the piece after that */
} part;

typedef struct {
    partition_class *classes;
    part *parts;
    part **heap; /* the parts with a piece left, steepest first */
    size_t count, heap_count;
    double cache_bytes, work;
    partition_result result;
} search;

static void cut_curve(part *p, const gain *g, double least, double most)
{
    *MEM_PUSH(p->knots, p->knot_count) = (gain_knot){least, gain_at(g, least)};
    for (size_t i = 0; i < g->count && g->knots[i].bytes <= most; i++)
        if (g->knots[i].bytes > least)
            *MEM_PUSH(p->knots, p->knot_count) = g->knots[i];
    if (most < gain_end(g).bytes && most > p->knots[p->knot_count - 1].bytes)
        *MEM_PUSH(p->knots, p->knot_count) = (gain_knot){most, gain_at(g, most)};
}

/* How far `middle` lies below the line from `a` to `b`, times the line's width. */
static double sag(gain_knot a, gain_knot middle, gain_knot b)
{
    return (b.value - a.value) * (middle.bytes - a.bytes) -
           (middle.value - a.value) * (b.bytes - a.bytes);
}

static hull hull_of(search *s, const part *p, size_t first, size_t last)
{
    hull h = {mem_array(last - first + 1, sizeof *h.corners)};
    for (size_t i = first; i <= last; i++) {
        while (h.count > 1 && sag(p->knots[h.corners[h.count - 2]],
                                  p->knots[h.corners[h.count - 1]], p->knots[i]) > 0)
            h.count--;
        h.corners[h.count++] = i;
    }
    h.corners = mem_resize(h.corners, h.count, sizeof *h.corners);
    s->work += (double)(last - first) / 4;
    return h;
}

static gain_knot corner_of(const part *p, size_t corner)
{
    return p->knots[p->hull.corners[corner]];
}

/* False if the part has nothing more to gain. */
static bool set_next_slope(part *p)
{
    if (p->corner + 1 == p->hull.count)
        return false;
    gain_knot a = corner_of(p, p->corner), b = corner_of(p, p->corner + 1);
    p->slope = b.bytes > a.bytes ? (b.value - a.value) / (b.bytes - a.bytes) : INFINITY;
    return p->slope > 0;
}

static void sift_down(search *s, size_t at)
{
    for (size_t child; (child = 2 * at + 1) < s->heap_count; at = child) {
        child += child + 1 < s->heap_count && s->heap[child + 1]->slope > s->heap[child]->slope;
        if (s->heap[at]->slope >= s->heap[child]->slope)
            return;
        part *swap = s->heap[at];
        s->heap[at] = s->heap[child];
        s->heap[child] = swap;
    }
}

/* The best that the hulls allow. */
typedef struct {
    double value;      /* at the corners reached */
    double left_bytes; /* below 0 if the ranges do not fit at all */
    part *last;        /* whose next piece is wider than what is left; NULL if none wants more */
} filling;

static filling fill(search *s)
{
    filling f = {0, s->cache_bytes};
    s->heap_count = 0;
    for (part *p = s->parts; p < s->parts + s->count; p++) {
        p->corner = 0;
        f.value += corner_of(p, 0).value;
        f.left_bytes -= corner_of(p, 0).bytes;
        if (set_next_slope(p))
            s->heap[s->heap_count++] = p;
    }
    s->work += (double)s->count * log2((double)s->count + 1);
    for (size_t i = s->heap_count / 2; i-- > 0;)
        sift_down(s, i);
    for (; s->heap_count; s->work++) {
        part *p = s->heap[0];
        gain_knot a = corner_of(p, p->corner), b = corner_of(p, p->corner + 1);
        if (b.bytes - a.bytes > f.left_bytes) {
            f.last = p;
            break;
        }
        f.left_bytes -= b.bytes - a.bytes;
        f.value += b.value - a.value;
        p->corner++;
        if (!set_next_slope(p))
            s->heap[0] = s->heap[--s->heap_count];
        sift_down(s, 0);
    }
    return f;
}

/* Makes a real division of a filling, by giving what is left to the class that gains most by it. */
static void keep_if_best(search *s, const filling *f)
{
    size_t taker = s->count;
    double extra = 0;
    for (size_t i = 0; f->last && i < s->count; i++) {
        gain_knot at = corner_of(&s->parts[i], s->parts[i].corner);
        double more = gain_at(&s->classes[i].gain, at.bytes + f->left_bytes) - at.value;
        if (more > extra) {
            extra = more;
            taker = i;
        }
    }
    if (f->value + extra <= s->result.value)
        return;
    s->result.value = f->value + extra;
    for (size_t i = 0; i < s->count; i++)
        s->classes[i].bytes =
            corner_of(&s->parts[i], s->parts[i].corner).bytes + (i == taker ? f->left_bytes : 0);
}

/* The knot that sags most under the part's next piece, or 0 if there is none between its ends. */
static size_t split_point(const part *p)
{
    size_t first = p->hull.corners[p->corner], last = p->hull.corners[p->corner + 1], split = 0;
    double most = -INFINITY;
    for (size_t i = first + 1; i < last; i++) {
        double depth = sag(p->knots[first], p->knots[i], p->knots[last]);
        if (depth > most) {
            most = depth;
            split = i;
        }
    }
    return split;
}

static void explore(search *s, int depth)
{
    filling f = fill(s);
    if (f.left_bytes < 0)
        return;
    keep_if_best(s, &f);
    part *p = f.last;
    double bound = f.value + (p ? p->slope * f.left_bytes : 0);
    size_t split = p && bound > s->result.value * (1 + TOLERANCE) ? split_point(p) : 0;
    if (!split)
        return;
    if (s->work > MOST_WORK || depth == MOST_DEPTH) {
        s->result.bound = fmax(s->result.bound, bound);
        return;
    }
    hull whole = p->hull;
    size_t halves[2][2] = {{whole.corners[0], split}, {split, whole.corners[whole.count - 1]}};
    bool upper_first = corner_of(p, p->corner).bytes + f.left_bytes > p->knots[split].bytes;
    for (int i = 0; i < 2; i++) {
        p->hull = hull_of(s, p, halves[i ^ upper_first][0], halves[i ^ upper_first][1]);
        explore(s, depth + 1);
        free(p->hull.corners);
    }
    p->hull = whole;
}

/* Rounds the sizes to whole bytes, and shares out the rest. Returns how much that was. */
static double distribute_rest(partition_class *classes, size_t count, double cache_bytes)
{
    double used = 0;
    for (size_t i = 0; i < count; i++)
        used += classes[i].bytes = floor(classes[i].bytes);
    double idle = cache_bytes - used, left = idle;
    for (size_t i = 0; i < count; i++) {
        double share = used > 0 ? classes[i].bytes / used : 1 / (double)(count - i);
        double more = fmin(left, floor(left * share));
        used -= classes[i].bytes;
        classes[i].bytes += more;
        left -= more;
    }
    return idle;
}

partition_result partition_divide(partition_class *classes, size_t count, double cache_bytes)
{
    search s = {classes, mem_array(count, sizeof(part)), mem_array(count, sizeof(part *)),
                count,   .cache_bytes = cache_bytes,     .result.value = -1};
    double spare = cache_bytes;
    for (size_t i = 0; i < count; i++)
        spare -= classes[i].least_bytes;
    for (size_t i = 0; i < count; i++) {
        part *p = &s.parts[i];
        cut_curve(p, &classes[i].gain, classes[i].least_bytes, classes[i].least_bytes + spare);
        p->hull = hull_of(&s, p, 0, p->knot_count - 1);
    }
    explore(&s, 0);
    s.result.bound = fmax(s.result.bound, s.result.value);
    s.result.idle_bytes = distribute_rest(classes, count, cache_bytes);
    for (size_t i = 0; i < count; i++) {
        free(s.parts[i].knots);
        free(s.parts[i].hull.corners);
    }
    free(s.parts);
    free(s.heap);
    return s.result;
}
