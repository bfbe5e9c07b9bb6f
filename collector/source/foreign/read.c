/* Reads a descriptor file of Tragen's or JEDI's, and checks it against its own header. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "collector/source/foreign/foreign.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/log/input/input.h"
#include "core/stream/classes.h"

enum { HEADER_FIELDS = 6, TRAGEN_FIELDS = 3, JEDI_FIELDS = 5, SNIFF_BYTES = 1024 };

#define MOST_BYTES ((size_t)1 << 30)
#define SHARE_TOLERANCE 0.005
#define LATEST_S 1e10
#define JEDI_UNMEASURED_S 1e8

static const char *base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* Also finds how much of the base name comes before the kind. */
static foreign_kind split_name(const char *base, size_t *stem_bytes)
{
    static const char *const endings[] = {"fd.txt", "bfd.txt", "pfd.txt"};
    for (foreign_kind kind = 0; kind < FOREIGN_UNKNOWN; kind++) {
        const char *at = strcasestr(base, endings[kind]);
        if (at && (at == base || strchr("._-", at[-1]))) {
            *stem_bytes = at == base ? 0 : (size_t)(at - base) - 1;
            return kind;
        }
    }
    *stem_bytes = strcspn(base, ".");
    return FOREIGN_UNKNOWN;
}

foreign_kind foreign_kind_of_name(const char *path)
{
    size_t stem_bytes;
    return split_name(base_name(path), &stem_bytes);
}

static char *class_name_of(const char *path)
{
    const char *name = base_name(path);
    size_t length;
    split_name(name, &length);
    AUTO_FREE char *folder = mem_printf("%.*s.", (int)(name - path), path),
                   *real = realpath(folder, NULL);
    if (!length) {
        name = real && *base_name(real) ? base_name(real) : "default";
        length = strlen(name);
    }
    class_table *names = class_table_new(1);
    char *clean = mem_text(class_table_name(names, class_table_intern(names, name, length)));
    class_table_free(names);
    return clean;
}

typedef struct {
    const char *at, *end;
    size_t line;
} scanner;

/* The numbers of the next line that is not blank: how many, 0 at the end, or -1 if it has anything
 * else. */
static int next_numbers(scanner *in, double numbers[HEADER_FIELDS])
{
    int count = 0;
    while (!count && in->at < in->end) {
        in->line++;
        while ((in->at += strspn(in->at, " \t\r")) < in->end && *in->at != '\n') {
            char *after;
            double number = strtod(in->at, &after);
            if (after == in->at || !strchr(" \t\r\n", *after) || !(fabs(number) < 1e20) ||
                count == HEADER_FIELDS)
                return -1;
            numbers[count++] = number;
            in->at = after;
        }
        in->at += in->at < in->end;
    }
    return count;
}

bool foreign_sniff(const char *head, size_t length)
{
    char text[SNIFF_BYTES + 1] = {0};
    length = length < SNIFF_BYTES ? length : SNIFF_BYTES;
    scanner in = {memcpy(text, head, length), text + length};
    double numbers[HEADER_FIELDS];
    int fields = next_numbers(&in, numbers) == HEADER_FIELDS ? next_numbers(&in, numbers) : 0;
    return fields == TRAGEN_FIELDS || fields == JEDI_FIELDS;
}

bool foreign_is_file(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    if (foreign_kind_of_name(path) != FOREIGN_UNKNOWN)
        return true;
    input *file = input_open(path, false, &(error){0});
    bool found = file && foreign_sniff(input_head(file).text, input_head(file).length);
    input_close(file);
    return found;
}

