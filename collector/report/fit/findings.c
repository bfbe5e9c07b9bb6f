#include <stdarg.h>

#include "collector/report/fit/parts.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/policy.h"
#include "core/model/cache/words.h"

/* A limit is `sure` with this many sampled misses to show for it, and a range this narrow. */
enum { SURE_MISSES = 30 };
#define SURE_RATIO 1.2

const report_column finding_columns[] = {
    {"server", "server", REPORT_TEXT},
    {"setting", "setting", REPORT_TEXT},
    {"found", "found", REPORT_TEXT},
    {"confidence", "how sure", REPORT_TEXT},
    {"config", "in the server's words", REPORT_TEXT},
    {"low", NULL, REPORT_NUMBER},
    {"high", NULL, REPORT_NUMBER},
    {"evidence", "evidence", REPORT_TEXT},
    {NULL},
};

typedef struct {
    char text[320];
} phrase;

PRINTF_LIKE(1) static phrase say(const char *format, ...)
{
    phrase p;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(p.text, sizeof p.text, format, arguments);
    va_end(arguments);
    return p;
}

typedef struct {
    const char *server;
    const fit_result *fit;
    const cache_model *model;
    report_table *table;
} printer;

typedef struct {
    const char *setting;
    cache_setting words;
    double value;
    const char *found, *confidence, *evidence;
    const limit_estimate *range; /* or NULL */
} finding;

static void add(const printer *p, finding f)
{
    cache_words config = cache_setting_words(p->model, f.words, f.value);
    REPORT_ROW(p->table, {.text = p->server}, {.text = f.setting}, {.text = f.found},
               {.text = f.confidence}, {.text = *config.text ? config.text : NULL},
               {f.range ? f.range->low : NAN},
               {f.range && isfinite(f.range->high) ? f.range->high : NAN}, {.text = f.evidence});
}

/* Chance alone moves a count of errors by about its root. */
static const char *confidence_against(const fit_rival *r)
{
    double lead = r->errors - r->fitted_errors, chance = sqrt(r->errors + r->fitted_errors + 1);
    return lead > 5 * chance && r->errors > 2 * r->fitted_errors ? "sure"
           : lead > 2 * chance                                   ? "likely"
                                                                 : "unsure";
}

static phrase compare_with(const fit_rival *r, const char *name)
{
    return say("%.2f%% of reuses wrong; %.2f%% with %s",
               100 * r->fitted_errors / fmax(1, r->reuses), 100 * r->errors / fmax(1, r->reuses),
               name);
}

static void add_policy(const printer *p)
{
    const fit_rival *rival = &p->fit->rivals[RIVAL_POLICY];
    phrase name = say("%s%s", p->model->eviction.name, p->model->ring ? ", as a ring" : "");
    add(p, (finding){"policy", SETTING_POLICY, 0, name.text,
                     rival->exists ? confidence_against(rival) : "cannot tell",
                     rival->exists ? compare_with(rival, rival->model.eviction.name).text
                                   : "assumed: nothing was seen to be evicted"});
}

static void add_admission(const printer *p)
{
    static const char *const counted[] = {[USES_IN_QUEUE] = "",
                                          [USES_UNTIL_STORED] = ", counted until stored",
                                          [USES_FOREVER] = ", counted for ever"};
    const cache_model *m = p->model;
    const fit_rival *rival = &p->fit->rivals[RIVAL_ADMISSION];
    phrase found = say("%d%s", (int)m->min_uses, m->min_uses > 1 ? counted[m->use_counting] : "");
    add(p, (finding){"min_uses", SETTING_MIN_USES, (double)m->min_uses, found.text,
                     p->fit->shows_storing ? confidence_against(rival) : "cannot tell",
                     p->fit->shows_storing
                         ? compare_with(rival, say("%d", (int)rival->model.min_uses).text).text
                         : "assumed: too few objects missed and were soon used again"});
}

static const char *confidence_in(const limit_estimate *e)
{
    bool is_narrow = e->high <= SURE_RATIO * e->low || e->high - e->low < 3;
    return e->explained < SURE_MISSES ? "unsure" : is_narrow ? "sure" : "likely";
}

typedef struct {
    const char *setting;
    limit_kind kind;
    cache_setting words;
    size_t offset;
    units_text (*show)(double value);
    const char *unseen; /* what the log shows if it is not found; NULL to leave the row out */
} limit_row;

#define AT(field) offsetof(cache_model, field)

static const limit_row limit_rows[] = {
    {"cache_bytes", LIMIT_BYTES, SETTING_SIZE, AT(cache_bytes), units_bytes,
     "its size never caused a miss; it holds at least"},
    {"idle_expiry_s", LIMIT_IDLE, SETTING_IDLE_EXPIRY, AT(idle_expiry_s), units_duration,
     "objects were kept through idle times of up to"},
    {"max_object_bytes", LIMIT_OBJECT, SETTING_MAX_OBJECT, AT(max_object_bytes), units_bytes,
     "it stored objects of up to"},
    {"max_keys", LIMIT_KEYS, SETTING_KEYS, AT(max_keys), units_count, NULL},
    {"ram_bytes", LIMIT_RAM, SETTING_RAM, AT(ram_bytes), units_bytes, NULL},
};

static double value_in(const cache_model *m, const limit_row *row)
{
    return *(const double *)((const char *)m + row->offset);
}