static bool read_header(scanner *in, foreign_file *f, error *err)
{
    double n[HEADER_FIELDS];
    if (next_numbers(in, n) != HEADER_FIELDS)
        return error_set(err, "expected a header of six numbers: requests total_KB start end "
                              "cold_requests cold_KB. Copy the file again");
    f->total = (volume){n[0], 1000 * n[1]};
    f->from_s = n[2];
    f->until_s = n[3];
    f->cold = (volume){n[4], 1000 * n[5]};
    if (f->from_s < 0 || f->until_s <= f->from_s || f->until_s > LATEST_S)
        return error_set(err,
                         "the header's start and end, %.15g and %.15g, are not a span of time. "
                         "Their units are seconds since 1970",
                         f->from_s, f->until_s);
    if (f->total.requests < 1 || f->total.requests > 1e15 || f->total.bytes <= 0 ||
        f->cold.requests < 0 || f->cold.bytes < 0)
        return error_set(err, "the header's counts are out of range. It needs some requests and "
                              "some KB, and no negative number");
    if (f->cold.requests > f->total.requests || f->cold.bytes > f->total.bytes * (1 + 1e-9))
        return error_set(err, "the header has more cold traffic than total traffic. Check its "
                              "units: both sizes are in KB");
    double mean = f->total.bytes / f->total.requests;
    if (mean > 1e12)
        return error_set(err,
                         "by the header, the mean request is %s. Check its units: both sizes "
                         "are in KB",
                         units_bytes(mean).text);
    return true;
}

static bool read_rows(scanner *in, foreign_file *f, error *err)
{
    double n[HEADER_FIELDS];
    for (int count; (count = next_numbers(in, n));) {
        if (!f->row_count && count == JEDI_FIELDS)
            f->kind = FOREIGN_PFD;
        bool jedi = f->kind == FOREIGN_PFD;
        if (count != (jedi ? JEDI_FIELDS : TRAGEN_FIELDS))
            return error_set(err, "expected %s. Mend this line, or copy the file again",
                             jedi ? "five numbers: popularity size_KB distance_MB seconds/100 share"
                                  : "three numbers: seconds distance_KB share");
        foreign_row row = jedi ? (foreign_row){n[0], 1000 * n[1], 1e6 * n[2], 100 * n[3], n[4]}
                               : (foreign_row){1, 0, 1000 * n[1], n[0], n[2]};
        if (row.share < 0 || row.popularity < 1 || row.size < 0 ||
            (row.distance < 0 ? !jedi : row.seconds < 0))
            return error_set(err, "a share, distance, time or size is negative, or a popularity is "
                                  "below 1. Mend this line");
        if (row.size > 0x1p49)
            return error_set(err, "an object of %s does not fit. Check the units: sizes are in KB",
                             units_bytes(row.size).text);
        if (row.share > 0)
            *MEM_PUSH(f->rows, f->row_count) = row;
    }
    return true;
}

/* Tragen's two files look alike, so if the name does not say which it is, the shares' sum does. */
static bool check_shares(foreign_file *f, error *err)
{
    double sum = 0, first_uses = 0;
    for (const foreign_row *r = f->rows; f->rows && r < f->rows + f->row_count; r++) {
        sum += r->share;
        first_uses += r->distance < 0 ? r->share : 0;
    }
    volume cold = {f->cold.requests / f->total.requests, f->cold.bytes / f->total.bytes};
    if (f->kind == FOREIGN_UNKNOWN)
        f->kind =
            fabs(sum + cold.bytes - 1) < fabs(sum + cold.requests - 1) ? FOREIGN_BFD : FOREIGN_FD;
    double wanted = 1 - (f->kind == FOREIGN_FD    ? cold.requests
                         : f->kind == FOREIGN_BFD ? cold.bytes
                                                  : 0);
    if (fabs(sum - wanted) > SHARE_TOLERANCE)
        return error_set(
            err, "the shares do not add up: their sum is %.4f, and should be %.4f%s. %s", sum,
            wanted,
            f->kind == FOREIGN_PFD  ? ""
            : f->kind == FOREIGN_FD ? ", which is 1 less the header's share of cold requests"
                                    : ", which is 1 less the header's share of cold KB",
            sum < wanted ? "If the file was cut short, copy it again"
                         : "Each must be a fraction of 1, and each row there once");
    if (f->kind == FOREIGN_PFD && fabs(first_uses - cold.requests) > SHARE_TOLERANCE)
        return error_set(err,
                         "the shares of the first uses do not add up: their sum is %.4f, and the "
                         "header has %.4f. Make the file again",
                         first_uses, cold.requests);
    return true;
}

/* JEDI writes a time of 1,000,000 and a distance over 10 TB for a reuse that it did not measure.
 * Such a row gets the longest time that was measured, and at most the distance of all objects. */
static void replace_unmeasured(foreign_file *f)
{
    double longest_s = 0;
    for (size_t i = 0; i < f->row_count; i++)
        if (f->rows[i].seconds != JEDI_UNMEASURED_S)
            longest_s = fmax(longest_s, f->rows[i].seconds);
    for (size_t i = 0; f->kind == FOREIGN_PFD && i < f->row_count; i++)
        if (f->rows[i].seconds == JEDI_UNMEASURED_S) {
            f->rows[i].seconds = longest_s;
            f->rows[i].distance = fmin(
                f->rows[i].distance, ceil(f->cold.bytes / FOREIGN_STEP_BYTES) * FOREIGN_STEP_BYTES);
        }
}

/* Cells are 200 MB wide, or finer by powers of ten if the distances show it. */
static void find_step(foreign_file *f)
{
    f->step_bytes = FOREIGN_STEP_BYTES;
    for (const foreign_row *r = f->rows; f->rows && r < f->rows + f->row_count; r++)
        while (r->distance > 0 && f->step_bytes > 2 &&
               fabs(remainder(r->distance, f->step_bytes)) > 0.5)
            f->step_bytes /= 10;
}

static bool check_units(const foreign_file *f, error *err)
{
    double farthest = 0, longest_s = 0, mean_size = 0, seconds = f->until_s - f->from_s;
    for (const foreign_row *r = f->rows; f->rows && r < f->rows + f->row_count; r++) {
        farthest = fmax(farthest, r->distance);
        longest_s = fmax(longest_s, r->seconds);
        mean_size += r->share * r->size;
    }
    bool jedi = f->kind == FOREIGN_PFD;
    double header_size = f->total.bytes / f->total.requests;
    /* JEDI floors sizes to steps of 10 kB and more. */
    if (jedi && (mean_size > 3 * header_size + 1e3 || header_size > 3 * mean_size + 1e4))
        return error_set(err,
                         "the units do not fit the header: the rows' mean request is %s, and the "
                         "header's is %s. Both must be in KB",
                         units_bytes(mean_size).text, units_bytes(header_size).text);
    if (longest_s > seconds + FOREIGN_STEP_S)
        return error_set(err,
                         "the units do not fit the header: a reuse comes after %s, in a trace of "
                         "%s. Times must be in %sseconds",
                         units_duration(longest_s).text, units_duration(seconds).text,
                         jedi ? "hundreds of " : "");
    /* A tenth of the trace's time holds about a tenth of its distinct bytes, or more. */
    double least = longest_s > seconds / 10 ? f->cold.bytes * longest_s / seconds / 100 : 0;
    if (farthest > f->total.bytes * 1.1 || farthest + f->step_bytes < least)
        return error_set(err,
                         "the units do not fit the header: the farthest reuse is at %s, in a trace "
                         "of %s with %s of distinct objects. Distances must be in %s, and the "
                         "header's sizes in KB",
                         units_bytes(farthest).text, units_bytes(f->total.bytes).text,
                         units_bytes(f->cold.bytes).text, jedi ? "MB" : "KB");
    return true;
}

bool foreign_read(const char *path, foreign_file *file, error *err)
{
    *file = (foreign_file){foreign_kind_of_name(path), class_name_of(path)};
    AUTO(buffer) text = {0};
    bool ok = input_read_all(path, MOST_BYTES, &text, err);
    buffer_append(&text, "\n", 1);
    scanner in = {text.data, text.data + text.length};
    ok = ok && ((read_header(&in, file, err) && read_rows(&in, file, err)) ||
                error_at(err, "%s:%zu", path, in.line));
    replace_unmeasured(file);
    find_step(file);
    return ok && ((check_shares(file, err) && check_units(file, err)) || error_at(err, "%s", path));
}

void foreign_clear(foreign_file *file)
{
    free(file->name);
    free(file->rows);
    *file = (foreign_file){0};
}