/* A small cache, too few keys and an idle expiry look alike, and their cures differ. Returns the
 * confidence if another of them is a close rival, or else NULL. */
static const char *weigh_look_alike(const printer *p, const limit_row *row, phrase *evidence)
{
    const fit_rival *rival = &p->fit->rivals[RIVAL_LIMIT];
    if (row->kind > LIMIT_IDLE || !rival->exists || strcmp(confidence_against(rival), "sure") == 0)
        return NULL;
    for (const limit_row *other = limit_rows; other < limit_rows + COUNT_OF(limit_rows); other++) {
        if (other->kind <= LIMIT_IDLE && value_in(&rival->model, other) > 0) {
            *evidence = say("%s of %s would look much the same", other->setting,
                            other->show(value_in(&rival->model, other)).text);
            return confidence_against(rival);
        }
    }
    return NULL;
}

static void add_limit(const printer *p, const limit_row *row)
{
    const limit_estimate *e = &p->fit->limits[row->kind];
    double value = value_in(p->model, row);
    finding f = {row->setting, row->words, value, "none", "cannot tell", .range = e};
    /* The server's own setting includes its overhead. */
    if (row->kind == LIMIT_BYTES && p->model->overhead_bytes == 0)
        f.value *= p->fit->usual_room_ratio;
    units_text shown = row->show(value);
    phrase evidence;
    if (e->is_found) {
        units_text low = row->show(e->low), high = row->show(e->high);
        evidence = strcmp(low.text, high.text) ? say("from %s to %s", low.text, high.text)
                                               : say("no other value fits as well");
        const char *doubt = weigh_look_alike(p, row, &evidence);
        f.confidence = doubt ? doubt : confidence_in(e);
    } else if (value > 0) {
        evidence = say("assumed: the server's default, which no hit contradicts");
    } else if (row->unseen) {
        evidence = say("%s %s", row->unseen, row->show(e->low).text);
        f.words = SETTING_NONE;
        f.found = row->kind == LIMIT_BYTES ? "unknown" : "none seen";
    } else {
        return;
    }
    f.found = value > 0 ? shown.text : f.found;
    f.evidence = evidence.text;
    add(p, f);
}

static void add_ttls(const printer *p)
{
    const cache_model *m = p->model;
    const limit_estimate *logged = &p->fit->limits[LIMIT_LOGGED_TTL];
    if (m->obeys_logged_ttl)
        add(p, (finding){"obeys_logged_ttl", .found = "yes",
                         logged->is_found ? confidence_in(logged) : "cannot tell",
                         logged->is_found ? "copies expire at their logged TTLs"
                                          : "assumed: no copy was kept for as long as its TTL"});
    for (size_t i = 0; i < m->class_ttl_count; i++) {
        const cache_class_ttl *row = &m->class_ttls[i];
        const limit_estimate *e = &p->fit->class_ttls[i];
        bool is_all = strcmp(row->name, "*") == 0;
        phrase found = say("%s%s%s", is_all ? "" : row->name, is_all ? "" : ": ",
                           row->ttl_s > 0 ? units_duration(row->ttl_s).text : "never stored");
        add(p, (finding){
                   "class_ttls", row->ttl_s > 0 ? SETTING_TTL : SETTING_NONE, row->ttl_s,
                   found.text, confidence_in(e),
                   row->ttl_s > 0
                       ? say("no copy hits once it is %s old", units_duration(e->value).text).text
                       : "none of its reuses hit",
                   e});
    }
}

static void add_details(const printer *p)
{
    const cache_model *m = p->model;
    if (m->grace_s > 0)
        add(p, (finding){"grace_s", SETTING_GRACE, m->grace_s, units_duration(m->grace_s).text,
                         "likely", "stale copies are served, and then refreshed"});
    if (m->unchanged_share > 0)
        add(p, (finding){"unchanged_share", SETTING_REVALIDATION, 0,
                         say("%.0f%%", 100 * m->unchanged_share).text, "sure",
                         "that share of stale copies is logged as revalidated"});
    if (p->fit->score.partial.total.requests > 0)
        add(p, (finding){"stores_ranges", m->slice_bytes > 0 ? SETTING_SLICE : SETTING_NONE,
                         m->slice_bytes,
                         m->slice_bytes > 0
                             ? say("in slices of %s", units_bytes(m->slice_bytes).text).text
                         : m->stores_ranges ? "the whole object"
                                            : "nothing",
                         fit_agreement_share(&p->fit->score.partial) > 0.97 ? "sure" : "unsure",
                         "what a range, HEAD or conditional request stores if it misses"});
    if (m->overhead_bytes > 0 || m->block_bytes > 1)
        add(p,
            (finding){"overhead_bytes", .found = units_bytes(m->overhead_bytes).text, "cannot tell",
                      say("assumed: for each object, in blocks of %s",
                          units_bytes(fmax(1, m->block_bytes)).text)
                          .text});
}

void findings_report(const fitted_server *server, report_table *t)
{
    printer p = {server->name, &server->fit, &server->fit.model, t};
    add_policy(&p);
    add_limit(&p, &limit_rows[0]);
    add_admission(&p);
    for (size_t i = 1; i < COUNT_OF(limit_rows); i++)
        add_limit(&p, &limit_rows[i]);
    add_ttls(&p);
    add_details(&p);
}
